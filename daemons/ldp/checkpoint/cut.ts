import type { Message } from "../../../lib/codec/ldp/message.ts";
import { formatPrefix } from "../../../lib/net/prefix.ts";
import type { Exchange } from "../exchange.ts";
import type { Lsp } from "../fec.ts";
import { pathOf } from "../forwarding.ts";
import type { Ldp } from "../instance.ts";
import type { Peer } from "../peer.ts";
import type { SavedPath, SavedSession } from "./format.ts";

/** A router's state at one moment, and what each neighbor had sent before its own moment and we had not yet received. */
export class Cut {
  readonly paths: SavedPath[] = [];
  readonly sessions = new Map<Peer, SavedSession>();

  constructor(ldp: Ldp, exchanges: Iterable<Exchange>) {
    for (const { peer } of exchanges) {
      const inFlight = { mapping: [], withdraw: [], release: [] };
      this.sessions.set(peer, {
        peer: peer.name,
        sentUpTo: 0,
        receivedUpTo: 0,
        given: [],
        givenBefore: [],
        taken: [],
        inFlight,
      });
    }
    for (const { prefix, lsps } of ldp.bindings.fecs.values()) {
      const text = formatPrefix(prefix);
      for (const lsp of lsps) {
        this.saveBindings(text, lsp);
        this.savePath(ldp, text, lsp);
      }
    }
  }

  /** A message that has arrived ahead of its sender's marker. */
  record(peer: Peer, message: Message): void {
    if (message.type !== "mapping" && message.type !== "withdraw" && message.type !== "release") return;
    const { fec, label = null } = message;
    const list = this.sessions.get(peer)?.inFlight[message.type];
    for (const prefix of typeof fec === "string" ? [null] : fec.map(formatPrefix)) list?.push([prefix, label]);
  }

  /** What is stale belongs to an earlier session. */
  private saveBindings(prefix: string, { upstreams, downstreams }: Lsp): void {
    for (const { peer, label, state, isStale } of upstreams) {
      if (label === undefined || isStale || state === "withdrawn") continue;
      this.sessions.get(peer)?.[state === "advertised" ? "given" : "givenBefore"].push([prefix, label]);
    }
    for (const { peer, label, isStale } of downstreams)
      if (label !== undefined && !isStale) this.sessions.get(peer)?.taken.push([prefix, label]);
  }

  private savePath(ldp: Ldp, prefix: string, lsp: Lsp): void {
    const label = ldp.labels.entries.has(lsp.label ?? -1) ? lsp.label : undefined;
    const next = pathOf(ldp, lsp).branches.map(({ hop, label }): [string, number] => [
      ldp.addresses.ownerOf(hop)?.name ?? "",
      label,
    ]);
    if (label !== undefined || next.length > 0)
      this.paths.push({ prefix, label, unmerged: lsp === lsp.fec.merged ? undefined : true, next });
  }
}
