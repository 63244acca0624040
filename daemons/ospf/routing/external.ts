/** Routes to destinations outside the system (RFC 2328 §16.4, as RFC 3101 §2.5 extends it). */

import { mergeNextHops, type NextHops, nextHops } from "../../../lib/fib/next-hops.ts";
import type { Address } from "../../../lib/net/address.ts";
import { longestMatch, type Prefix, prefixLength } from "../../../lib/net/prefix.ts";
import { LargeMap } from "../../../lib/time/large-map.ts";
import { LS_INFINITY } from "../constants.ts";
import type { Ospf } from "../instance.ts";
import type { Lsa } from "../lsa.ts";
import type { External } from "../version.ts";
import { pathRank, type Route, type RoutingTable } from "./table.ts";

export interface ExternalRoute {
  readonly lsa: Lsa;
  readonly external: External;
  /** To the boundary router or forwarding address, plus the metric if that is of type 1. */
  readonly cost: number;
  readonly rank: number;
  readonly nextHops: NextHops;
}

const NONE: Lsa[] = [];

/** Other routers' live external and NSSA LSAs, by prefix. Most prefixes have one, which is kept without a list. */
export class ExternalLsas {
  private readonly byPrefix = new LargeMap<Prefix, Lsa | Lsa[]>();

  prefixes(): Iterable<Prefix> {
    return this.byPrefix.keys();
  }

  of(prefix: Prefix): readonly Lsa[] {
    const found = this.byPrefix.get(prefix) ?? NONE;
    return Array.isArray(found) ? found : [found];
  }

  add(prefix: Prefix, lsa: Lsa): void {
    const others = this.of(prefix);
    this.byPrefix.set(prefix, others === NONE ? lsa : [...others, lsa]);
  }

  remove(prefix: Prefix, lsa: Lsa): void {
    const lsas = this.of(prefix).filter((other) => other !== lsa);
    const [first] = lsas;
    if (first) this.byPrefix.set(prefix, lsas.length === 1 ? first : lsas);
    else this.byPrefix.delete(prefix);
  }
}

/** "Functionally the same": one destination, one cost, and one forwarding address that is not zero. */
export const isEquivalent = (a: External, b: External): boolean =>
  a.forwarding !== undefined && a.forwarding === b.forwarding && a.metricType === b.metricType && a.metric === b.metric;

function routeToForwarding(ospf: Ospf, table: RoutingTable, { database }: Lsa, address: Address): Route | undefined {
  if (ospf.ownAddresses.has(address)) return undefined;
  const route = longestMatch(address, (prefix) => table.networks.get(prefix));
  const usable = database.area
    ? route?.kind === "intra-area" && route.area === database.area
    : route?.area.config.type === "normal";
  if (!route || !usable) return undefined;
  if (route.nextHops.every(({ gateway }) => gateway !== undefined)) return route;
  return { ...route, nextHops: nextHops(route.nextHops.map((hop) => ({ ...hop, gateway: hop.gateway ?? address }))) };
}

/** Steps 1 to 5. */
function pathOf(ospf: Ospf, table: RoutingTable, lsa: Lsa): ExternalRoute | undefined {
  const originator = table.routeToOriginator(lsa);
  const external = originator && ospf.version.externals.read(lsa);
  if (!originator || !external || external.metric === LS_INFINITY) return undefined;
  const { area } = lsa.database;
  if (
    area &&
    prefixLength(external.prefix) === 0 &&
    ospf.isBorderRouter &&
    !(external.propagate && area.config.summaries)
  )
    return undefined;
  const inside =
    external.forwarding === undefined ? originator : routeToForwarding(ospf, table, lsa, external.forwarding);
  if (!inside) return undefined;
  const cost = inside.cost + (external.metricType === 1 ? external.metric : 0);
  return { lsa, external, cost, rank: pathRank(inside, ospf.config.rfc1583Compatibility), nextHops: inside.nextHops };
}

/** Step 6, b to d. Negative if the first is preferred. */
function compare(a: ExternalRoute, b: ExternalRoute): number {
  const type2Metric = ({ external }: ExternalRoute): number => (external.metricType === 2 ? external.metric : 0);
  return (
    a.external.metricType - b.external.metricType ||
    type2Metric(a) - type2Metric(b) ||
    a.rank - b.rank ||
    a.cost - b.cost
  );
}

/** Step 6e: which of two equal paths the route is said to come from. */
function representative(a: ExternalRoute, b: ExternalRoute): ExternalRoute {
  const standing = ({ lsa, external }: ExternalRoute): number =>
    lsa.database.area ? Number(external.propagate) * 2 : 1;
  return (standing(a) - standing(b) || a.lsa.router - b.lsa.router) > 0 ? a : b;
}

export function externalRoute(ospf: Ospf, table: RoutingTable, lsas: readonly Lsa[]): ExternalRoute | undefined {
  let best: ExternalRoute | undefined;
  for (const lsa of lsas) {
    const path = pathOf(ospf, table, lsa);
    if (!path) continue;
    const order = best ? compare(path, best) : -1;
    if (order < 0) best = path;
    else if (best && order === 0)
      best = { ...representative(path, best), nextHops: mergeNextHops(path.nextHops, best.nextHops) };
  }
  return best;
}
