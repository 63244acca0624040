import { type NodeId, nodeIdOf, pseudonodeOf } from "../../../lib/codec/isis/ids.ts";
import { type IsReach, MAX_LINK_METRIC } from "../../../lib/codec/isis/lsp-content.ts";
import { LspFlag } from "../../../lib/codec/isis/pdu.ts";
import type { NextHops } from "../../../lib/fib/next-hops.ts";
import { firstHops } from "../../../lib/graph/first-hops.ts";
import { Graph, type Vertex } from "../../../lib/graph/graph.ts";
import { type ShortestPaths, shortestPaths } from "../../../lib/graph/shortest-paths.ts";
import type { Family } from "../../../lib/net/address.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Level } from "../level.ts";
import type { Lsp } from "../lsp.ts";
import { type OwnLink, ownLinks, ownPseudonodes } from "../origination/describe.ts";

/** A router or a pseudonode. */
export interface Node {
  readonly id: NodeId;
  /** Its live fragments, led by fragment 0. They hold its prefixes. */
  readonly lsps: readonly Lsp[];
  readonly links: readonly IsReach[];
}

export type IsisVertex = Vertex<Node, IsReach>;

const linksIn = (lsps: readonly Lsp[]): readonly IsReach[] =>
  (lsps.length === 1 && lsps[0]?.content.neighbors) || lsps.flatMap(({ content }) => content.neighbors);

/** One level's database as a graph, and our shortest paths through it (ISO 10589 §7.2). */
export class Topology {
  readonly graph = new Graph<Node, IsReach>();
  readonly vertices = new Map<NodeId, IsisVertex>();
  readonly root: IsisVertex;
  private shortest: ShortestPaths<Node, IsReach> | undefined;

  /** Our own links come from the adjacencies, which our LSPs may lag behind. */
  constructor(readonly level: Level) {
    this.root = this.addNode(nodeIdOf(level.isis.systemId), ownLinks(level));
    for (const [id, members] of ownPseudonodes(level)) this.addNode(id, members);
  }

  get paths(): ShortestPaths<Node, IsReach> {
    this.shortest ??= shortestPaths(this.graph, this.root);
    return this.shortest;
  }

  *build(): Steps {
    const { database, isis } = this.level;
    yield* inSteps(database.nodes(), (id) => {
      const lsps = isis.owns(id) ? [] : database.fragmentsOf(id);
      if (lsps.length > 0) this.addNode(id, linksIn(lsps), lsps);
    });
    const { vertices } = this.graph;
    const namedBy = vertices.map((): number[] => []);
    yield* inSteps(vertices, ({ node, index }) => {
      for (const link of node.links) namedBy[this.vertices.get(link.node)?.index ?? -1]?.push(index);
    });
    // A link counts only if its far end names the near one too (§7.2.8.2).
    const lastNamed = new Int32Array(vertices.length).fill(-1);
    yield* inSteps(vertices, (from) => {
      for (const index of namedBy[from.index] ?? []) lastNamed[index] = from.index;
      for (const link of from.node.links) {
        const to = this.vertices.get(link.node);
        if (to && lastNamed[to.index] === from.index && link.metric < MAX_LINK_METRIC)
          this.graph.addEdge(from, to, link.metric, link);
      }
    });
  }

  /** Both families share one topology (RFC 5308), and differ only in their gateways. */
  firstHops(family: Family): Map<IsisVertex, NextHops> {
    return firstHops(this.paths, (out, across = out) =>
      (out.label as OwnLink).channel
        .usableTo(across.to.node.id, this.level.number)
        .flatMap((adjacency) => adjacency.nextHops(family)),
    );
  }

  private addNode(id: NodeId, links: readonly IsReach[], lsps = this.level.database.fragmentsOf(id)): IsisVertex {
    const isNetwork = pseudonodeOf(id) !== 0;
    const transit = isNetwork || ((lsps[0]?.flags ?? 0) & LspFlag.overload) === 0;
    const vertex = this.graph.addVertex({ id, lsps, links }, { isNetwork, transit });
    this.vertices.set(id, vertex);
    return vertex;
  }
}
