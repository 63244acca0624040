import { type Edge, Graph, type Vertex } from "../graph/graph.ts";
import { shortestPaths } from "../graph/shortest-paths.ts";
import type { Ipv4 } from "../net/address.ts";
import type { TeLink, TeTopology } from "./feeds.ts";

/** Masks of administrative groups (RFC 3209 §4.7.4). */
export interface Affinities {
  readonly excludeAny: number;
  readonly includeAny: number;
  readonly includeAll: number;
}

export const suits = (groups: number, { excludeAny, includeAny, includeAll }: Affinities): boolean =>
  (groups & excludeAny) === 0 && (includeAny === 0 || (groups & includeAny) !== 0) && (~groups & includeAll) === 0;

interface Step {
  /** Absent from a LAN to one of its routers. */
  readonly link?: TeLink;
  /** The address that it arrives at. Absent from a router to a LAN. */
  readonly arrival?: Ipv4;
}

/** A router's Node-ID, or nothing for a LAN. */
type Node = Ipv4 | undefined;

/** What the IGPs know of traffic engineering, as one graph. Routers are told apart by their Node-IDs. */
export class TeDatabase {
  private readonly graph = new Graph<Node, Step>();
  private readonly routers = new Map<Ipv4, Vertex<Node, Step>>();
  private readonly owners = new Map<Ipv4, Vertex<Node, Step>>();

  constructor(topologies: Iterable<TeTopology>) {
    for (const topology of topologies) this.add(topology);
  }

  /** The Node-ID of the router that has this address. */
  nodeIdOf(address: Ipv4): Ipv4 | undefined {
    return this.vertexOf(address)?.node;
  }

  addressesOf(nodeId: Ipv4): Ipv4[] {
    return this.routers.get(nodeId)?.incoming.flatMap(({ label }) => label.arrival ?? []) ?? [];
  }

  *links(): Iterable<{ router: Ipv4; link: TeLink }> {
    for (const [router, { outgoing }] of this.routers) {
      for (const { label } of outgoing) if (label.link) yield { router, link: label.link };
    }
  }

  /**
   * Constrained SPF: the address that each hop arrives at, on a cheapest path over the links that are `usable`. That is
   * told whether the link is in the `current` path, which also wins a tie.
   */
  pathBetween(
    from: Ipv4,
    to: Ipv4,
    current: readonly Ipv4[],
    usable: (link: TeLink, isCurrent: boolean) => boolean,
  ): Ipv4[] | undefined {
    const [root, target] = [this.vertexOf(from), this.vertexOf(to)];
    if (!root || !target) return undefined;
    const visited = [root, ...current.map((address) => this.vertexOf(address))];
    const isCurrent = (edge: Edge<Node, Step>): boolean => {
      if (edge.from.isNetwork) return current.includes(edge.label.arrival ?? 0);
      const next = current[visited.indexOf(edge.from)];
      return (edge.to.isNetwork ? edge.to.outgoing : [edge]).some(({ label }) => label.arrival === next);
    };
    const paths = shortestPaths(
      this.graph,
      root,
      (edge) => !edge.label.link || usable(edge.label.link, isCurrent(edge)),
    );
    const hops: Ipv4[] = [];
    for (let vertex = target; vertex !== root; ) {
      const parents = paths.parentsOf(vertex);
      const edge = parents.find(isCurrent) ?? parents[0];
      if (!edge) return undefined;
      if (edge.label.arrival !== undefined) hops.unshift(edge.label.arrival);
      vertex = edge.from;
    }
    return hops;
  }

  private vertexOf(address: Ipv4): Vertex<Node, Step> | undefined {
    return this.routers.get(address) ?? this.owners.get(address);
  }

  private add({ routers, links }: TeTopology): void {
    const { graph } = this;
    const named = new Map<string, Vertex<Node, Step>>();
    for (const { name, address, transit } of routers) {
      const vertex = this.routers.get(address) ?? graph.addVertex(address, { transit });
      this.routers.set(address, vertex);
      named.set(name, vertex);
    }
    const pairs = new Set(links.map(({ from, to }) => `${from}>${to}`));
    for (const link of links) {
      if (link.lan && !named.has(link.to)) named.set(link.to, graph.addVertex(undefined, { isNetwork: true }));
      const [from, to] = [named.get(link.from), named.get(link.to)];
      if (!from || !to) continue;
      this.owners.set(link.local, from);
      if (link.lan) {
        graph.addEdge(from, to, link.metric, { link });
        graph.addEdge(to, from, 0, { arrival: link.local });
      } else if (pairs.has(`${link.to}>${link.from}`)) {
        graph.addEdge(from, to, link.metric, { link, arrival: link.remote ?? to.node });
      }
    }
  }
}
