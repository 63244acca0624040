/** Our own graceful restart (RFC 3478 §3.1, and §3.1 of the draft for sessions on demand). */

import { Status } from "../../../lib/codec/ldp/status.ts";
import type { NextHop } from "../../../lib/fib/next-hops.ts";
import { Restarter } from "../../../lib/grace/restarter.ts";
import { formatAddress, type Ipv4 } from "../../../lib/net/address.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import { Job, runToEnd, type Steps } from "../../../lib/time/job.ts";
import { takeLabelChoices } from "../checkpoint/choices.ts";
import { graceSettings } from "../config.ts";
import { holdTimeOf } from "../discovery.ts";
import { abandon } from "../downstream.ts";
import type { Fec, Lsp } from "../fec.ts";
import type { Path } from "../forwarding.ts";
import type { Ldp } from "../instance.ts";
import type { Peer } from "../peer.ts";
import { termsFor } from "../terms.ts";
import { refusePending } from "../upstream.ts";
import { labelsIn, type Memory, memoryFormat, memoryOf, packLabels, type RememberedNeighbor } from "./memory.ts";
import { Preserved } from "./preserved.ts";

/** A large record takes milliseconds to write, so a burst of changes shares one write. */
const SAVE_DELAY = 200;
/** Past 20,000 FECs, the delay grows with them. It stays well below the time that a freed label rests. */
const SAVE_DELAY_PER_FEC = 0.01;
const LONGEST_SAVE_DELAY = seconds(3);
const CHECK_INTERVAL = 250;
/** Where a label has been replaced, the time that neighbors get to act on our End-of-LIB before the old one goes. */
const SWITCHOVER = seconds(2);

interface Outcome {
  readonly outcome: string;
  readonly detail?: string;
}

export class Restart {
  readonly manager: Restarter<Memory>;
  readonly preserved: Preserved;
  /** The neighbors that the record names, and that have not been given up. */
  readonly awaited = new Map<Ipv4, RememberedNeighbor>();
  private readonly began: number;
  private readonly recalled: Memory | undefined;
  /** Without a record, all that is known of the neighbors. */
  private gateways: readonly NextHop[] = [];
  /** FECs whose binding has to wait for a next hop before it is advertised again. */
  private readonly unadvertised = new Set<Fec>();
  /** Peers whose End-of-LIB has been taken into account. */
  private readonly heard = new WeakSet<object>();
  /** As of the last change that was saved. The record is renewed every few seconds, with or without one. */
  private packedLabels: string | undefined;
  private readonly saving: Job;
  private shortfall: Outcome | undefined;
  private readyAt: number | undefined;
  /** The verdict, while the FECs are being worked out once more without the preserved state. */
  private ending: Outcome | undefined;
  private readonly saveTimer: Timer;
  private readonly checkTimer: Timer;

  constructor(private readonly ldp: Ldp) {
    const { host, config } = ldp;
    this.began = host.clock.now();
    this.preserved = new Preserved(ldp);
    this.saving = new Job(host.clock, () => this.packAndSave());
    this.saveTimer = new Timer(host.clock, () => this.saving.request());
    this.checkTimer = new Timer(host.clock, () => ldp.bindings.wake());
    const hasSurvivors = ldp.nonStop.hasSurvivors;
    const inherited = [...ldp.labels.entries.keys()];
    this.manager = new Restarter(host, {
      daemon: "ldp",
      identity: [ldp.routerId, config.kernel],
      format: memoryFormat,
      forwarding: [ldp.labels, ldp.ingress],
      settings: () => graceSettings({ ...ldp.config, nonStop: hasSurvivors }),
      memory: () => {
        this.packedLabels ??= runToEnd(packLabels(ldp));
        return memoryOf(ldp, this.packedLabels);
      },
      expired: () => this.expire(),
    });
    this.recalled = this.manager.sameBoot ? this.manager.recalled : undefined;
    const { pool, reuseHold = 0, neighbors = [] } = this.recalled ?? {};
    const labels = labelsIn(this.recalled);
    // A neighbor may hold any of these as stale, whether or not this start is graceful.
    const { reconnectTime, recoveryTime } = config.gracefulRestart;
    const hold = Math.max(reuseHold, seconds(reconnectTime + recoveryTime));
    const choices = takeLabelChoices(ldp, labels, pool);
    ldp.pool.recall(pool, [...inherited, ...labels.filter((_, index) => index % 2 === 0), ...choices.values()], hold);
    this.preserved.choices = choices;
    if (choices.size > 0) host.clock.after(hold, () => choices.clear());
    if (!this.manager.restarting) return;
    this.preserved.adopt(labels);
    if (!this.recalled) this.gateways = this.preserved.nextHops();
    for (const neighbor of neighbors) {
      this.awaited.set(neighbor.id, neighbor);
      // Its SYN can come before its Hello, and would be dropped without the key.
      ldp.acceptor.setKey(neighbor.transportAddress, termsFor(config, ldp.routerId, neighbor.id).key);
    }
  }

  get isRestarting(): boolean {
    return this.manager.restarting;
  }

  /** End-of-LIB has to wait for these. */
  get hasUnadvertised(): boolean {
    return this.unadvertised.size > 0;
  }

  /** Whether this peer is recovering paths with us. */
  isRecovering({ session, exchange }: Peer): boolean {
    return this.isRestarting && session?.faultTolerance !== undefined && !exchange?.isWhole;
  }

  wasWaitingOn(interfaceName: string): boolean {
    return this.recalled?.unsynchronized.includes(interfaceName) ?? false;
  }

  /** For the FT Session TLV. After a mere loss of the session, we too have kept our forwarding state. */
  recoveryTimeFor(peer: Peer): number {
    if (this.isRestarting) return Math.max(1, Math.floor(this.manager.remaining));
    return this.ldp.helper.isHelping(peer) ? seconds(this.ldp.config.gracefulRestart.recoveryTime) : 0;
  }

  save(): void {
    if (this.saveTimer.running) return;
    const delay = Math.max(SAVE_DELAY, this.ldp.bindings.fecs.size * SAVE_DELAY_PER_FEC);
    this.saveTimer.start(Math.min(delay, LONGEST_SAVE_DELAY));
  }

  /** A merged path has been worked out. */
  note(lsp: Lsp, path: Path): void {
    if (!this.isRestarting) return;
    const { fec } = lsp;
    const { labelControl } = this.ldp.config;
    const isHeldBack =
      !path.isLabelled && path.branches.length > 0 && (labelControl === "ordered" || path.isUnconfirmed);
    const isUnidentified = this.preserved.mayYetIdentify(lsp, path);
    if (fec.route && !this.ending && (isHeldBack || isUnidentified)) this.unadvertised.add(fec);
    else this.unadvertised.delete(fec);
  }

  /** Nothing is left to do for now, so the restart may be over. */
  settle(): void {
    const { bindings, host } = this.ldp;
    if (!this.isRestarting || bindings.isBusy) return;
    if (this.ending) {
      this.manager.finish(this.ending.outcome, this.ending.detail);
      this.ldp.neighborsChanged();
      return;
    }
    this.checkTimer.within(CHECK_INTERVAL);
    this.giveUpOnAbsent();
    const isReady = this.isResynchronized();
    this.readyAt = isReady ? (this.readyAt ?? host.clock.now()) : undefined;
    const hasReplaced = this.preserved.unclaimedCount > 0 && !this.isSeamless;
    const lingers = hasReplaced && host.clock.now() - (this.readyAt ?? 0) < SWITCHOVER;
    if (isReady && !lingers) this.end(this.shortfall ?? { outcome: "completed" });
    else this.reconsiderWaiting();
  }

  close(): void {
    this.packedLabels = undefined; // the last record has to be exact
    this.saving.cancel();
    this.saveTimer.stop();
    this.checkTimer.stop();
  }

  private *packAndSave(): Steps {
    this.packedLabels = yield* packLabels(this.ldp);
    this.manager.save();
  }

  /** Every session has gone on, so no neighbor holds a label that we do not know of. */
  private get isSeamless(): boolean {
    const exchanges = this.ldp.exchanges();
    return exchanges.length > 0 && exchanges.every(({ isWhole }) => isWhole);
  }

  /** What waits for a neighbor that has now said everything has to do without it. */
  private reconsiderWaiting(): void {
    for (const exchange of this.ldp.exchanges()) {
      if (!exchange.isComplete || this.heard.has(exchange)) continue;
      this.heard.add(exchange);
      for (const fec of this.unadvertised) this.ldp.bindings.touch(fec);
    }
  }

  private isResynchronized(): boolean {
    const { ldp } = this;
    const isDone = (peer: Peer | undefined): boolean =>
      peer?.exchange?.isRecovered === true && !peer.exchange.owesEndOfLib;
    for (const id of this.awaited.keys()) {
      const exchange = ldp.peers.get(id)?.exchange;
      if (exchange && !exchange.isWhole && !exchange.session.faultTolerance)
        this.shortfall ??= { outcome: "not-helped", detail: `${formatAddress(id)} cannot help` };
    }
    const waitsOnlyForTheLost = this.hasUnadvertised && this.shortfall?.outcome === "neighbor-lost";
    const hasSaidAll = (peer: Peer | undefined): boolean =>
      waitsOnlyForTheLost ? peer?.exchange?.isRecovered === true : isDone(peer);
    if (![...this.awaited.keys()].every((id) => hasSaidAll(ldp.peers.get(id)))) return false;
    const exchanges = ldp.exchanges();
    const recovering = exchanges.filter(({ isWhole }) => !isWhole);
    if (recovering.some(({ session, requests }) => session.onDemand && requests.size > 0)) return false;
    // On demand, nothing says when a neighbor has made its last request. Only our labels do, by all being taken back.
    const isOnDemand = recovering.some(({ session }) => session.onDemand && session.faultTolerance);
    if (isOnDemand && this.preserved.unclaimedCount > 0) return false;
    if (this.recalled) return true;
    // Without a record, a neighbor that only sends to us is known by its Hello alone.
    const allHeard = ldp.host.clock.now() - this.began >= this.discoveryTime;
    const owners = this.gateways
      .filter(({ ifindex }) => ldp.interfaceAt(ifindex)?.state === "up")
      .map((hop) => ldp.addresses.ownerOf(hop));
    return allHeard && [...ldp.peers.values(), ...owners].every(isDone);
  }

  /** Every neighbor that runs has been heard from by then. */
  private get discoveryTime(): number {
    const { interfaces, config } = this.ldp;
    const { addresses, accept } = config.targeted;
    const times = [...interfaces.values()].map((iface) => holdTimeOf(iface.times));
    return seconds(Math.max(0, ...times, accept || addresses.length > 0 ? holdTimeOf(config.targeted) : 0));
  }

  private giveUpOnAbsent(): void {
    for (const neighbor of this.awaited.values()) {
      const reason = this.ldp.peers.get(neighbor.id)?.isOperational ? undefined : this.reasonToGiveUp(neighbor);
      if (!reason) continue;
      this.awaited.delete(neighbor.id);
      this.shortfall = { outcome: "neighbor-lost", detail: `${formatAddress(neighbor.id)} ${reason}` };
      this.ldp.neighborsChanged();
    }
  }

  /** A silent neighbor may be restarting too, and then gets the time that a helper would give it. */
  private reasonToGiveUp({ interfaces, transportAddress, reconnectTimeout }: RememberedNeighbor): string | undefined {
    const { ldp } = this;
    const waited = ldp.host.clock.now() - this.began;
    if (interfaces.length > 0 && interfaces.every((name) => ldp.interfaces.get(name)?.state !== "up"))
      return "is on no link that is up";
    if (waited < this.discoveryTime) return undefined;
    if (!ldp.routes.reaches(transportAddress)) return "has no route to it";
    return waited >= Math.min(reconnectTimeout, seconds(ldp.config.gracefulRestart.neighborLivenessTime))
      ? "has not come back"
      : undefined;
  }

  /** The MPLS Forwarding State Holding timer. On demand, its expiry is the usual end when a path is not asked for again. */
  private expire(): void {
    const exchanges = this.ldp.exchanges();
    const allBack = [...this.awaited.keys()].every((id) => this.ldp.peers.get(id)?.exchange?.isRecovered);
    const isWhole = allBack && exchanges.length > 0 && exchanges.every(({ isRecovered }) => isRecovered);
    // Draft §3.1.1, §3.1.3.
    for (const downstream of exchanges.flatMap(({ requests }) => [...requests.values()])) {
      const { lsp, peer } = downstream;
      if (!peer.onDemand || this.preserved.labelFrom(lsp, peer) === undefined) continue;
      abandon(downstream);
      refusePending(this.ldp, lsp, Status.noRoute);
    }
    this.end(
      isWhole
        ? (this.shortfall ?? { outcome: "completed" })
        : { outcome: "expired", detail: "the forwarding hold time has passed" },
    );
  }

  private end(outcome: Outcome): void {
    this.ending ??= outcome;
    this.checkTimer.stop();
    this.awaited.clear();
    this.unadvertised.clear();
    this.preserved.clear();
    this.save();
    this.ldp.bindings.touchAll();
  }
}
