import { nodeIdOf } from "../../../lib/codec/isis/ids.ts";
import type { Hello } from "../../../lib/codec/isis/pdu.ts";
import { RestartFlag, type RestartSignal } from "../../../lib/codec/isis/tlvs.ts";
import { Restarter } from "../../../lib/grace/restarter.ts";
import { seconds, Timer, waitUntil } from "../../../lib/time/clock.ts";
import type { Steps } from "../../../lib/time/job.ts";
import type { Adjacency } from "../adjacency.ts";
import type { Channel } from "../channel.ts";
import type { Isis } from "../instance.ts";
import { Lan } from "../lan.ts";
import type { Level } from "../level.ts";
import { Acquisition } from "./acquisition.ts";
import { Announcement } from "./announcement.ts";
import { announceFrozenTable } from "./avoidance.ts";
import { type ChannelMemory, identityOf, type Memory, memoryFormat, remember } from "./memory.ts";
import { resume } from "./resumption.ts";
import { Synchronization } from "./synchronization.ts";

const CHECK_INTERVAL = 20;
const SETTLE_LIMIT = seconds(2);

interface Setback {
  readonly outcome: string;
  readonly detail: string;
}

/** The restarting router and the starting router of RFC 8706 §3.3 and §3.4. The manager's deadline is timer T3. */
export class Restart {
  readonly manager: Restarter<Memory>;
  /** Set once a planned restart is being announced. */
  announcement: Announcement | undefined;
  private phase: "reacquiring" | "finishing" | "starting" | "running" = "running";
  /** The first thing that kept the restart from going unnoticed. */
  private setback: Setback | undefined;
  private readonly resumed: Adjacency[] = [];
  /** The channels that had neighbors before the restart, or may have had. */
  private readonly populated = new WeakSet<Channel>();
  /** Set once the process is on its way out. */
  private frozen = false;
  private readonly began: number;
  private readonly checkTimer: Timer;

  constructor(private readonly isis: Isis) {
    this.began = isis.host.clock.now();
    this.checkTimer = new Timer(isis.host.clock, () => this.check());
    this.manager = new Restarter(isis.host, {
      daemon: "isis",
      identity: [isis.systemId, isis.routeOwner],
      format: memoryFormat,
      forwarding: [isis.fib],
      settings: () => isis.config.gracefulRestart,
      // Until a restart is over, the adjacencies from before it are still the ones to come back to.
      memory: () => (this.recalled ? { ...this.recalled, drained: isis.drained } : remember(isis)),
      expired: () => this.exit({ outcome: "expired", detail: `T3 expired while waiting for ${this.waitingFor()}` }),
    });
  }

  get restarting(): boolean {
    return this.manager.restarting;
  }

  /** Restarting, with T3 running. */
  get isReacquiring(): boolean {
    return this.phase === "reacquiring";
  }

  /** Started without forwarding state, and not yet fit to carry traffic. */
  get isStarting(): boolean {
    return this.phase === "starting";
  }

  begin(): void {
    if (!this.isis.config.gracefulRestart.enabled) return;
    this.phase = this.restarting ? "reacquiring" : "starting";
    for (const level of this.isis.levels.values()) {
      const fragments = this.recalled?.fragments.find((memory) => memory.level === level.number)?.ids ?? [];
      level.synchronization = new Synchronization(level, fragments, () => this.t2Expired(level));
    }
    this.checkSoon();
  }

  recalledPseudonodes(): Map<string, number> {
    return new Map(this.recalled?.channels.map((memory) => [memory.interface, memory.pseudonode]));
  }

  channelOpened(channel: Channel): void {
    if (this.isStarting) channel.acquisition = new Acquisition(channel, "starting", false);
    if (!this.isReacquiring) return;
    const memory = this.recall(channel);
    const resumed = memory ? resume(channel, memory) : [];
    this.resumed.push(...resumed);
    if (memory?.adjacencies.length !== 0) this.populated.add(channel);
    const hasNobodyToAsk = resumed.length > 0 && resumed.every(({ isUp }) => isUp);
    if (!hasNobodyToAsk) channel.acquisition = new Acquisition(channel, "restarting", memory !== undefined);
  }

  /** The Restart TLV of our regular Hellos. A router that does not help leaves it out, and is taken for one that cannot. */
  signalOn({ acquisition }: Channel): RestartSignal | undefined {
    if (this.announcement) return this.announcement.signal;
    const flags = (acquisition?.isRequesting ? RestartFlag.rr : 0) | (this.isStarting ? RestartFlag.sa : 0);
    return flags !== 0 || this.isis.helper.enabled ? { flags } : undefined;
  }

  heard(adjacency: Adjacency, hello: Hello): void {
    const { channel, traits } = adjacency;
    if (this.isReacquiring && channel instanceof Lan && !channel.lanId && adjacency.isUp) channel.adopt(traits.lanId);
    channel.acquisition?.heard(adjacency, hello);
    this.announcement?.heard(adjacency, hello);
  }

  adjacencyLost({ name, circuit }: Adjacency, reason: string): void {
    if (this.isReacquiring)
      this.setback ??= {
        outcome: "adjacency-lost",
        detail: `the adjacency with ${name} on ${circuit.name} was lost: ${reason}`,
      };
  }

  /** Whether T1 runs where there are neighbors, or an adjacency is half formed and has not had as long as T1 would. */
  awaitsNeighborsOn(channel: Channel): boolean {
    const { t1, t1Limit } = this.isis.config.gracefulRestart;
    const adjacencies = [...channel.adjacencies.values()];
    const isPopulated = this.populated.has(channel);
    if (channel.acquisition?.running) return isPopulated || adjacencies.length > 0;
    const isForming = adjacencies.some(({ isUp }) => !isUp) || (isPopulated && adjacencies.length === 0);
    return isForming && this.isis.host.clock.now() < this.began + seconds(t1 * t1Limit);
  }

  waitingFor(): string | undefined {
    return [...this.isis.levels.values()].map(({ synchronization }) => synchronization?.obstacle()).find(Boolean);
  }

  checkSoon(): void {
    if (this.isReacquiring || this.isStarting) this.checkTimer.within(0);
  }

  /** §3.2.3. What we advertise and forward by is brought up to date first, since it will stay so. */
  announce(downFor: number, done: () => void): void {
    const { isis } = this;
    const levels = [...isis.levels.values()];
    const isSettled = (): boolean =>
      !this.restarting &&
      !isis.routing.busy &&
      isis.fib.pendingCount === 0 &&
      levels.every(({ originator, isFlooded }) => !originator.busy && isFlooded);
    for (const { originator } of levels) originator.provideFor(seconds(isis.config.gracefulRestart.gracePeriod));
    waitUntil(isis.host.clock, isSettled, SETTLE_LIMIT, () => {
      this.freeze();
      this.manager.plan();
      if (!this.restarting) announceFrozenTable(isis, this.manager.remaining);
      // Our notice has to be in the neighbors' databases before they begin to help.
      waitUntil(
        isis.host.clock,
        () => levels.every(({ isFlooded }) => isFlooded),
        SETTLE_LIMIT,
        () => {
          this.announcement = new Announcement(isis, downFor, () => {
            this.manager.saveNow();
            done();
          });
        },
      );
    });
  }

  /** The daemon is stopping, which ends any restart. */
  abandon(): void {
    this.freeze();
    this.phase = "running";
    this.manager.retire();
  }

  private get recalled(): Memory | undefined {
    return this.restarting ? this.manager.recalled : undefined;
  }

  private recall(channel: Channel): ChannelMemory | undefined {
    return this.recalled?.channels.find(({ identity }) => identity === identityOf(channel));
  }

  private freeze(): void {
    const { isis } = this;
    this.frozen = true;
    isis.held = true;
    isis.routing.freeze();
    this.checkTimer.stop();
    for (const { synchronization } of isis.levels.values()) synchronization?.stop();
    for (const { acquisition } of isis.channels()) acquisition?.stop();
  }

  private check(): void {
    if (this.frozen) return;
    const levels = [...this.isis.levels.values()];
    const unsynchronized = levels.filter(({ synchronization }) => synchronization?.obstacle());
    // Levels end together: one that looks complete may yet gain an adjacency while the other loads.
    if (unsynchronized.length > 0) {
      const isIdle = this.isis.adjacencies().length === 0;
      this.checkTimer.start(isIdle ? 10 * CHECK_INTERVAL : CHECK_INTERVAL);
      return;
    }
    for (const { synchronization } of levels) synchronization?.stop();
    if (this.isReacquiring) this.exit();
    else if (this.isStarting) this.run();
    this.isis.regenerate();
  }

  private t2Expired(level: Level): void {
    const obstacle = level.synchronization?.obstacle();
    const detail = `T2 expired at level ${level.number} while waiting for ${obstacle}`;
    if (obstacle && this.isReacquiring) this.setback ??= { outcome: "unsynchronized", detail };
    else if (obstacle) this.isis.host.log.warn({ isisLevel: level.number }, `${detail}.`);
    level.synchronization?.stop();
    this.checkTimer.within(0);
  }

  /** Normal Hellos from here on. */
  private run(): void {
    this.phase = "running";
    for (const channel of this.isis.channels()) {
      channel.acquisition?.stop();
      channel.acquisition = undefined;
      channel.elect();
      channel.sendHello();
    }
  }

  /** §3.4.1.1. After T3, a level whose T2 still runs goes on with the overload bit. */
  private exit(setback?: Setback): void {
    const { isis } = this;
    if (!this.isReacquiring || this.frozen) return;
    for (const { synchronization } of isis.levels.values()) if (!synchronization?.obstacle()) synchronization?.stop();
    this.setback = setback ?? this.setback ?? this.forgottenBy();
    this.run();
    this.phase = "finishing";
    isis.held = false;
    isis.routing.recalculateThen(() => this.finish());
  }

  private *finish(): Steps {
    for (const level of this.isis.levels.values()) {
      yield* level.originator.generate();
      // An unchanged LSP is not issued again, but a neighbor that is new still needs it.
      for (const flooder of level.flooders()) for (const { id } of level.ownLsps()) flooder.send(id);
    }
    this.phase = "running";
    this.manager.finish(this.setback?.outcome ?? "completed", this.setback?.detail);
    this.isis.fib.whenSettled(() => {
      for (const { originator } of this.isis.levels.values()) originator.dropOldBulletin();
    });
  }

  /** A former neighbor that has not come back, or whose LSP shows that it has moved on. */
  private forgottenBy(): Setback | undefined {
    const self = nodeIdOf(this.isis.systemId);
    const isIntact = ({ isUp, suppressed, levels, channel }: Adjacency): boolean =>
      isUp &&
      (suppressed ||
        levels.every((level) => {
          const lsps = this.isis.levels.get(level)?.database.fragmentsOf(channel.farEnd(level) ?? self) ?? [];
          return lsps.some(({ content }) => content.neighbors.some(({ node }) => node === self));
        }));
    const lost = this.resumed.splice(0).find((adjacency) => !isIntact(adjacency));
    return (
      lost && {
        outcome: "adjacency-lost",
        detail: `${lost.name} on ${lost.circuit.name} has not kept its adjacency with us`,
      }
    );
  }
}
