import type { Edge, Graph, Vertex } from "./graph.ts";
import { Heap } from "./heap.ts";

/** Every shortest path from one root. */
export interface ShortestPaths<Node, Label> {
  /** The vertices reached, each after all of its parents. The root is first. */
  readonly order: readonly Vertex<Node, Label>[];
  /** Infinite for a vertex that was not reached. */
  distanceTo(vertex: Vertex<Node, Label>): number;
  /** The last edge of each shortest path to the vertex. */
  parentsOf(vertex: Vertex<Node, Label>): readonly Edge<Node, Label>[];
}

export interface Candidate<Node, Label> {
  readonly vertex: Vertex<Node, Label>;
  readonly distance: number;
}

/** Networks go before routers at the same distance, or equal-cost paths are missed (RFC 2328 §16.1, step 3). */
const nearer = (a: Candidate<unknown, unknown>, b: Candidate<unknown, unknown>): boolean =>
  a.distance < b.distance || (a.distance === b.distance && a.vertex.isNetwork && !b.vertex.isNetwork);

/** Dijkstra's algorithm, over the edges that are `usable`. */
export const shortestPaths = <Node, Label>(
  graph: Graph<Node, Label>,
  root: Vertex<Node, Label>,
  usable?: (edge: Edge<Node, Label>) => boolean,
): ShortestPaths<Node, Label> => shortestPathsFrom(graph, [{ vertex: root, distance: 0 }], usable);

/** From the nearest of several roots, each of which begins at a distance of its own. */
export function shortestPathsFrom<Node, Label>(
  graph: Graph<Node, Label>,
  roots: readonly Candidate<Node, Label>[],
  usable: (edge: Edge<Node, Label>) => boolean = () => true,
): ShortestPaths<Node, Label> {
  const distances = new Float64Array(graph.vertices.length).fill(Number.POSITIVE_INFINITY);
  const settled = new Uint8Array(graph.vertices.length);
  const parents = new Array<Edge<Node, Label>[] | undefined>(graph.vertices.length);
  const order: Vertex<Node, Label>[] = [];
  const distanceTo = (vertex: Vertex<Node, Label>): number => distances[vertex.index] ?? Number.POSITIVE_INFINITY;
  const candidates = new Heap<Candidate<Node, Label>>(nearer);

  for (const root of roots) {
    distances[root.vertex.index] = Math.min(root.distance, distanceTo(root.vertex));
    candidates.push(root);
  }
  for (let next = candidates.pop(); next; next = candidates.pop()) {
    const { vertex } = next;
    if (settled[vertex.index]) continue;
    settled[vertex.index] = 1;
    order.push(vertex);
    if (!vertex.transit && parents[vertex.index]) continue;
    for (const edge of vertex.outgoing) {
      const distance = next.distance + edge.cost;
      if (settled[edge.to.index] || distance > distanceTo(edge.to) || !usable(edge)) continue;
      if (distance < distanceTo(edge.to)) {
        distances[edge.to.index] = distance;
        parents[edge.to.index] = [];
        candidates.push({ vertex: edge.to, distance });
      }
      parents[edge.to.index]?.push(edge);
    }
  }
  return { order, distanceTo, parentsOf: (vertex) => parents[vertex.index] ?? [] };
}
