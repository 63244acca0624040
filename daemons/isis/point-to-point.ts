import { formatId, type LevelNumber, type NodeId, nodeIdOf } from "../../lib/codec/isis/ids.ts";
import type { Hello } from "../../lib/codec/isis/pdu.ts";
import type { AdjacencyState } from "../../lib/codec/isis/tlvs.ts";
import type { Adjacency } from "./adjacency.ts";
import { Channel, type Greeting } from "./channel.ts";
import type { Refusal } from "./drops.ts";

const THE_NEIGHBOR = "";

/** RFC 5303 §3.2: by our state, and then by the one received. */
const THREE_WAY: Readonly<Record<AdjacencyState, Readonly<Record<AdjacencyState, AdjacencyState>>>> = {
  down: { down: "initializing", initializing: "up", up: "down" },
  initializing: { down: "initializing", initializing: "up", up: "up" },
  up: { down: "initializing", initializing: "up", up: "up" },
};

/** A point-to-point circuit, with the three-way handshake. */
export class PointToPoint extends Channel {
  adjacencyAt(): Adjacency | undefined {
    return this.adjacencies.get(THE_NEIGHBOR);
  }

  farEnd(level: LevelNumber): NodeId | undefined {
    const adjacency = this.adjacencyAt();
    return adjacency?.isUsableAt(level) ? nodeIdOf(adjacency.system) : undefined;
  }

  elect(): boolean {
    return false;
  }

  protected keyOf(): string {
    return THE_NEIGHBOR;
  }

  protected greeting(): Greeting {
    const adjacency = this.adjacencyAt();
    const neighborCircuit = adjacency?.traits.circuitId;
    const neighbor = neighborCircuit === undefined ? undefined : adjacency?.system;
    return { lanNeighbors: [], threeWay: { state: this.state, circuit: this.circuitId, neighbor, neighborCircuit } };
  }

  protected stateAfter({ threeWay }: Hello): AdjacencyState | Refusal {
    if (!threeWay) return "up";
    const { systemId } = this.isis;
    const { state, neighbor = systemId, neighborCircuit = this.circuitId } = threeWay;
    if (neighbor === systemId && neighborCircuit === this.circuitId) return THREE_WAY[this.state][state];
    if (neighbor === systemId && this.acquisition?.isReacquiring) return "initializing"; // RFC 8706 §3.3.1
    const detail = `it answers circuit ${neighborCircuit} of ${formatId(neighbor)}, and this is circuit ${this.circuitId} of ${formatId(systemId)}`;
    return { reason: "three-way", detail };
  }

  protected cameUp({ levels }: Adjacency): void {
    for (const level of levels) this.flooders.get(level)?.introduce();
  }

  /** The interface's index is unique, and outlives the daemon. */
  private get circuitId(): number | undefined {
    return this.circuit.link?.index;
  }

  /** A restarting router begins in Initializing, so that an acknowledgment brings it Up (RFC 8706 §3.3.1). */
  private get state(): AdjacencyState {
    return this.adjacencyAt()?.state ?? (this.acquisition?.isReacquiring ? "initializing" : "down");
  }
}
