import type { LevelNumber } from "../../../lib/codec/isis/ids.ts";
import { type IpReach, MAX_PATH_METRIC } from "../../../lib/codec/isis/lsp-content.ts";
import { LspFlag } from "../../../lib/codec/isis/pdu.ts";
import { mergeNextHops, type NextHops } from "../../../lib/fib/next-hops.ts";
import { isHostLocal, isLinkLocal, isMulticast, unspecified } from "../../../lib/net/address.ts";
import { type Prefix, prefixAddress, prefixFamily, prefixOf } from "../../../lib/net/prefix.ts";
import type { Steps } from "../../../lib/time/job.ts";
import type { Topology } from "./topology.ts";

export interface Route {
  readonly level: LevelNumber;
  /** The lowest wins, whatever the cost. */
  readonly preference: number;
  readonly cost: number;
  /** Between equal external metrics, the nearer router wins (RFC 1195 §3.10.2). */
  readonly tieBreak: number;
  readonly down: boolean;
  readonly external: boolean;
  /** A default route towards a router with the attached bit. */
  readonly attached: boolean;
  readonly nextHops: NextHops;
}

export type RoutingTable = Map<Prefix, Route>;

const ATTACHED_PREFERENCE = 7;

function routeFor(reach: IpReach, level: LevelNumber, distance: number, nextHops: NextHops): Route {
  const { metric, external = false, externalMetric } = reach;
  const down = level === 1 && reach.down === true; // RFC 5302 §3.3
  return {
    level,
    preference: (down ? 3 : level) + (externalMetric ? 3 : 0), // RFC 5302 §3.2
    cost: externalMetric ? metric : Math.min(distance + metric, MAX_PATH_METRIC),
    tieBreak: externalMetric ? distance : 0,
    down,
    external,
    attached: false,
    nextHops,
  };
}

function offer(table: RoutingTable, prefix: Prefix, route: Route): void {
  const best = table.get(prefix);
  const order = best
    ? route.preference - best.preference || route.cost - best.cost || route.tieBreak - best.tieBreak
    : -1;
  if (order < 0) table.set(prefix, route);
  else if (best && order === 0) table.set(prefix, { ...best, nextHops: mergeNextHops(best.nextHops, route.nextHops) });
}

function isRoutable({ prefix, metric }: IpReach): boolean {
  const address = prefixAddress(prefix);
  return metric <= MAX_PATH_METRIC && !isLinkLocal(address) && !isHostLocal(address) && !isMulticast(address);
}

/** With `followsAttached`, the nearest routers with the attached bit give the default route (ISO 10589 §7.2.9.1). */
export function* addRoutes(table: RoutingTable, topology: Topology, followsAttached: boolean): Steps {
  const level = topology.level.number;
  const hops = { 4: topology.firstHops(4), 6: topology.firstHops(6) };
  for (const vertex of topology.paths.order) {
    if (vertex.isNetwork) continue;
    const distance = topology.paths.distanceTo(vertex);
    const add = (reach: IpReach, traits?: Partial<Route>): void => {
      const nextHops = hops[prefixFamily(reach.prefix)].get(vertex);
      if (nextHops && isRoutable(reach))
        offer(table, reach.prefix, Object.assign(routeFor(reach, level, distance, nextHops), traits));
    };
    for (const { content } of vertex.node.lsps) {
      for (const reach of content.prefixes) add(reach);
      yield;
    }
    if (!followsAttached || !vertex.transit || !((vertex.node.lsps[0]?.flags ?? 0) & LspFlag.attached)) continue;
    for (const family of [4, 6] as const)
      add({ prefix: prefixOf(unspecified(family), 0), metric: 0 }, { preference: ATTACHED_PREFERENCE, attached: true });
  }
}
