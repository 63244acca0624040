import { RestartReason } from "../../../lib/codec/ospf/grace.ts";
import type { Packet } from "../../../lib/codec/ospf/packet.ts";
import { Restarter } from "../../../lib/grace/restarter.ts";
import { seconds, Timer, waitUntil } from "../../../lib/time/clock.ts";
import { runToEnd, type Steps } from "../../../lib/time/job.ts";
import { SAFE_ARRIVAL_GAP } from "../constants.ts";
import type { Ospf } from "../instance.ts";
import type { Interface } from "../interface.ts";
import type { Lsa } from "../lsa.ts";
import type { Neighbor } from "../neighbor.ts";
import { Announcement, type AnnouncementOptions, installGrace, nextSequence } from "./announcement.ts";
import { Confirmations } from "./confirmation.ts";
import {
  describes,
  type GraceMemory,
  type InterfaceMemory,
  type Memory,
  memoryFormat,
  rememberInterface,
} from "./memory.ts";
import { type Failure, overall, type Progress, progressIn } from "./progress.ts";

const CHECK_INTERVAL = 100;
/** Once the outcome is known, we still see exchanges through, unless they stand still for this long. */
const PATIENCE = seconds(1);
const NOTICE_LIMIT = 300;
const SETTLE_LIMIT = seconds(2);

/** The restarting router of RFC 3623 §2 and §5. */
export class Restart {
  readonly manager: Restarter<Memory>;
  /** Set once a planned restart is being announced, or a restart is being wound up. */
  private stage: "leaving" | "finishing" | undefined;
  private decidedAt: number | undefined;
  private advancedAt = 0;
  private failure: Failure | undefined;
  private readonly announcements = new Map<Interface, Announcement>();
  private readonly announced = new Set<Interface>();
  private readonly graces = new Map<Interface, GraceMemory>();
  private readonly listeningSince = new Map<Interface, number>();
  private readonly confirmations = new Confirmations();
  private readonly checkTimer: Timer;
  private readonly began: number;

  constructor(private readonly ospf: Ospf) {
    this.began = ospf.host.clock.now();
    this.checkTimer = new Timer(ospf.host.clock, () => this.check());
    this.manager = new Restarter(ospf.host, {
      daemon: ospf.name,
      identity: [ospf.routerId, ospf.routeOwner],
      format: memoryFormat,
      forwarding: [ospf.fib],
      settings: () => ospf.config.gracefulRestart,
      memory: () => this.memory(),
      expired: () => this.exit("expired", "the grace period has passed"),
    });
    this.checkSoon();
  }

  get restarting(): boolean {
    return this.manager.restarting;
  }

  /** Neither a restarting router nor one about to restart can help another (RFC 3623 §3.1, item 5). */
  get isAway(): boolean {
    return this.restarting || this.stage === "leaving";
  }

  save(): void {
    this.manager.save();
  }

  checkSoon(): void {
    if (this.restarting && !this.stage) this.checkTimer.within(0);
  }

  /** An interface has come up in the restart. It says nothing else until its helpers know (§5). */
  resumeOn(iface: Interface): void {
    const recalled = this.recall(iface);
    const greet = (): void => {
      this.listeningSince.set(iface, this.ospf.host.clock.now());
      iface.greet(recalled);
    };
    if (recalled?.announced && recalled.grace) {
      this.graces.set(iface, recalled.grace);
      installGrace(iface, recalled.grace);
      greet();
      return;
    }
    const helpers = this.manager.recalled && (recalled?.neighbors.filter(({ adjacent }) => adjacent) ?? []);
    this.announceOn(
      iface,
      helpers,
      this.manager.kind === "planned" ? RestartReason.softwareRestart : RestartReason.unknown,
      greet,
    );
  }

  interfaceDown(iface: Interface): void {
    this.announcements.get(iface)?.cancel();
    this.announcements.delete(iface);
    this.announced.delete(iface);
  }

  observe(iface: Interface, routerId: number, packet: Packet): void {
    this.announcements.get(iface)?.observe(routerId, packet);
    if (!this.restarting) return;
    for (const neighbor of iface.neighbors.values()) {
      if (neighbor.id !== routerId) continue;
      if (neighbor.isSynchronizing && packet.type !== "hello") this.advancedAt = this.ospf.host.clock.now();
      if (this.confirmations.observe(neighbor, packet)) this.checkSoon();
    }
  }

  /** §2.1. */
  announce(done: () => void): void {
    const { ospf } = this;
    const { clock } = ospf.host;
    const upToDate = (): boolean => this.stage !== "finishing" && !ospf.routing.busy && ospf.fib.pendingCount === 0;
    waitUntil(clock, upToDate, SETTLE_LIMIT, () => {
      this.stage = "leaving";
      ospf.hold();
      this.manager.plan();
      // In a restart already, the notice from before it still holds, if there was one.
      if (!this.restarting) ospf.avoidance.announce(this.manager.remaining);
      const flooded = (): boolean =>
        ospf.neighbors().every(({ retransmissions }) => ![...retransmissions.values()].some(ospf.version.isAvoidance));
      waitUntil(clock, flooded, NOTICE_LIMIT, () => this.sendGraceLsas(done));
    });
  }

  private sendGraceLsas(done: () => void): void {
    const { ospf } = this;
    const { clock } = ospf.host;
    for (const iface of ospf.interfaces.filter(({ attachment }) => attachment?.passive === false)) {
      const helpers = this.remember(iface)?.neighbors.filter(({ adjacent }) => adjacent) ?? [];
      this.announceOn(iface, helpers, RestartReason.softwareRestart, (acknowledged) => {
        if (acknowledged) this.announced.add(iface);
        else
          ospf.host.log.warn(
            { interface: iface.name },
            `A neighbor on ${iface.name} has not acknowledged the restart, and may route around us.`,
          );
      });
    }
    waitUntil(
      clock,
      () => this.announcements.size === 0,
      seconds(5),
      () => {
        for (const iface of ospf.interfaces) iface.outbox.sendDelayedAcknowledgments();
        this.manager.saveNow();
        done();
      },
    );
  }

  /** The daemon is stopping, which ends any restart. */
  abandon(): void {
    this.stage = "leaving";
    this.checkTimer.stop();
    for (const iface of this.announcements.keys()) this.interfaceDown(iface);
    this.manager.retire();
  }

  private announceOn(
    iface: Interface,
    helpers: AnnouncementOptions["helpers"],
    reason: number,
    done: (acknowledged: boolean) => void,
  ): void {
    const { host, version, routerId, config } = this.ospf;
    const stored = iface.database.lsas.get({ ...version.graceKey(iface), router: routerId });
    const known = [stored, this.graceOn(iface)].flatMap((grace) => (grace ? [grace.sequence] : []));
    const sequence = nextSequence(known.length > 0 ? Math.max(...known) : undefined);
    const period = Math.min(Math.max(Math.ceil(this.manager.remaining / 1000), 1), config.gracefulRestart.gracePeriod);
    this.interfaceDown(iface);
    const announcement = new Announcement(iface, {
      grace: { sequence, period, reason, sentAt: host.clock.now() },
      helpers,
      issuing: (grace) => {
        this.graces.set(iface, grace);
        this.save();
      },
      done: (acknowledged) => {
        this.announcements.delete(iface);
        done(acknowledged);
      },
    });
    this.announcements.set(iface, announcement);
  }

  private recall(iface: Interface): InterfaceMemory | undefined {
    return this.manager.recalled?.interfaces.find((memory) => describes(memory, iface));
  }

  private graceOn(iface: Interface): GraceMemory | undefined {
    return this.graces.get(iface) ?? this.recall(iface)?.grace;
  }

  /** Until a restart is over, the adjacencies from before it are still the ones to come back to. */
  private remember(iface: Interface): InterfaceMemory | undefined {
    const state = (this.restarting && this.recall(iface)) || rememberInterface(iface);
    return state && { ...state, announced: this.announced.has(iface), grace: this.graceOn(iface) };
  }

  private memory(): Memory {
    const { interfaces, drained, cryptoClock } = this.ospf;
    return {
      interfaces: interfaces.flatMap((iface) => this.remember(iface) ?? []),
      drained,
      cryptoClock: cryptoClock.toMemory(),
    };
  }

  private progress(): Progress {
    const { host, areas } = this.ospf;
    const mayStillHear = (iface: Interface): boolean =>
      iface.state === "announcing" ||
      host.clock.now() < (this.listeningSince.get(iface) ?? this.began) + seconds(iface.config.deadInterval);
    const mayHaveBeenAdjacent = (iface: Interface): boolean => {
      if (!iface.virtual && iface.attachment?.passive !== false) return false;
      return !this.manager.recalled || (this.recall(iface)?.neighbors.some(({ adjacent }) => adjacent) ?? false);
    };
    const hadDroppedUs = ({ iface, id, routerLsa }: Neighbor): boolean => {
      const before = this.recall(iface)?.neighbors.find((memory) => memory.id === id)?.sequence;
      if (before === undefined || !routerLsa) return false;
      return (
        routerLsa.sequence > before + 1 &&
        routerLsa.bornAt + seconds(iface.config.transmitDelay) >= Math.floor(this.began)
      );
    };
    return overall(
      [...areas.values()].map((area) => progressIn(area, { mayStillHear, mayHaveBeenAdjacent, hadDroppedUs })),
    );
  }

  /** §2.2. */
  private check(): void {
    if (this.stage) return;
    const { interfaces, host } = this.ospf;
    const neighbors = interfaces.flatMap((iface) => [...iface.neighbors.values()]);
    const unconfirmed = neighbors.filter(
      (neighbor) => neighbor.hasReached("exstart") && !this.confirmations.confirmed(neighbor),
    );
    const progress = this.failure ?? this.progress();
    if (typeof progress === "object") this.failure = progress;
    this.checkTimer.start(CHECK_INTERVAL);
    if (progress === "waiting") {
      this.decidedAt = undefined;
      return;
    }
    this.decidedAt ??= host.clock.now();
    const advancing = unconfirmed.length > 0 && host.clock.now() < Math.max(this.decidedAt, this.advancedAt) + PATIENCE;
    if (advancing || (this.announcements.size > 0 && progress !== "done")) return;
    if (progress === "done") this.exit("completed");
    else this.exit(progress.outcome, progress.detail);
  }

  /** §2.3. */
  private exit(outcome: string, detail?: string): void {
    const { ospf } = this;
    if (this.stage) return;
    this.stage = "finishing";
    this.checkTimer.stop();
    if (ospf.interfaces.some(({ virtual }) => virtual)) runToEnd(ospf.routing.growTrees());
    ospf.release(); // items 1 and 2
    ospf.routing.recalculateThen(() => this.finish(outcome, detail)); // item 3
  }

  private *finish(outcome: string, detail: string | undefined): Steps {
    const { ospf } = this;
    const { version, originator, fib } = ospf;
    yield* originator.reconcileAll((lsa) => !version.isGrace(lsa) && !version.isAvoidance(lsa)); // item 5
    this.stage = undefined;
    this.manager.finish(outcome, detail); // item 4
    for (const iface of ospf.interfaces) {
      this.interfaceDown(iface);
      if (iface.state === "announcing") iface.greet(this.recall(iface));
    }
    fib.whenSettled(() => {
      for (const iface of ospf.interfaces) this.flushGrace(iface); // item 6
      this.flushNotice();
    });
  }

  /** Tells the routers that hold patches that our table is current again. */
  private flushNotice(): void {
    const { areas, version, routerId, originator } = this.ospf;
    for (const { database } of areas.values()) {
      for (const lsa of database.lsas.ofRouter(version.avoidanceKey(0).type, routerId))
        originator.reconcile(database, lsa);
    }
  }

  private flushGrace(iface: Interface): void {
    const { originator, routerId, version, host } = this.ospf;
    const key = { ...version.graceKey(iface), router: routerId };
    const grace = iface.database.lsas.get(key);
    if (!grace || grace.flushed || this.stage) return;
    originator.flush(grace);
    // A helper ignores a flush that follows the grace-LSA within a second, and RxmtInterval is long to wait.
    const flushed = iface.database.lsas.get(key) as Lsa;
    host.clock.after(SAFE_ARRIVAL_GAP, () => {
      const waiting = [...iface.neighbors.values()].filter(({ retransmissions }) => retransmissions.has(flushed));
      iface.outbox.sendUpdates(
        waiting.map(({ destination }) => destination),
        [flushed],
      );
    });
  }
}
