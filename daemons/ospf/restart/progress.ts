/** How far a restart has come, judged by the LSAs from before it (RFC 3623 §2.2). */

import { formatAddress } from "../../../lib/net/address.ts";
import { runToEnd } from "../../../lib/time/job.ts";
import type { Area } from "../area.ts";
import type { Interface } from "../interface.ts";
import type { Neighbor } from "../neighbor.ts";
import type { Node, NodeKey, NodeLink } from "../version.ts";

export interface Failure {
  readonly outcome: "inconsistent-lsa" | "neighbor-lost" | "interface-down";
  readonly detail: string;
}

export type Progress = "done" | "waiting" | Failure;

export interface Evidence {
  /** Whether a neighbor that is not on the interface now may still turn up. */
  readonly mayStillHear: (iface: Interface) => boolean;
  /** Whether its router-LSA lists us only because it has taken us out and has just put us back. */
  readonly hadDroppedUs: (neighbor: Neighbor) => boolean;
  /** Whether the interface had an adjacency, as far as we know. */
  readonly mayHaveBeenAdjacent: (iface: Interface) => boolean;
}

export function overall(parts: readonly Progress[]): Progress {
  return parts.find((part) => typeof part === "object") ?? (parts.includes("waiting") ? "waiting" : "done");
}

const inconsistent = (detail: string): Failure => ({ outcome: "inconsistent-lsa", detail });

const linksTo = (node: Node | undefined, key: NodeKey): NodeLink[] =>
  node?.links.filter(({ target }) => target === key) ?? [];

class AreaProgress {
  private readonly nodes: Map<NodeKey, Node>;
  private readonly routerId: number;
  /** One neighbor has given us the whole database, so an LSA that we lack does not exist. */
  private readonly synchronized: boolean;

  constructor(
    private readonly area: Area,
    private readonly evidence: Evidence,
  ) {
    this.routerId = area.ospf.routerId;
    this.nodes = new Map(runToEnd(area.ospf.version.nodes(area)).map((node) => [node.key, node]));
    this.synchronized = area.hasAdjacency;
  }

  judge(): Progress {
    const self = this.nodes.get(this.routerId);
    if (self) return overall(self.links.map((link) => this.ofLink(self, link)));
    const expected = this.area.interfaces.filter(this.evidence.mayHaveBeenAdjacent);
    if (expected.length === 0) return "done";
    if (this.synchronized) return inconsistent(`our neighbors in area ${this.area.name} do not have our router-LSA`);
    if (expected.some((iface) => this.evidence.mayStillHear(iface) || iface.neighbors.size > 0)) return "waiting";
    return { outcome: "neighbor-lost", detail: `no neighbor in area ${this.area.name} has answered` };
  }

  private ofLink(self: Node, link: NodeLink): Progress {
    const { version } = this.area.ospf;
    const candidates = this.area.interfaces.filter((candidate) =>
      link.kind === "virtual"
        ? candidate.virtual?.neighborId === link.target
        : !candidate.virtual && candidate.attachment?.passive === false && version.linkData(candidate) === link.local,
    );
    // Tunnels may share their local address.
    const hasTarget = ({ neighbors }: Interface): boolean =>
      [...neighbors.values()].some(({ id }) => id === link.target);
    const iface = candidates.find(hasTarget) ?? candidates[0];
    if (!iface)
      return {
        outcome: "interface-down",
        detail: `an interface that had an adjacency in area ${this.area.name} is gone`,
      };
    const far = this.nodes.get(link.target);
    if (link.kind !== "transit")
      return this.ofNeighbor(iface, link.target as number, self.key, linksTo(self, link.target).length);
    if (linksTo(far, self.key).length === 0) {
      return far || this.synchronized ? inconsistent(`the network-LSA of ${iface.name} does not list us`) : "waiting";
    }
    const { key, routerId: designated, links } = far as Node;
    const adjacent = designated === this.routerId ? links.map(({ target }) => target as number) : [designated];
    return overall(adjacent.filter((id) => id !== this.routerId).map((id) => this.ofNeighbor(iface, id, key, 1)));
  }

  /** The neighbor's router-LSA must still have `count` links to `target`, and the neighbor must be Full. */
  private ofNeighbor(iface: Interface, id: number, target: NodeKey, count: number): Progress {
    const name = `${formatAddress(id)} on ${iface.name}`;
    const neighbor = [...iface.neighbors.values()].find((candidate) => candidate.id === id);
    const node = this.nodes.get(id);
    if (node ? linksTo(node, target).length < count : neighbor?.state === "full") {
      // In OSPFv3 the link may be in another of its router-LSAs, which has yet to come.
      const mayBeElsewhere = this.area.ospf.version.family === 6 && !this.synchronized;
      return mayBeElsewhere ? "waiting" : inconsistent(`${name} no longer lists its link to us`);
    }
    if (neighbor?.state === "full")
      return this.evidence.hadDroppedUs(neighbor) ? inconsistent(`${name} did not keep its link to us`) : "done";
    return neighbor || this.evidence.mayStillHear(iface)
      ? "waiting"
      : { outcome: "neighbor-lost", detail: `${name} does not answer` };
  }
}

export const progressIn = (area: Area, evidence: Evidence): Progress => new AreaProgress(area, evidence).judge();
