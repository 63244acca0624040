import type { LevelNumber } from "../../../lib/codec/isis/ids.ts";
import type { Hello } from "../../../lib/codec/isis/pdu.ts";
import { RestartFlag } from "../../../lib/codec/isis/tlvs.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import type { Adjacency } from "../adjacency.ts";
import type { Channel } from "../channel.ts";

/** How long a LAN's other helpers may take to answer. A normal Hello that does not list one would reset it. */
const STRAGGLERS = 100;

/** Timer T1 of one channel: asks for help until it has an acknowledgment and a set of CSNPs (RFC 8706 §3.3). */
export class Acquisition {
  private expirations = 0;
  private acknowledged = false;
  private finished = false;
  private readonly described = new Set<LevelNumber>();
  private readonly t1: Timer;
  private readonly lingerTimer: Timer;

  /** `knowsNeighbors` is false where no record says who was on the circuit. */
  constructor(
    private readonly channel: Channel,
    private readonly role: "restarting" | "starting",
    private readonly knowsNeighbors: boolean,
  ) {
    const { clock } = channel.isis.host;
    this.t1 = new Timer(clock, () => this.expire());
    this.lingerTimer = new Timer(clock, () => this.cancel());
    if (role === "restarting") this.startT1();
  }

  get running(): boolean {
    return this.t1.running;
  }

  get isReacquiring(): boolean {
    return this.running && this.role === "restarting";
  }

  /** Whether our Hellos carry RR. A starting router first lets the neighbors reset any old adjacency (§3.3.2). */
  get isRequesting(): boolean {
    return this.running && (this.role === "restarting" || this.expirations > 0);
  }

  heard(adjacency: Adjacency, { restart, threeWay, lan }: Hello): void {
    const { isis, circuit } = this.channel;
    if (adjacency.isUp && !this.running && !this.finished) this.startT1();
    if (!this.running) return;
    if (!restart && !lan) {
      // It cannot help. Unless its adjacency begins again, it will not send us its database (§3.3.1).
      const isUnaware =
        this.role === "restarting" && threeWay?.state === "up" && threeWay.neighborCircuit === circuit.link?.index;
      if (isUnaware) this.channel.remove(adjacency, "it cannot help us restart");
      this.cancel();
    } else if (restart?.flags === RestartFlag.ra && (restart.neighbor ?? isis.systemId) === isis.systemId) {
      this.acknowledged = true;
      if (adjacency.isUp && (threeWay?.state ?? "up") === "up")
        isis.restart.manager.shorten(seconds(restart.remaining ?? 0)); // T3
      this.cancelIfAnswered();
    }
  }

  /** A complete set of CSNPs has come. */
  describedAt(level: LevelNumber): void {
    this.described.add(level);
    this.cancelIfAnswered();
  }

  stop(): void {
    this.finished = true;
    this.t1.stop();
    this.lingerTimer.stop();
  }

  cancel(): void {
    const wasRequesting = this.isRequesting;
    this.stop();
    if (wasRequesting) this.channel.sendHello();
    this.channel.isis.restart.checkSoon();
  }

  private startT1(): void {
    this.t1.start(seconds(this.channel.isis.config.gracefulRestart.t1));
  }

  private cancelIfAnswered(): void {
    const { channel } = this;
    const active = channel.levels.filter((level) => channel.upAt(level).length > 0);
    if (
      !this.running ||
      !this.acknowledged ||
      active.length === 0 ||
      !active.every((level) => this.described.has(level))
    )
      return;
    if (channel.circuit.isBroadcast && this.isReacquiring && !this.knowsNeighbors) this.lingerTimer.within(STRAGGLERS);
    else this.cancel();
  }

  private expire(): void {
    if (++this.expirations < this.channel.isis.config.gracefulRestart.t1Limit) this.startT1();
    else this.cancel();
    this.channel.sendHello();
  }
}
