import { mergeNextHops } from "../../../lib/fib/next-hops.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Area } from "../area.ts";
import { BACKBONE, LS_INFINITY, RouterFlag } from "../constants.ts";
import type { Ospf } from "../instance.ts";
import type { RouteCodec, Summary } from "../version.ts";
import { offerRoute, type Route, type RoutingTable } from "./table.ts";

/** Visits the path that each usable summary-LSA of the area offers (RFC 2328 §16.2, steps 1, 2 and 4). */
function summaryPaths<Destination>(
  area: Area,
  type: number,
  codec: RouteCodec<Summary<Destination>>,
  visit: (destination: Destination, route: Route) => void,
): Steps {
  return inSteps(area.database.live(type), (lsa) => {
    const border = area.tree?.routers.get(lsa.router);
    const summary = border && border.flags & RouterFlag.border ? codec.read(lsa) : undefined;
    if (!border || !summary || summary.metric === LS_INFINITY) return;
    visit(summary.destination, {
      kind: "inter-area",
      area,
      cost: border.cost + summary.metric,
      nextHops: border.nextHops,
    });
  });
}

/** §16.3, steps 3 and 5. */
function shorten<Key, R extends Route>(routes: Map<Key, R>, key: Key, { cost, nextHops }: Route): void {
  const known = routes.get(key);
  if (!known?.area.isBackbone || cost > known.cost) return;
  routes.set(key, { ...known, cost, nextHops: cost < known.cost ? nextHops : mergeNextHops(known.nextHops, nextHops) });
}

export function* addInterAreaRoutes(ospf: Ospf, table: RoutingTable): Steps {
  const { types, summaries, asbrSummaries } = ospf.version;
  const areas = [...ospf.areas.values()];
  const backbone = ospf.areas.get(BACKBONE);
  const ranges = new Set([...table.activeRanges].map(({ prefix }) => prefix));
  // A router that is cut off from the backbone goes by the other areas' summaries, as FRR and Cisco's do (RFC 3509).
  const onlyBackbone = ospf.isBorderRouter && backbone?.hasAdjacency;
  for (const area of onlyBackbone ? [backbone] : areas) {
    yield* summaryPaths(
      area,
      types.summary,
      summaries,
      (prefix, route) => ranges.has(prefix) || offerRoute(table.networks, prefix, route),
    );
    yield* summaryPaths(area, types.asbrSummary, asbrSummaries, (id, route) => {
      if (id !== ospf.routerId) offerRoute(table.routersIn(area), id, { ...route, flags: RouterFlag.external });
    });
  }
  if (!onlyBackbone) return;
  for (const area of areas.filter(({ tree, isBackbone }) => tree?.carriesTransit && !isBackbone)) {
    yield* summaryPaths(area, types.summary, summaries, (prefix, route) => shorten(table.networks, prefix, route));
    yield* summaryPaths(area, types.asbrSummary, asbrSummaries, (id, route) =>
      shorten(table.routersIn(backbone), id, route),
    );
  }
}
