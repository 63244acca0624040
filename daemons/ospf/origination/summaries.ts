import { unspecified } from "../../../lib/net/address.ts";
import { type Prefix, prefixOf } from "../../../lib/net/prefix.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Area } from "../area.ts";
import { LS_INFINITY } from "../constants.ts";
import type { Ospf } from "../instance.ts";
import type { Route, RoutingTable } from "../routing/table.ts";
import type { OwnLsa } from "../version.ts";
import { PrefixLsas } from "./prefix-lsas.ts";

/** Whether a border router tells this area of the route (RFC 2328 §12.4.3). */
function belongsIn(area: Area, route: Route): boolean {
  if (route.area === area || route.cost >= LS_INFINITY) return false;
  if (route.kind === "inter-area" && !route.area.isBackbone) return false;
  const leadsInto = (ifindex: number): boolean =>
    area.interfaces.some((iface) => !iface.virtual && iface.attachment?.link.index === ifindex);
  // Only a virtual link or a transit area's shortcut can take a backbone route through another area.
  return (
    !route.area.isBackbone ||
    !route.nextHops.some(({ ifindex, gateway }) => gateway !== undefined && leadsInto(ifindex))
  );
}

/** A border router's summary-LSAs. */
export class Summaries {
  private readonly lsas = new WeakMap<Area, PrefixLsas>();

  constructor(private readonly ospf: Ospf) {}

  *originate(table: RoutingTable): Steps {
    const { ospf } = this;
    const { version } = ospf;
    for (const area of ospf.areas.values()) {
      const active = ospf.isBorderRouter && area.isActive;
      const metrics = new Map<Prefix, number>();
      if (active) yield* this.collectNetworks(area, table, metrics);
      const lsas = this.lsasIn(area);
      yield* inSteps(metrics, ([destination, metric]) =>
        lsas.set(destination, version.summaries.write({ destination, metric }, area)),
      );
      yield* inSteps(lsas.prefixes(), (prefix) => metrics.has(prefix) || lsas.set(prefix, undefined));
      const routers = active && area.config.type === "normal" ? this.boundaryRouters(area, table) : [];
      ospf.originator.wantOnly(area.database, [version.types.asbrSummary], routers);
    }
  }

  private lsasIn(area: Area): PrefixLsas {
    const { version } = this.ospf;
    const lsas =
      this.lsas.get(area) ??
      new PrefixLsas(
        this.ospf,
        area.database,
        version.types.summary,
        (lsa) => version.summaries.read(lsa)?.destination,
      );
    this.lsas.set(area, lsas);
    return lsas;
  }

  private *collectNetworks(area: Area, table: RoutingTable, metrics: Map<Prefix, number>): Steps {
    const { type, summaries, defaultCost } = area.config;
    // The backbone's ranges would hide from a transit area the paths that it needs.
    const condenses = (source: Area): boolean => !(source.isBackbone && area.tree?.carriesTransit);
    if (summaries) {
      yield* inSteps(table.networks, ([prefix, route]) => {
        const inRange = route.kind === "intra-area" && condenses(route.area) && table.rangeHolding(route.area, prefix);
        if (!inRange && belongsIn(area, route)) metrics.set(prefix, route.cost);
      });
      for (const range of table.activeRanges) {
        if (range.advertise && range.area !== area && condenses(range.area))
          metrics.set(range.prefix, this.ospf.unlessDrained(range.cost));
      }
    }
    // RFC 2328 §12.4.3.1, RFC 3101 §2.7.
    if (type === "stub" || !summaries)
      metrics.set(prefixOf(unspecified(this.ospf.version.family), 0), this.ospf.unlessDrained(defaultCost));
  }

  private boundaryRouters(area: Area, table: RoutingTable): OwnLsa[] {
    const { version } = this.ospf;
    return [...table.boundaryRouters]
      .filter(([, route]) => belongsIn(area, route))
      .map(([id, { cost }]) => ({
        type: version.types.asbrSummary,
        id,
        ...version.asbrSummaries.write({ destination: id, metric: cost }, area),
      }));
  }
}
