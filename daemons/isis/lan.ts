import { formatId, type LevelNumber, type NodeId, nodeIdOf, pseudonodeOf, systemOf } from "../../lib/codec/isis/ids.ts";
import type { Hello } from "../../lib/codec/isis/pdu.ts";
import type { AdjacencyState } from "../../lib/codec/isis/tlvs.ts";
import type { Mac } from "../../lib/net/llc-socket.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Adjacency } from "./adjacency.ts";
import { Channel, type Greeting, JITTER } from "./channel.ts";
import type { Circuit } from "./circuit.ts";

/** Lets a new neighbor's adjacency come up at its end too, before we describe the database to it. */
const FIRST_CSNP_DELAY = 50;

/** The pseudonode number that a circuit had before a restart, or else one that no other has or had. 0 if none is left. */
export function freePseudonode({ isis, name }: Circuit): number {
  const recalled = isis.restart.recalledPseudonodes();
  const taken = new Set(isis.circuits.map(({ pseudonode }) => pseudonode));
  const former = recalled.get(name);
  if (former && !taken.has(former)) return former;
  for (const number of recalled.values()) taken.add(number);
  for (let number = 1; number <= 255; number++) if (!taken.has(number)) return number;
  return 0;
}

/** One level of a broadcast circuit (ISO 10589 §8.4). */
export class Lan extends Channel {
  /** The designated router's name for the LAN, once it is known. */
  lanId: NodeId | undefined;
  private readonly csnpTimer: Timer;

  constructor(
    circuit: Circuit,
    readonly level: LevelNumber,
  ) {
    super(circuit, [level]);
    this.csnpTimer = new Timer(this.isis.host.clock, () => this.describeDatabase());
  }

  get isDesignated(): boolean {
    return this.lanId !== undefined && this.isis.owns(this.lanId);
  }

  adjacencyAt(mac: Mac): Adjacency | undefined {
    return this.adjacencies.get(mac);
  }

  farEnd(): NodeId | undefined {
    return this.lanId;
  }

  /** Which of these neighbors beats both the others and us, by priority and then by address (§8.4.5). */
  strongestOf(neighbors: readonly Adjacency[]): Adjacency | undefined {
    let best = { priority: this.circuit.config.priority, mac: this.circuit.link?.mac ?? "" };
    let strongest: Adjacency | undefined;
    for (const neighbor of neighbors) {
      const { mac, traits } = neighbor;
      if (traits.priority < best.priority || (traits.priority === best.priority && mac < best.mac)) continue;
      best = { priority: traits.priority, mac };
      strongest = neighbor;
    }
    return strongest;
  }

  /** A restarting router does not know all its neighbors yet, so it keeps the LAN id from before. */
  elect(): boolean {
    if (this.isis.restart.isReacquiring) return false;
    const lanId = this.electedId();
    if (lanId === this.lanId) return false;
    const fields = { interface: this.circuit.name, isisLevel: this.level };
    if (lanId)
      this.isis.host.log.info(
        fields,
        `The level-${this.level} designated router of ${fields.interface} is ${formatId(systemOf(lanId))}.`,
      );
    this.adopt(lanId);
    return true;
  }

  adopt(lanId: NodeId | undefined): void {
    const { circuit, isis } = this;
    this.lanId = lanId;
    if (lanId && this.isDesignated) {
      const holder = isis.circuits.find(({ pseudonode }) => pseudonode === pseudonodeOf(lanId));
      if (holder) holder.pseudonode = circuit.pseudonode; // only after a restart without a record is that another
      circuit.pseudonode = pseudonodeOf(lanId);
    }
    this.csnpTimer.start(FIRST_CSNP_DELAY);
    isis.adjacencyChange();
  }

  override close(reason: string): void {
    super.close(reason);
    this.csnpTimer.stop();
  }

  protected keyOf(mac: Mac): string {
    return mac;
  }

  protected greeting(): Greeting {
    const lan = { level: this.level, priority: this.circuit.config.priority, id: this.lanId ?? this.ownId };
    return { lan, lanNeighbors: [...this.adjacencies.keys()], threeWay: undefined };
  }

  protected stateAfter({ lanNeighbors }: Hello): AdjacencyState {
    return lanNeighbors.includes(this.circuit.link?.mac ?? "") ? "up" : "initializing";
  }

  protected cameUp(): void {
    if (this.isis.restart.isStarting) this.flooders.get(this.level)?.sendOwnFirstFragment();
    this.csnpTimer.within(FIRST_CSNP_DELAY);
  }

  private get ownId(): NodeId {
    return nodeIdOf(this.isis.systemId, this.circuit.pseudonode);
  }

  private electedId(): NodeId | undefined {
    const neighbors = this.upAt(this.level);
    if (neighbors.length === 0) return undefined;
    const winner = this.strongestOf(neighbors);
    if (!winner) return this.ownId;
    const { lanId } = winner.traits;
    return lanId && systemOf(lanId) === winner.system && pseudonodeOf(lanId) !== 0 ? lanId : undefined;
  }

  private describeDatabase(): void {
    if (!this.isDesignated) return;
    this.flooders.get(this.level)?.sendCsnps();
    this.csnpTimer.start(seconds(this.circuit.config.csnpInterval) * (1 - JITTER * this.isis.host.random()));
  }
}
