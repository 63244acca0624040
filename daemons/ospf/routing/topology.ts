import { Graph, type Vertex } from "../../../lib/graph/graph.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Area } from "../area.ts";
import type { Node, NodeKey, NodeLink } from "../version.ts";

export type AreaVertex = Vertex<Node, NodeLink>;

/** An area's routers and transit networks, joined by the links that both ends report (RFC 2328 §16.1, step 2b). */
export class Topology extends Graph<Node, NodeLink> {
  readonly byKey = new Map<NodeKey, AreaVertex>();

  static *of(area: Area): Steps<Topology> {
    const topology = new Topology();
    yield* topology.add(yield* area.ospf.version.nodes(area));
    return topology;
  }

  private *add(nodes: readonly Node[]): Steps {
    const targets = new Map<NodeKey, Set<NodeKey>>();
    yield* inSteps(nodes, (node) => {
      this.byKey.set(
        node.key,
        this.addVertex(node, { isNetwork: typeof node.key === "string", transit: node.transit }),
      );
      targets.set(node.key, new Set(node.links.map(({ target }) => target)));
    });
    yield* inSteps(this.vertices, (from) => {
      for (const link of from.node.links) {
        const to = this.byKey.get(link.target);
        if (to && to !== from && targets.get(link.target)?.has(from.node.key)) this.addEdge(from, to, link.cost, link);
      }
    });
  }
}
