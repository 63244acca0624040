/** An area's database, as the plain network that loop avoidance works on. */

import type { Model } from "../../../lib/grace/avoidance/analysis.ts";
import { type Exit, exitsAt, type Network, networkOf } from "../../../lib/grace/avoidance/network.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import { longestMatch, type Prefix } from "../../../lib/net/prefix.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import { LargeMap } from "../../../lib/time/large-map.ts";
import type { Area } from "../area.ts";
import { LS_INFINITY, RouterFlag } from "../constants.ts";
import { Topology } from "../routing/topology.ts";
import type { Node, RouteCodec, Summary } from "../version.ts";

const nameOf = ({ routerId }: Node): string => formatAddress(routerId);

interface Offer {
  readonly rank: readonly number[];
  readonly exits: Exit[];
}

/** The exits of the best kind of path. A lower rank wins whatever the costs, and ranks compare from the left. */
class Offers<Key extends number | string> {
  readonly best = new LargeMap<Key, Offer>();

  add(key: Key, rank: readonly number[], exits: readonly Exit[]): void {
    const known = this.best.get(key);
    const order = known ? (rank.map((value, index) => value - (known.rank[index] ?? 0)).find(Boolean) ?? 0) : -1;
    if (exits.length > 0 && order < 0) this.best.set(key, { rank, exits: [...exits] });
    else if (order === 0) known?.exits.push(...exits);
  }
}

const [INTRA_AREA, INTER_AREA, EXTERNAL] = [0, 1, 2];

export function* areaNetwork(area: Area): Steps<Network> {
  return yield* networkOf(yield* Topology.of(area), nameOf);
}

export function* areaModel(area: Area): Steps<Model> {
  const { version, routerId, external, config } = area.ospf;
  const topology = yield* Topology.of(area);
  const network = yield* networkOf(topology, nameOf);
  const self = network.router(formatAddress(routerId));
  const connected = new Set([...(self ? network.component(self) : [])].map(({ node }) => node));
  const reachable = (exits: Exit[]): Exit[] => exits.filter(({ router }) => connected.has(router));
  const prefixes = new Offers<Prefix>();
  const boundaryRouters = new Offers<number>();

  yield* inSteps(topology.vertices, (vertex) => {
    for (const { prefix, cost } of vertex.node.prefixes)
      prefixes.add(prefix, [INTRA_AREA], reachable(exitsAt(vertex, cost, nameOf)));
    if (vertex.node.flags & RouterFlag.external)
      boundaryRouters.add(vertex.node.routerId, [INTRA_AREA], reachable(exitsAt(vertex, 0, nameOf)));
  });
  const addSummaries = <Key extends number | string>(
    offers: Offers<Key>,
    type: number,
    codec: RouteCodec<Summary<Key>>,
  ): Steps =>
    inSteps(area.database.live(type), (lsa) => {
      const summary =
        (topology.byKey.get(lsa.router)?.node.flags ?? 0) & RouterFlag.border ? codec.read(lsa) : undefined;
      if (!summary || summary.metric === LS_INFINITY) return;
      offers.add(
        summary.destination,
        [INTER_AREA],
        reachable([{ router: formatAddress(lsa.router), cost: summary.metric }]),
      );
    });
  yield* addSummaries(prefixes, version.types.summary, version.summaries);
  yield* addSummaries(boundaryRouters, version.types.asbrSummary, version.asbrSummaries);

  const internal = (prefix: Prefix): Offer | undefined => {
    const offer = prefixes.best.get(prefix);
    return offer?.rank[0] === EXTERNAL ? undefined : offer;
  };
  const lsas =
    area.config.type === "normal" ? external.live(version.types.external) : area.database.live(version.types.nssa);
  yield* inSteps(lsas, (lsa) => {
    const route = version.externals.read(lsa);
    const origin = boundaryRouters.best.get(lsa.router);
    if (!route || !origin || route.metric === LS_INFINITY) return;
    const inside = route.forwarding === undefined ? origin : longestMatch(route.forwarding, internal);
    if (!inside) return;
    const pathRank = config.rfc1583Compatibility || area.isBackbone ? 0 : (inside.rank[0] ?? 0); // RFC 2328 §16.4.1
    const exits = inside.exits.map(({ router, cost }) => ({
      router,
      cost: cost + (route.metricType === 1 ? route.metric : 0),
    }));
    prefixes.add(
      route.prefix,
      [EXTERNAL, route.metricType, route.metricType === 2 ? route.metric : 0, pathRank],
      exits,
    );
  });
  const destinations = new LargeMap<Prefix, Exit[]>();
  yield* inSteps(prefixes.best, ([prefix, { exits }]) => destinations.set(prefix, exits));
  return { network, destinations };
}
