import type { LevelNumber } from "../../../lib/codec/isis/ids.ts";
import { type IpReach, MAX_PATH_METRIC } from "../../../lib/codec/isis/lsp-content.ts";
import { LspFlag } from "../../../lib/codec/isis/pdu.ts";
import { mergeNextHops, type NextHops } from "../../../lib/fib/next-hops.ts";
import { type Family, isHostLocal, isLinkLocal, isMulticast, unspecified } from "../../../lib/net/address.ts";
import { type Prefix, prefixAddress, prefixFamily, prefixOf } from "../../../lib/net/prefix.ts";
import type { Steps } from "../../../lib/time/job.ts";
import type { IsisVertex, Topology } from "./topology.ts";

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

/** A prefix as it is advertised, or as the attached bit implies it. */
export type Offer = IpReach & { readonly attached?: boolean };

/** RFC 5302 §3.2. At level 2 the down bit is ignored (§3.3). */
export function preferenceOf({ attached, down, externalMetric }: Offer, level: LevelNumber): number {
  return attached ? ATTACHED_PREFERENCE : (down && level === 1 ? 3 : level) + (externalMetric ? 3 : 0);
}

export function attachedDefaults({ transit, node }: IsisVertex): Offer[] {
  if (!transit || !((node.lsps[0]?.flags ?? 0) & LspFlag.attached)) return [];
  return ([4, 6] as const).map((family) => ({ prefix: prefixOf(unspecified(family), 0), metric: 0, attached: true }));
}

function routeFor(reach: Offer, level: LevelNumber, distance: number, nextHops: NextHops): Route {
  const { metric, external = false, attached = false, externalMetric } = reach;
  const down = level === 1 && reach.down === true;
  return {
    level,
    preference: preferenceOf(reach, level),
    cost: externalMetric ? metric : Math.min(distance + metric, MAX_PATH_METRIC),
    tieBreak: externalMetric ? distance : 0,
    down,
    external,
    attached,
    nextHops,
  };
}

function offer(table: RoutingTable, prefix: Prefix, route: Route): void {
  const best = table.get(prefix);
  const order = best
    ? route.preference - best.preference || route.cost - best.cost || route.tieBreak - best.tieBreak
    : -1;
  if (order < 0) table.set(prefix, route);
  else if (best && order === 0 && best.nextHops !== route.nextHops)
    table.set(prefix, { ...best, nextHops: mergeNextHops(best.nextHops, route.nextHops) });
}

export function isRoutable({ prefix, metric }: IpReach): boolean {
  const address = prefixAddress(prefix);
  return metric <= MAX_PATH_METRIC && !isLinkLocal(address) && !isHostLocal(address) && !isMulticast(address);
}

/** With `followsAttached`, the nearest routers with the attached bit give the default route (ISO 10589 §7.2.9.1). */
export function* addRoutes(table: RoutingTable, topology: Topology, followsAttached: boolean): Steps {
  const level = topology.level.number;
  const { paths } = topology;
  const hops: Partial<Record<Family, Map<IsisVertex, NextHops>>> = {};
  const add = (vertex: IsisVertex, reach: Offer): void => {
    const family = prefixFamily(reach.prefix);
    hops[family] ??= topology.firstHops(family);
    const nextHops = hops[family].get(vertex);
    if (nextHops && isRoutable(reach))
      offer(table, reach.prefix, routeFor(reach, level, paths.distanceTo(vertex), nextHops));
  };
  yield;
  for (const vertex of paths.order) {
    if (vertex.isNetwork || vertex === topology.root) continue;
    for (const { content } of vertex.node.lsps) {
      for (const reach of content.prefixes) add(vertex, reach);
      yield;
    }
    if (followsAttached) for (const reach of attachedDefaults(vertex)) add(vertex, reach);
  }
}
