/** The coloring of §V of "Enhanced OSPF Graceful Restart" (Hounkonnou and Fabre), extended to equal-cost paths. */
import { Heap } from "../../graph/heap.ts";
import type { Forwarding, Network, Router } from "./network.ts";

/** How one router's packets come to arrive. */
export interface Repair {
  readonly router: Router;
  /** Its new next hop, if it is rerouted itself. */
  readonly via: Router | undefined;
  /** Every rerouting that its packets meet. Their count is its color. */
  readonly reroutings: ReadonlySet<Repair>;
  /** The most reroutings on one path, which is when the router's own may be applied. */
  readonly step: number;
  /** Of the dearest path. */
  readonly cost: number;
  /** How many of the reroutings no other destination uses. */
  readonly novel: number;
}

export interface ColoringRules {
  readonly network: Network;
  readonly forwarding: Forwarding;
  readonly mayReroute: (router: Router) => boolean;
  readonly isShared: (router: Router, via: Router) => boolean;
}

const NONE: ReadonlySet<Repair> = new Set();

/** Fewest reroutings, then those that other destinations share (§VI), then the cheapest. Names settle the rest. */
function precedes(a: Repair, b: Repair): boolean {
  const order = a.reroutings.size - b.reroutings.size || a.novel - b.novel || a.cost - b.cost;
  if (order !== 0) return order < 0;
  return a.router === b.router ? (a.via?.node ?? "") < (b.via?.node ?? "") : a.router.node < b.router.node;
}

function arcCost(from: Router, to: Router): number {
  let least = Number.POSITIVE_INFINITY;
  for (const edge of from.outgoing) if (edge.to === to && edge.cost < least) least = edge.cost;
  return least;
}

/**
 * Colors the routers outwards from the destination, as Dijkstra's algorithm would. A router arrives once all of its
 * next hops do, or by one rerouting once any neighbor does. One that is left out has the color ∞.
 */
export function color({ network, forwarding, mayReroute, isShared }: ColoringRules): Map<Router, Repair> {
  const colored = new Map<Router, Repair>();
  const candidates = new Heap<Repair>(precedes);
  const countNovel = (reroutings: ReadonlySet<Repair>): number =>
    [...reroutings].filter(({ router, via }) => via && !isShared(router, via)).length;

  const unchanged = (router: Router, branches: readonly Repair[]): Repair => {
    const rerouted = branches.filter(({ step }) => step > 0);
    const reroutings =
      rerouted.length > 1
        ? new Set(rerouted.flatMap((branch) => [...branch.reroutings]))
        : (rerouted[0]?.reroutings ?? NONE);
    const cost = Math.max(...branches.map((branch) => branch.cost + arcCost(router, branch.router)));
    return {
      router,
      via: undefined,
      reroutings,
      step: Math.max(0, ...rerouted.map(({ step }) => step)),
      cost,
      novel: countNovel(reroutings),
    };
  };
  const rerouted = (router: Router, next: Repair, cost: number): Repair => {
    const reroutings = new Set(next.reroutings);
    const novel = next.novel + (isShared(router, next.router) ? 0 : 1);
    const repair = { router, via: next.router, reroutings, step: next.step + 1, cost: next.cost + cost, novel };
    reroutings.add(repair);
    return repair;
  };
  const offerAround = (repair: Repair): void => {
    if (!repair.router.transit && !forwarding.isExit(repair.router)) return;
    for (const { from, cost } of repair.router.incoming) {
      if (colored.has(from)) continue;
      const next = forwarding.nextFrom(from);
      if (next.includes(repair.router) && next.every((hop) => colored.has(hop))) {
        candidates.push(
          unchanged(
            from,
            next.map((hop) => colored.get(hop) as Repair),
          ),
        );
      } else if (mayReroute(from)) {
        candidates.push(rerouted(from, repair, cost));
      }
    }
  };

  // Most routers have color 0, and need no heap: in order of distance, each comes after its next hops.
  for (const router of network.routers.toSorted(
    (a, b) => forwarding.distanceFrom(a) - forwarding.distanceFrom(b) || 0,
  )) {
    const next = forwarding.nextFrom(router);
    if (!forwarding.isExit(router) && (next.length === 0 || !next.every((hop) => colored.has(hop)))) continue;
    colored.set(router, {
      router,
      via: undefined,
      reroutings: NONE,
      step: 0,
      cost: forwarding.distanceFrom(router),
      novel: 0,
    });
  }
  for (const repair of colored.values()) offerAround(repair);
  for (let best = candidates.pop(); best; best = candidates.pop()) {
    if (colored.has(best.router)) continue;
    colored.set(best.router, best);
    offerAround(best);
  }
  return colored;
}
