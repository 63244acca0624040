import { formatArea, type LevelNumber, type NodeId, nodeIdOf } from "../../lib/codec/isis/ids.ts";
import { type Envelope, encodeHello, type Hello } from "../../lib/codec/isis/pdu.ts";
import {
  type AdjacencyState,
  isValidSignal,
  Nlpid,
  RestartFlag,
  type RestartSignal,
} from "../../lib/codec/isis/tlvs.ts";
import { LLC_LENGTH, type Mac } from "../../lib/net/llc-socket.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import { Adjacency } from "./adjacency.ts";
import { signingKey } from "./authentication.ts";
import type { Circuit } from "./circuit.ts";
import { nameOfLevels } from "./config.ts";
import type { Refusal } from "./drops.ts";
import { Flooder } from "./flooding.ts";
import type { Isis } from "./instance.ts";
import type { Level } from "./level.ts";
import type { Acquisition } from "./restart/acquisition.ts";

/** As many as one Hello can list at the usual MTU. */
const MOST_NEIGHBORS = 200;
/** Timers run up to this much early, so that routers do not fall into step (ISO 10589 §10.1). */
export const JITTER = 0.25;
/** A Hello this long has been padded, and so shows its sender's MTU. */
const SURELY_PADDED = 512;

/** What a Hello says that depends on the kind of circuit. */
export type Greeting = Pick<Hello, "lan" | "lanNeighbors" | "threeWay">;

/** One exchange of Hellos, and the adjacencies that it keeps. A point-to-point circuit has one, and a LAN one a level. */
export abstract class Channel {
  readonly isis: Isis;
  readonly adjacencies = new Map<string, Adjacency>();
  readonly flooders: ReadonlyMap<LevelNumber, Flooder>;
  /** Set while this router starts or restarts. */
  acquisition: Acquisition | undefined;
  protected readonly helloTimer: Timer;

  constructor(
    readonly circuit: Circuit,
    readonly levels: readonly LevelNumber[],
  ) {
    this.isis = circuit.isis;
    this.helloTimer = new Timer(this.isis.host.clock, () => this.sendHello());
    this.flooders = new Map(levels.map((level) => [level, new Flooder(this, this.isis.levels.get(level) as Level)]));
  }

  /** The adjacency that a PDU from that address belongs to. */
  abstract adjacencyAt(mac: Mac): Adjacency | undefined;

  /** The node that our LSP links to over this channel, if any. */
  abstract farEnd(level: LevelNumber): NodeId | undefined;

  /** Chooses the designated router, where there is one. Gives whether that changed anything. */
  abstract elect(): boolean;

  protected abstract keyOf(mac: Mac): string;

  protected abstract greeting(): Greeting;

  /** The state that a Hello leads to, or why it is discarded. */
  protected abstract stateAfter(hello: Hello, known: Adjacency | undefined): AdjacencyState | Refusal;

  protected abstract cameUp(adjacency: Adjacency): void;

  upAt(level: LevelNumber): Adjacency[] {
    return [...this.adjacencies.values()].filter(({ isUp, levels }) => isUp && levels.includes(level));
  }

  /** The next hops across this channel lead to these. */
  usableTo(node: NodeId, level: LevelNumber): Adjacency[] {
    return [...this.adjacencies.values()].filter(
      (adjacency) => adjacency.isUsableAt(level) && nodeIdOf(adjacency.system) === node,
    );
  }

  /** With an acknowledgment, it goes out beside the regular ones. */
  sendHello(acknowledgment?: RestartSignal): void {
    const { helloInterval, helloMultiplier } = this.circuit.config;
    const { restart, host } = this.isis;
    this.transmit(
      restart.announcement?.holdingTimeOn(this) ?? helloInterval * helloMultiplier,
      acknowledgment ?? restart.signalOn(this),
    );
    if (!acknowledgment) this.helloTimer.start(seconds(helloInterval) * (1 - JITTER * host.random()));
  }

  /** A Hello that knows no neighbor ends every adjacency at once. */
  sayGoodbye(reason: string): void {
    this.close(reason);
    this.transmit(1, undefined);
  }

  receive(received: Hello & Envelope, mac: Mac): void {
    const hello = received.restart && !isValidSignal(received.restart) ? { ...received, restart: undefined } : received;
    const levels = this.levelsSharedWith(hello);
    let known = this.adjacencies.get(this.keyOf(mac));
    if (known && (known.system !== hello.source || String(known.levels) !== String(levels))) {
      this.remove(known, "its system id, area or level has changed");
      known = undefined;
    }
    if ("reason" in levels) {
      this.circuit.refuse(mac, levels);
      return;
    }
    const asksRestart = ((hello.restart?.flags ?? 0) & RestartFlag.rr) !== 0;
    const isKept = known?.isUp && asksRestart && this.isis.helper.enabled; // RFC 8706 §3.2.1
    const state = isKept ? "up" : this.stateAfter(hello, known);
    if (typeof state !== "string") this.circuit.refuse(mac, state);
    else if (!known && this.adjacencies.size >= MOST_NEIGHBORS)
      this.circuit.refuse(mac, {
        reason: "too-many-neighbors",
        detail: `${MOST_NEIGHBORS} neighbors are the limit of one LAN`,
      });
    else if (state === "down")
      this.sendHello(); // it still holds an adjacency that we have lost
    else this.accept(known ?? this.add(hello.source, mac, levels), hello, mac, state, asksRestart);
  }

  add(system: string, mac: Mac, levels: readonly LevelNumber[]): Adjacency {
    const adjacency = new Adjacency(this, system, mac, levels);
    this.adjacencies.set(this.keyOf(mac), adjacency);
    return adjacency;
  }

  remove(adjacency: Adjacency, reason: string): void {
    if (adjacency.state === "down") return;
    this.forget(adjacency, reason);
    this.changed();
    this.helloTimer.within(0);
  }

  close(reason: string): void {
    for (const adjacency of this.adjacencies.values()) this.forget(adjacency, reason);
    for (const flooder of this.flooders.values()) flooder.reset();
    this.acquisition?.stop();
    this.acquisition = undefined;
    this.helloTimer.stop();
  }

  private forget(adjacency: Adjacency, reason: string): void {
    this.adjacencies.delete(this.keyOf(adjacency.mac));
    adjacency.holdTimer.stop();
    adjacency.moveTo("down", reason);
  }

  private accept(
    adjacency: Adjacency,
    hello: Hello & Envelope,
    mac: Mac,
    state: AdjacencyState,
    asksRestart: boolean,
  ): void {
    const { wasUp, moved } = { wasUp: adjacency.isUp, moved: state !== adjacency.state };
    const wasSuppressed = adjacency.suppressed;
    adjacency.mac = mac;
    const learned = adjacency.learn(hello, asksRestart);
    if (moved) adjacency.moveTo(state, state === "up" ? "it hears us" : "it no longer hears us");
    else if (!adjacency.isUp) this.suspectMtu(adjacency, hello);
    this.isis.helper.heard(adjacency, hello, wasUp);
    this.isis.restart.heard(adjacency, hello);
    const elected = (moved || learned || wasSuppressed !== adjacency.suppressed) && this.changed();
    // Each restart request has a helper send its whole database, so none is repeated without need.
    if ((moved || elected) && !(this.acquisition?.isRequesting && adjacency.isUp)) this.sendHello();
    if (moved && adjacency.isUp) this.cameUp(adjacency);
  }

  private changed(): boolean {
    for (const [level, flooder] of this.flooders) if (this.upAt(level).length === 0) flooder.reset();
    this.isis.adjacencyChange();
    return this.elect();
  }

  /** ISO 10589 §8.2.5.2 and §8.4.2: level 1 needs a common area too. */
  private levelsSharedWith(hello: Hello): LevelNumber[] | Refusal {
    const common = this.levels.filter((level) => hello.levels.includes(level));
    const usable = common.filter((level) => level === 2 || hello.areas.includes(this.isis.area));
    if (usable.length > 0) return usable;
    if (common.length === 0)
      return {
        reason: "level",
        detail: `it runs ${nameOfLevels(hello.levels)}, and we run ${nameOfLevels(this.levels)}`,
      };
    return {
      reason: "area",
      detail: `its area is ${hello.areas.map(formatArea).join(", ") || "missing"}, and ours is ${formatArea(this.isis.area)}`,
    };
  }

  /** A neighbor with a smaller MTU never gets our Hellos, so only we can tell what is wrong. */
  private suspectMtu({ mac, stateSince }: Adjacency, { bytes }: Envelope): void {
    const { config, room } = this.circuit;
    const hasLasted = this.isis.host.clock.now() - stateSince > seconds(config.helloInterval);
    if (!config.helloPadding || !hasLasted || bytes.length < SURELY_PADDED || bytes.length >= room - 1) return;
    const detail = `it does not hear us; its MTU seems to be ${bytes.length + LLC_LENGTH}, and ours is ${room + LLC_LENGTH}`;
    this.circuit.refuse(mac, { reason: "mtu", detail });
  }

  private transmit(holdingTime: number, restart: RestartSignal | undefined): void {
    const { circuit, isis } = this;
    const { config, ipv4Addresses, ipv6Addresses } = circuit;
    const hello: Hello = {
      type: "hello",
      levels: circuit.levels,
      source: isis.systemId,
      holdingTime,
      protocols: circuit.families.map((family) => Nlpid[family]),
      areas: [isis.area],
      ipv4Addresses,
      ipv6Addresses,
      restart,
      ...this.greeting(),
    };
    const key = signingKey(isis, config.authentication, circuit.name);
    circuit.send("hello", hello.lan?.level ?? 1, encodeHello(hello, key, config.helloPadding ? circuit.room : 0));
  }
}
