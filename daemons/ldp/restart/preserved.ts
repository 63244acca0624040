/** The forwarding state that outlived the last process, and how it is matched to FECs again (RFC 3478 §3.1). */
import { advertisedLabel, IMPLICIT_NULL, isNullLabel, type Label, POP_AND_ROUTE } from "../../../lib/fib/mpls.ts";
import type { NextHop, NextHops } from "../../../lib/fib/next-hops.ts";
import type { Prefix } from "../../../lib/net/prefix.ts";
import type { Lsp } from "../fec.ts";
import { nullLabelFor, type Path } from "../forwarding.ts";
import type { Ldp } from "../instance.ts";
import type { Peer } from "../peer.ts";

const keyOf = ({ gateway }: NextHop, label: Label): string => `${gateway} ${label}`;

/** Outside a restart it is empty, and so finds nothing. */
export class Preserved {
  /** The label of each prefix's merged path, as the record has it, until it is taken back. */
  readonly unclaimedBindings = new Map<Prefix, Label>();
  /** Labels from a checkpoint, for as long as the pool keeps them aside. Unlike the rest, they serve a cold start too. */
  choices = new Map<Prefix, Label>();
  /** The tables as they were found. */
  private labels = new Map<Label, NextHops>();
  private ingress = new Map<Prefix, NextHops>();
  private readonly unclaimed = new Set<Label>();
  private readonly recordedFor = new Map<Label, Prefix>();
  /** The incoming labels that no record explains, by next hop and outgoing label. */
  private readonly byOutgoing = new Map<string, Label>();
  /** Labels that next hops on demand have recalled to us, for prefixes that we push nothing onto. */
  private readonly reminders = new Map<string, Label>();
  private isActive = false;

  constructor(private readonly ldp: Ldp) {}

  get unclaimedCount(): number {
    return this.unclaimed.size;
  }

  holds(label: Label | undefined): boolean {
    return label !== undefined && this.labels.has(label);
  }

  adopt(recorded: readonly number[]): void {
    this.isActive = true;
    this.labels = new Map(this.ldp.labels.entries);
    this.ingress = new Map(this.ldp.ingress.entries);
    for (let index = 0; index + 1 < recorded.length; index += 2) {
      const [label, prefix] = [recorded[index] as Label, recorded[index + 1] as Prefix];
      this.unclaimedBindings.set(prefix, label);
      this.recordedFor.set(label, prefix);
    }
    for (const [label, hops] of this.labels) {
      this.unclaimed.add(label);
      for (const hop of this.recordedFor.has(label) ? [] : hops) {
        if (!isNullLabel(advertisedLabel(hop))) this.byOutgoing.set(keyOf(hop, advertisedLabel(hop)), label);
      }
    }
  }

  clear(): void {
    this.isActive = false;
    const { unclaimedBindings, labels, ingress, unclaimed, recordedFor, byOutgoing, reminders } = this;
    for (const collection of [unclaimedBindings, labels, ingress, unclaimed, recordedFor, byOutgoing, reminders])
      collection.clear();
  }

  /** Every next hop that the preserved entries use. */
  nextHops(): NextHop[] {
    const hops = new Map<unknown, NextHop>();
    for (const table of [this.labels, this.ingress]) {
      for (const entry of table.values())
        for (const hop of entry === POP_AND_ROUTE ? [] : entry) hops.set(hop.gateway, hop);
    }
    return [...hops.values()];
  }

  /** The outgoing label that the path had on this next hop. It stands until that neighbor has said all it has to say. */
  labelVia(lsp: Lsp, hop: NextHop): Label | undefined {
    if (!this.isActive) return undefined;
    const peer = this.ldp.addresses.ownerOf(hop);
    if (peer && !this.stillStands(lsp, peer)) return undefined;
    for (const entry of this.entriesOf(lsp)) {
      const found = entry?.find(({ gateway }) => gateway === hop.gateway);
      if (found) return advertisedLabel(found);
    }
    return undefined;
  }

  labelFrom(lsp: Lsp, peer: Peer): Label | undefined {
    if (!this.isActive) return undefined;
    const hops = lsp.fec.route?.filter((hop) => this.ldp.addresses.ownerOf(hop) === peer) ?? [];
    return hops.map((hop) => this.labelVia(lsp, hop)).find((label) => label !== undefined);
  }

  /** Whether the path leads to a neighbor that has not come back yet. */
  awaitsNextHop(lsp: Lsp): boolean {
    const { addresses } = this.ldp;
    return (
      this.isActive &&
      (lsp.fec.route ?? []).some((hop) => !addresses.ownerOf(hop) && this.labelVia(lsp, hop) !== undefined)
    );
  }

  /** Draft §3.1.1: the label for our request. Where nothing was pushed, the IP route is the state that survived. */
  suggestionFor(lsp: Lsp, peer: Peer): Label | undefined {
    if (!this.ldp.restart.isRecovering(peer)) return undefined;
    const label = this.labelFrom(lsp, peer);
    if (label !== undefined || lsp !== lsp.fec.merged) return label;
    return this.reminders.get(`${lsp.fec.prefix} ${peer.id}`) ?? IMPLICIT_NULL;
  }

  remind(prefix: Prefix, peer: Peer, label: Label): void {
    if (this.isActive && isNullLabel(label) && this.ldp.bindings.fecs.has(prefix))
      this.reminders.set(`${prefix} ${peer.id}`, label);
  }

  /** Draft §3.1.2, §3.1.3: takes back the label that a request suggests, if its entry fits the FEC. */
  reclaim(lsp: Lsp, label: Label): void {
    const { fec } = lsp;
    const entry = this.labels.get(label);
    if (!entry || lsp.label !== undefined || nullLabelFor(this.ldp, fec) !== undefined) return;
    const isAnothers = (this.recordedFor.get(label) ?? fec.prefix) !== fec.prefix;
    if (!isAnothers && fec.isEgress === (entry === POP_AND_ROUTE) && this.take(fec.prefix, label)) lsp.label = label;
  }

  /** The incoming label that a merged path had, or `wait` while a mapping that could identify it may still come. */
  recoverLabel(lsp: Lsp, path: Path): Label | "wait" | undefined {
    if (!(this.isActive || this.choices.size > 0) || lsp !== lsp.fec.merged) return undefined;
    const choice = this.choices.get(lsp.fec.prefix);
    this.choices.delete(lsp.fec.prefix);
    const candidates = [
      this.unclaimedBindings.get(lsp.fec.prefix),
      ...(this.byOutgoing.size > 0
        ? path.branches.map(({ hop, label }) => this.byOutgoing.get(keyOf(hop, label)))
        : []),
      choice,
    ];
    for (const label of candidates) if (label !== undefined && this.take(lsp.fec.prefix, label)) return label;
    return this.mayYetIdentify(lsp, path) ? "wait" : undefined;
  }

  /** Whether a mapping that has not come yet could show which unexplained label is this path's. */
  mayYetIdentify({ fec, label }: Lsp, { isLabelled }: Path): boolean {
    if (this.byOutgoing.size === 0 || label !== undefined || isLabelled) return false;
    return fec.route?.some((hop) => !this.ldp.addresses.ownerOf(hop)?.exchange?.isRecovered) ?? false;
  }

  /** Takes back a label that stood for this prefix. Gives false if it is in use. */
  take(prefix: Prefix, label: Label): boolean {
    if (!this.ldp.pool.claim(label)) return false;
    this.unclaimed.delete(label);
    if (this.unclaimedBindings.get(prefix) === label) this.unclaimedBindings.delete(prefix);
    this.ldp.restart.save();
    return true;
  }

  private entriesOf(lsp: Lsp): (NextHops | undefined)[] {
    const { merged, prefix } = lsp.fec;
    const label = lsp.label ?? (lsp === merged ? this.unclaimedBindings.get(prefix) : undefined);
    return [
      lsp === merged ? this.ingress.get(prefix) : undefined,
      label === undefined ? undefined : this.labels.get(label),
    ];
  }

  /** An unsolicited neighbor has had its say at End-of-LIB, and one on demand when it has refused our request. */
  private stillStands(lsp: Lsp, peer: Peer): boolean {
    if (peer.exchange?.isWhole) return false;
    return peer.onDemand ? !lsp.downstreamOf(peer)?.wasRefused : !peer.exchange?.isComplete;
  }
}
