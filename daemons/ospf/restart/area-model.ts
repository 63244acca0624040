/** An area's database, as the plain network that loop avoidance works on. */
import type { Model } from "../../../lib/grace/avoidance/analysis.ts";
import { type Exit, exitsAt, type Network, networkOf } from "../../../lib/grace/avoidance/network.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import { longestMatch, type Prefix } from "../../../lib/net/prefix.ts";
import type { Area } from "../area.ts";
import { LS_INFINITY, RouterFlag } from "../constants.ts";
import { Topology } from "../routing/topology.ts";
import type { Node, RouteCodec, Summary } from "../version.ts";

const nameOf = ({ routerId }: Node): string => formatAddress(routerId);

/** The exits of the best kind of path. A lower rank wins whatever the costs, and ranks compare from the left. */
class Offers<Key> {
  readonly best = new Map<Key, { rank: readonly number[]; exits: Exit[] }>();

  add(key: Key, rank: readonly number[], exits: readonly Exit[]): void {
    const known = this.best.get(key);
    const order = known ? (rank.map((value, index) => value - (known.rank[index] ?? 0)).find(Boolean) ?? 0) : -1;
    if (exits.length > 0 && order < 0) this.best.set(key, { rank, exits: [...exits] });
    else if (order === 0) known?.exits.push(...exits);
  }
}

const [INTRA_AREA, INTER_AREA, EXTERNAL] = [0, 1, 2];

export const areaNetwork = (area: Area): Network => networkOf(new Topology(area.ospf.version.nodes(area)), nameOf);

export function areaModel(area: Area): Model {
  const { version, routerId, external, config } = area.ospf;
  const topology = new Topology(version.nodes(area));
  const network = networkOf(topology, nameOf);
  const self = network.router(formatAddress(routerId));
  const connected = new Set([...(self ? network.component(self) : [])].map(({ node }) => node));
  const reachable = (exits: Exit[]): Exit[] => exits.filter(({ router }) => connected.has(router));
  const prefixes = new Offers<Prefix>();
  const boundaryRouters = new Offers<number>();

  for (const vertex of topology.vertices) {
    for (const { prefix, cost } of vertex.node.prefixes)
      prefixes.add(prefix, [INTRA_AREA], reachable(exitsAt(vertex, cost, nameOf)));
    if (vertex.node.flags & RouterFlag.external)
      boundaryRouters.add(vertex.node.routerId, [INTRA_AREA], reachable(exitsAt(vertex, 0, nameOf)));
  }
  const addSummaries = <Key>(offers: Offers<Key>, type: number, codec: RouteCodec<Summary<Key>>): void => {
    for (const lsa of area.database.live(type)) {
      const summary =
        (topology.byKey.get(lsa.router)?.node.flags ?? 0) & RouterFlag.border ? codec.read(lsa) : undefined;
      if (!summary || summary.metric === LS_INFINITY) continue;
      offers.add(
        summary.destination,
        [INTER_AREA],
        reachable([{ router: formatAddress(lsa.router), cost: summary.metric }]),
      );
    }
  };
  addSummaries(prefixes, version.types.summary, version.summaries);
  addSummaries(boundaryRouters, version.types.asbrSummary, version.asbrSummaries);

  const internal = new Map(prefixes.best);
  const lsas =
    area.config.type === "normal" ? external.live(version.types.external) : area.database.live(version.types.nssa);
  for (const lsa of lsas) {
    const route = version.externals.read(lsa);
    const origin = boundaryRouters.best.get(lsa.router);
    if (!route || !origin || route.metric === LS_INFINITY) continue;
    const inside =
      route.forwarding === undefined ? origin : longestMatch(route.forwarding, (prefix) => internal.get(prefix));
    if (!inside) continue;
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
  }
  return { network, destinations: new Map([...prefixes.best].map(([prefix, { exits }]) => [prefix, exits])) };
}
