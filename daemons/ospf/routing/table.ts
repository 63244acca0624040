import { mergeNextHops, type NextHops } from "../../../lib/fib/next-hops.ts";
import { covers, type Prefix, parsePrefix, prefixLength } from "../../../lib/net/prefix.ts";
import type { Area } from "../area.ts";
import { LS_INFINITY, RouterFlag } from "../constants.ts";
import type { Lsa } from "../lsa.ts";

/** RFC 2328 §11. A next hop without a gateway means that we are on the network ourselves. */
export interface Route {
  readonly kind: "intra-area" | "inter-area";
  readonly area: Area;
  readonly cost: number;
  readonly nextHops: NextHops;
}

export interface RouterRoute extends Route {
  readonly flags: number;
}

export interface Range {
  readonly area: Area;
  readonly prefix: Prefix;
  readonly advertise: boolean;
  cost: number;
}

/** Keeps the better of two routes to one destination, or joins them if they are as good. */
export function offerRoute<Key, R extends Route>(routes: Map<Key, R>, key: Key, route: R): void {
  const known = routes.get(key);
  const order = known && (known.kind === route.kind ? route.cost - known.cost : route.kind === "intra-area" ? -1 : 1);
  if (order === undefined || order < 0) routes.set(key, route);
  else if (known && order === 0) routes.set(key, { ...known, nextHops: mergeNextHops(known.nextHops, route.nextHops) });
}

/** RFC 2328 §16.4.1. The lower, the better. */
export const pathRank = (route: Route, rfc1583: boolean): number =>
  !rfc1583 && route.kind === "intra-area" && !route.area.isBackbone ? 0 : 1;

/** The routes inside the system. External routes are many, and are derived from these whenever they are needed. */
export class RoutingTable {
  readonly networks = new Map<Prefix, Route>();
  /** Border and boundary routers have a route for each area. */
  readonly routers = new Map<Area, Map<number, RouterRoute>>();
  /** The preferred route to each AS boundary router, over areas that carry Type-5 LSAs. */
  readonly boundaryRouters = new Map<number, RouterRoute>();
  /** Ranges that hold a reachable network. */
  readonly activeRanges = new Set<Range>();
  private readonly ranges = new Map<Area, Range[]>();

  routersIn(area: Area): Map<number, RouterRoute> {
    const routers = this.routers.get(area) ?? new Map();
    this.routers.set(area, routers);
    return routers;
  }

  /** RFC 2328 §16.4 and RFC 3101 §2.5, step 3. */
  routeToOriginator({ database, router }: Lsa): RouterRoute | undefined {
    if (!database.area) return this.boundaryRouters.get(router);
    const route = this.routers.get(database.area)?.get(router);
    return route?.kind === "intra-area" && route.flags & RouterFlag.external ? route : undefined;
  }

  chooseBoundaryRouters(rfc1583: boolean): void {
    const order = (a: Route, b: Route): number =>
      pathRank(a, rfc1583) - pathRank(b, rfc1583) || a.cost - b.cost || b.area.id - a.area.id;
    for (const [area, routers] of this.routers) {
      for (const [id, route] of area.config.type === "normal" ? routers : []) {
        const known = this.boundaryRouters.get(id);
        if (route.flags & RouterFlag.external && (!known || order(route, known) < 0))
          this.boundaryRouters.set(id, route);
      }
    }
  }

  /** The most specific of the area's ranges that holds the prefix. */
  rangeHolding(area: Area, prefix: Prefix): Range | undefined {
    return this.ranges.get(area)?.find((range) => covers(range.prefix, prefix));
  }

  /** RFC 2328 §12.4.3: a range costs as much as the farthest network in it. Only a border router has ranges. */
  activateRanges(areas: readonly Area[]): void {
    const fixedCosts = new Map<Range, number | undefined>();
    for (const area of areas) {
      const ranges = area.config.ranges.map(({ prefix, advertise, cost }) => {
        const range = { area, prefix: parsePrefix(prefix), advertise, cost: 0 };
        fixedCosts.set(range, cost);
        return range;
      });
      this.ranges.set(
        area,
        ranges.sort((a, b) => prefixLength(b.prefix) - prefixLength(a.prefix)),
      );
    }
    for (const [prefix, route] of fixedCosts.size > 0 ? this.networks : []) {
      const range = this.rangeHolding(route.area, prefix);
      if (!range) continue;
      range.cost = fixedCosts.get(range) ?? Math.min(Math.max(range.cost, route.cost), LS_INFINITY - 1);
      this.activeRanges.add(range);
    }
  }
}
