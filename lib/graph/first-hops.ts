import { mergeNextHops, type NextHop, type NextHops, nextHops } from "../fib/next-hops.ts";
import type { Edge, Vertex } from "./graph.ts";
import type { ShortestPaths } from "./shortest-paths.ts";

/**
 * Turns the start of a path into next hops. `out` leaves the root. Where it leads to a network, `across` goes on from
 * there to a router, and is absent when the network itself is the destination.
 */
export type ResolveHop<Node, Label> = (out: Edge<Node, Label>, across?: Edge<Node, Label>) => readonly NextHop[];

/** The next hops from the root to each vertex that has any (RFC 2328 §16.1.1). */
export function firstHops<Node, Label>(
  paths: ShortestPaths<Node, Label>,
  resolve: ResolveHop<Node, Label>,
): Map<Vertex<Node, Label>, NextHops> {
  const [root] = paths.order;
  const found = new Map<Vertex<Node, Label>, NextHops>();
  const through = (edge: Edge<Node, Label>): NextHops | undefined => {
    if (edge.from === root) return nextHops(resolve(edge));
    const entries = edge.from.isNetwork ? paths.parentsOf(edge.from) : [];
    if (!entries.some(({ from }) => from === root)) return found.get(edge.from);
    return nextHops(
      entries.flatMap((entry) => (entry.from === root ? resolve(entry, edge) : (found.get(entry.from) ?? []))),
    );
  };
  for (const vertex of paths.order) {
    let hops: NextHops | undefined;
    for (const edge of paths.parentsOf(vertex)) {
      const more = through(edge);
      if (more?.length) hops = hops ? mergeNextHops(hops, more) : more;
    }
    if (hops) found.set(vertex, hops);
  }
  return found;
}
