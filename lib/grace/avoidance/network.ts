import { Graph, type Vertex } from "../../graph/graph.ts";
import { type ShortestPaths, shortestPaths, shortestPathsFrom } from "../../graph/shortest-paths.ts";
import { inSteps, type Steps } from "../../time/job.ts";

/** One router can send straight to another. A LAN is an arc between each two of its routers. */
export interface Arc {
  readonly from: string;
  readonly to: string;
  readonly cost: number;
}

/** A router where packets for a destination arrive, or leave the area, and the cost that it advertises. */
export interface Exit {
  readonly router: string;
  readonly cost: number;
}

export type Router = Vertex<string, undefined>;

/** Destinations with equal signatures are routed alike. */
export const signatureOf = (exits: readonly Exit[]): string =>
  exits
    .map(({ router, cost }) => `${router}:${cost}`)
    .sort()
    .join();

/** How every router forwards to one destination by shortest paths: the destination graph, with equal costs. */
export interface Forwarding {
  isExit(router: Router): boolean;
  distanceFrom(router: Router): number;
  /** Empty at an exit, and where there is no route. */
  nextFrom(router: Router): readonly Router[];
}

/** An area as loop avoidance sees it: routers and arcs, whatever the protocol. */
export class Network {
  readonly graph = new Graph<string, undefined>();
  /** The same routers, at the same indexes, with each arc turned round. */
  private readonly reversed = new Graph<string, undefined>();
  private readonly byName = new Map<string, Router>();
  private readonly trees = new Map<Router, ShortestPaths<string, undefined>>();

  private readonly firstHops = new Map<Router, Map<Router, Router[]>>();

  /** Paths do not cross a router that is `overloaded`. */
  constructor(
    readonly arcs: readonly Arc[],
    readonly overloaded: readonly string[] = [],
  ) {
    for (const { from, to, cost } of arcs) {
      const [tail, head] = [this.add(from), this.add(to)];
      this.graph.addEdge(tail, head, cost, undefined);
      this.reversed.addEdge(this.mirror(head), this.mirror(tail), cost, undefined);
    }
  }

  get routers(): readonly Router[] {
    return this.graph.vertices;
  }

  router(name: string): Router | undefined {
    return this.byName.get(name);
  }

  treeOf(root: Router): ShortestPaths<string, undefined> {
    const tree = this.trees.get(root) ?? shortestPaths(this.graph, root);
    this.trees.set(root, tree);
    return tree;
  }

  distance(from: Router, exits: readonly Exit[]): number {
    const tree = this.treeOf(from);
    let least = Number.POSITIVE_INFINITY;
    for (const { router, cost } of exits) {
      const exit = this.router(router);
      if (exit) least = Math.min(least, tree.distanceTo(exit) + cost);
    }
    return least;
  }

  /** The neighbors that a router sends to, for these exits. */
  nextHops(from: Router, exits: readonly Exit[]): Set<Router> {
    const tree = this.treeOf(from);
    const firsts = this.firstHops.get(from) ?? new Map<Router, Router[]>();
    for (const router of firsts.size > 0 ? [] : tree.order) {
      firsts.set(router, [
        ...new Set(
          tree.parentsOf(router).flatMap((edge) => (edge.from === from ? router : (firsts.get(edge.from) ?? []))),
        ),
      ]);
    }
    this.firstHops.set(from, firsts);
    const least = this.distance(from, exits);
    const nearest = exits.flatMap(({ router: name, cost }) =>
      [this.router(name) ?? []].flat().filter((exit) => tree.distanceTo(exit) + cost === least),
    );
    return new Set(nearest.flatMap((exit) => firsts.get(exit) ?? []));
  }

  towards(exits: readonly Exit[]): Forwarding {
    const seeds = exits.flatMap(({ router, cost }) => {
      const exit = this.router(router);
      return exit ? [{ vertex: this.mirror(exit), distance: cost }] : [];
    });
    const paths = shortestPathsFrom(this.reversed, seeds);
    const exitIndexes = new Set(seeds.map(({ vertex }) => vertex.index));
    const next = this.routers.map((router) =>
      exitIndexes.has(router.index)
        ? []
        : paths.parentsOf(router).map(({ from }) => this.routers[from.index] as Router),
    );
    return {
      isExit: (router) => exitIndexes.has(router.index),
      distanceFrom: (router) => paths.distanceTo(router),
      nextFrom: (router) => next[router.index] ?? [],
    };
  }

  /** The routers that flooding reaches from `start` while `silent` floods nothing. */
  component(start: Router, silent?: Router): Set<Router> {
    const found = new Set([start]);
    for (const router of found) for (const { to } of router.outgoing) if (to !== silent) found.add(to);
    return found;
  }

  private add(name: string): Router {
    let router = this.byName.get(name);
    if (!router) {
      const options = { transit: !this.overloaded.includes(name) };
      router = this.graph.addVertex(name, options);
      this.reversed.addVertex(name, options);
      this.byName.set(name, router);
    }
    return router;
  }

  private mirror(router: Router): Router {
    return this.reversed.vertices[router.index] as Router;
  }
}

/** Takes the LANs out of a protocol's graph. */
export function* networkOf<Node, Label>(graph: Graph<Node, Label>, nameOf: (node: Node) => string): Steps<Network> {
  const routers = graph.vertices.filter(({ isNetwork }) => !isNetwork);
  const arcs: Arc[] = [];
  yield* inSteps(routers, (router) => {
    for (const { to, cost } of router.outgoing) {
      for (const end of to.isNetwork ? to.outgoing.map((across) => across.to) : [to])
        if (end !== router && !end.isNetwork) arcs.push({ from: nameOf(router.node), to: nameOf(end.node), cost });
    }
  });
  return new Network(
    arcs,
    routers.filter(({ transit }) => !transit).map(({ node }) => nameOf(node)),
  );
}

/** The exits for a prefix that a vertex advertises. A LAN's are the routers on it. */
export function exitsAt<Node, Label>(
  vertex: Vertex<Node, Label>,
  cost: number,
  nameOf: (node: Node) => string,
): Exit[] {
  if (!vertex.isNetwork) return [{ router: nameOf(vertex.node), cost }];
  return vertex.incoming.map((edge) => ({ router: nameOf(edge.from.node), cost: edge.cost + cost }));
}
