import type { Objects } from "../../../lib/codec/rsvp/message.ts";
import { CAPABILITY, CapabilityFlag, RESTART_CAP } from "../../../lib/codec/rsvp/objects.ts";
import { counted } from "../../../lib/daemon/text.ts";
import type { Label } from "../../../lib/fib/mpls.ts";
import { Restarter } from "../../../lib/grace/restarter.ts";
import { seconds, Timer, waitUntil } from "../../../lib/time/clock.ts";
import { Job, runToEnd, type Steps } from "../../../lib/time/job.ts";
import { graceSettings } from "../config.ts";
import { LABEL_HOLD } from "../forwarding.ts";
import type { Hop } from "../hop.ts";
import type { Rsvp } from "../instance.ts";
import type { Interface } from "../interface.ts";
import { deadInterval } from "../neighbor.ts";
import { sendPathTear } from "../path.ts";
import type { LspName, PathMessage } from "../requests.ts";
import type { Tunnel } from "../tunnel.ts";
import { IngressRecovery } from "./ingress.ts";
import { Ledger } from "./ledger.ts";
import { lspSchema, MEMORY_FORMAT, type Memory, type RememberedLsp, remember, rememberLsp } from "./memory.ts";
import { hintLabel } from "./resynchronization.ts";
import { TransitRecovery } from "./transit.ts";

const CHECK_INTERVAL = 50;
/** Changes share a write. */
const SAVE_DELAY = 250;
const FLUSH_TIME = seconds(1);
/** On top of a planned downtime, for the next process to start. */
const START_TIME = seconds(10);

/** Our own restart: the Recovery Period of RFC 3473 §9.5.2. */
export class Restart {
  readonly manager: Restarter<Memory>;
  /** This process found its forwarding state preserved. */
  readonly wasGraceful: boolean;
  readonly recoveryTimer: Timer;
  private readonly lsps: Ledger<RememberedLsp>;
  private recovery: { readonly transit: TransitRecovery; readonly ingress: IngressRecovery } | undefined;
  private lastNews: number;
  private downtime = 0;
  private reviewed = "";
  private readonly checkTimer: Timer;
  private readonly saveTimer: Timer;
  private readonly reviewing: Job;

  constructor(private readonly rsvp: Rsvp) {
    const { host, forwarding, config } = rsvp;
    this.lastNews = host.clock.now();
    this.recoveryTimer = new Timer(host.clock, () => this.expire());
    this.checkTimer = new Timer(host.clock, () => this.check());
    this.saveTimer = new Timer(host.clock, () => this.manager.save());
    this.reviewing = new Job(host.clock, () => this.review(false));
    const inherited = [...forwarding.labels.entries.keys()];
    this.manager = new Restarter(host, {
      daemon: "rsvp",
      identity: [rsvp.routerId, config.kernel],
      format: MEMORY_FORMAT,
      forwarding: [forwarding.labels, forwarding.routes],
      settings: () => graceSettings(rsvp.config),
      memory: () => remember(rsvp, this.manager.restarting ? this.manager.recalled : undefined),
      // That deadline is the Restart Time, which we have met. The Recovery Period has its own.
      expired: () => {},
    });
    this.wasGraceful = this.manager.restarting;
    this.lsps = new Ledger(host, "tunnels", lspSchema, this.wasGraceful);
    forwarding.pool.recall(this.manager.sameBoot ? this.manager.recalled?.pool : undefined, inherited, LABEL_HOLD);
  }

  get restarting(): boolean {
    return this.manager.restarting;
  }

  /** LSPs that we know of and have not recovered. */
  get outstanding(): number {
    return this.recovery ? this.recovery.transit.outstanding + this.recovery.ingress.outstanding : 0;
  }

  get heldTunnels(): number {
    return this.recovery?.ingress.outstanding ?? 0;
  }

  /** Greets the neighbors that the record and the preserved entries lead to. After a cold start, that frees them. */
  begin(): void {
    const { rsvp } = this;
    const { recalled } = this.manager;
    for (const { interface: name, address, nodeId, instance } of recalled?.hops ?? []) {
      const hop = rsvp.interfaceNamed(name)?.hopAt(address);
      if (!hop) continue;
      hop.isPartner = true;
      hop.nodeId = nodeId;
      rsvp.neighbors.session(nodeId ?? address, nodeId !== undefined).recalledInstance = instance;
    }
    if (this.restarting)
      this.recovery = {
        transit: new TransitRecovery(rsvp),
        ingress: new IngressRecovery(rsvp, recalled && this.lsps.recalled),
      };
    rsvp.neighbors.bind();
    if (!this.restarting) return;
    this.recoveryTimer.start(this.recoveryTime);
    this.manager.shorten(this.recoveryTime);
    this.checkTimer.start(0);
  }

  save(): void {
    this.saveTimer.within(SAVE_DELAY);
  }

  noteTunnel(name: string): void {
    this.lsps.note(name, () => {
      const tunnel = this.rsvp.tunnels.byName.get(name);
      return tunnel && (this.holds(tunnel) ? this.lsps.recalled.get(name) : rememberLsp(tunnel));
    });
  }

  /** RFC 3473 §9.2, RFC 5063 §4.4. A router that only helps has both times at 0. */
  helloObjects(): Objects {
    const { gracefulRestart: grace, refreshReduction } = this.rsvp.config;
    if (!grace.enabled && !grace.helper) return [];
    const restartTime = grace.enabled ? Math.round(Math.max(seconds(grace.restartTime), this.downtime)) : 0;
    // It stays after an early end, since a neighbor may yet have to notice the restart.
    const recoveryTime = this.wasGraceful && grace.enabled ? this.recoveryTime : 0;
    const desired = recoveryTime > 0 ? CapabilityFlag.desired | (refreshReduction ? CapabilityFlag.summary : 0) : 0;
    const capability = CAPABILITY.make(desired | (grace.helper ? CapabilityFlag.transmit : 0));
    return [RESTART_CAP.make({ restartTime, recoveryTime }), ...(grace.recoveryPath ? [capability] : [])];
  }

  /** Whether some of what is reserved on the interface is still unaccounted for. */
  blocks(iface: Interface): boolean {
    return this.recovery !== undefined && (this.recovery.transit.owes(iface) || this.recovery.ingress.owes(iface));
  }

  holds(tunnel: Tunnel): boolean {
    return this.recovery?.ingress.awaits(tunnel) ?? false;
  }

  /** Whether the hop will send its Paths again unasked, as a helper does. */
  expectsPathsFrom({ neighbor }: Hop): boolean {
    return this.restarting && (neighbor?.last?.restart !== undefined || !this.isImpatient);
  }

  /** Takes a Path for which there is no state, if it is for a preserved label. */
  recovers(hop: Hop, message: PathMessage): boolean {
    if (this.recovery && this.isImpatient) this.reviewing.request();
    if (!this.recovery || message.recoveryLabel === undefined) return false;
    this.noteNews(hop);
    return this.recovery.transit.offerPath(hop, message);
  }

  recognizes(hop: Hop, epoch: number, id: number): boolean {
    if (this.recovery) this.noteNews(hop);
    return this.recovery?.ingress.recognizes(hop, epoch, id) ?? false;
  }

  postpone(hop: Hop, message: PathMessage): void {
    this.recovery?.transit.postpone(hop, message);
  }

  tornDown(name: LspName): void {
    this.recovery?.transit.tornDown(name);
  }

  /** RFC 5063 §4.5.2. */
  receiveRecoveryPath(hop: Hop, { spec, id }: PathMessage, label: Label): void {
    const { rsvp, recovery } = this;
    const advertisement = rsvp.sessions.find(spec)?.downstream?.advertisement;
    const isOurs = spec.sender.address === rsvp.routerId;
    if (!rsvp.config.gracefulRestart.recoveryPath) hop.iface.drops.count("unsupported");
    else if (advertisement?.hop === hop) {
      if (!recovery || !id || !rsvp.config.refreshReduction) advertisement.trigger();
    } else if (recovery) {
      this.noteNews(hop);
      (isOurs ? recovery.ingress : recovery.transit).offerEcho({ hop, spec, label });
    } else if (isOurs) sendPathTear(hop, spec);
    else hop.iface.drops.count("no-state");
  }

  /** A neighbor's first Hello, or the first since it restarted, says what can be expected of it. */
  neighborHeard(): void {
    if (!this.wasGraceful) return;
    this.rsvp.chores.each(this.rsvp.sessions.paths, ({ downstream }) => {
      if (!downstream?.reservation || downstream.reservation.request) return;
      if (!downstream.advertisement.hop.neighbor?.mayBeRecovering) return;
      hintLabel(downstream, downstream.reservation.label, false);
      downstream.advertisement.trigger();
    });
    if (this.recovery) this.reviewing.request();
  }

  /** Some interface's bookings are right again. */
  accountsSettled(): void {
    this.reviewing.request();
  }

  /** RSVP has no announcement. We let out what is queued, and ask for longer if we will be away that long. */
  announce(downFor: number, done: () => void): void {
    const { rsvp } = this;
    this.downtime = downFor > 0 ? downFor + START_TIME : 0;
    for (const neighbor of rsvp.neighbors.all()) neighbor.greet();
    // Those that know nothing of restarts then wait a whole lifetime for us.
    for (const hop of rsvp.hops()) if (hop.neighbor?.last?.restart === undefined) hop.refresh(false);
    waitUntil(
      rsvp.host.clock,
      () => rsvp.isIdle,
      FLUSH_TIME,
      () => {
        this.lsps.flush();
        rsvp.flows.memory.flush();
        this.manager.plan(Math.max(seconds(rsvp.config.gracefulRestart.restartTime), this.downtime));
        done();
      },
    );
  }

  /** The daemon is withdrawing. */
  retire(): void {
    this.close();
    this.manager.retire();
  }

  private get recoveryTime(): number {
    return Math.round(seconds(this.rsvp.config.gracefulRestart.recoveryTime));
  }

  private get quietFor(): number {
    return this.rsvp.host.clock.now() - this.lastNews;
  }

  private get isImpatient(): boolean {
    return this.quietFor >= deadInterval(this.rsvp);
  }

  /** Every RecoveryPath is due within half the Recovery Time (RFC 5063 §4.5.1). */
  private get isLate(): boolean {
    return this.isImpatient && this.recoveryTimer.remaining <= this.recoveryTime * 0.4;
  }

  private noteNews(hop: Hop): void {
    this.lastNews = this.rsvp.host.clock.now();
    if (hop.isPartner) return;
    hop.isPartner = true;
    this.rsvp.neighbors.bind();
  }

  private *review(atEnd: boolean): Steps {
    if (!this.recovery) return;
    const { transit, ingress } = this.recovery;
    yield* transit.review(atEnd || this.isImpatient);
    yield* ingress.review(atEnd || this.isImpatient, atEnd || this.isLate);
    yield* transit.admitPostponed();
    this.rsvp.tunnels.retryPathless();
    this.rsvp.flows.memory.releaseAll();
  }

  private check(): void {
    const { rsvp } = this;
    const mood = `${this.isImpatient} ${this.isLate} ${rsvp.hops().length} ${rsvp.tunnels.byName.size}`;
    if (mood !== this.reviewed) this.reviewing.request();
    this.reviewed = mood;
    if (this.outstanding === 0 && !this.reviewing.busy && this.hasHeardEnough()) this.finish("completed");
    else this.checkTimer.start(CHECK_INTERVAL);
  }

  /** No entry tells of the LSPs that end here, and no message says that a neighbor has sent its last. */
  private hasHeardEnough(): boolean {
    const { rsvp } = this;
    for (const { downstream } of rsvp.sessions.paths)
      if (downstream?.reservation && !downstream.reservation.request) return this.isImpatient;
    const expected = this.manager.recalled?.paths ?? Number.POSITIVE_INFINITY;
    return rsvp.sessions.arrived >= expected || this.quietFor >= 1.5 * seconds(rsvp.config.helloInterval);
  }

  /** RFC 5063 §4.5.2.3. */
  private expire(): void {
    this.reviewing.cancel();
    runToEnd(this.review(true));
    this.recovery?.transit.discardEchoes();
    const left = this.outstanding;
    this.finish(
      left > 0 ? "expired" : "completed",
      left > 0 ? `${counted(left, "LSP")} not recovered in time` : undefined,
    );
  }

  private finish(outcome: string, detail?: string): void {
    const { rsvp, recovery } = this;
    this.close();
    if (recovery) runToEnd(recovery.transit.admitPostponed());
    rsvp.updateWitness();
    this.manager.finish(outcome, detail);
    rsvp.forwarding.routes.whenSettled(() => {
      for (const { hop, spec } of recovery?.ingress.strays ?? [])
        if (!rsvp.sessions.find(spec)) sendPathTear(hop, spec);
    });
    this.lsps.sweep((name) => rsvp.tunnels.byName.get(name)?.active !== undefined);
    rsvp.tunnels.retryPathless();
    rsvp.flows.memory.releaseAll();
    rsvp.teInterfaces.changed();
  }

  private close(): void {
    this.recovery = undefined;
    this.reviewing.cancel();
    this.checkTimer.stop();
    this.recoveryTimer.stop();
  }
}
