/** A level's database, as the plain network that loop avoidance works on. */
import { formatId, systemOf } from "../../../lib/codec/isis/ids.ts";
import type { Model } from "../../../lib/grace/avoidance/analysis.ts";
import { type Exit, networkOf } from "../../../lib/grace/avoidance/network.ts";
import type { Prefix } from "../../../lib/net/prefix.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Level } from "../level.ts";
import { attachedDefaults, isRoutable, preferenceOf } from "../routing/table.ts";
import { type Node, Topology } from "../routing/topology.ts";

/** External metrics have six bits, and count before any distance. */
const RANKS_PER_PREFERENCE = 64;

export function* levelModel(level: Level): Steps<Model> {
  const topology = new Topology(level);
  yield* topology.build();
  const names = new Map(topology.graph.vertices.map(({ node }) => [node, formatId(systemOf(node.id))]));
  const nameOf = (node: Node): string => names.get(node) ?? "";
  const network = yield* networkOf(topology.graph, nameOf);
  const self = network.router(nameOf(topology.root.node));
  const connected = new Set([...(self ? network.component(self) : [])].map(({ node }) => node));
  const ranks = new Map<Prefix, number>();
  const destinations = new Map<Prefix, Exit[]>();
  yield* inSteps(topology.graph.vertices, (vertex) => {
    const router = nameOf(vertex.node);
    if (vertex.isNetwork || !connected.has(router)) return;
    const advertised = vertex.node.lsps.flatMap(({ content }) => content.prefixes.filter(isRoutable));
    for (const reach of [...advertised, ...(level.number === 1 ? attachedDefaults(vertex) : [])]) {
      const { prefix, metric, externalMetric } = reach;
      const rank = preferenceOf(reach, level.number) * RANKS_PER_PREFERENCE + (externalMetric ? metric : 0);
      const exit = { router, cost: externalMetric ? 0 : metric };
      const best = ranks.get(prefix) ?? Number.POSITIVE_INFINITY;
      if (rank < best) destinations.set(prefix, [exit]);
      else if (rank === best) destinations.get(prefix)?.push(exit);
      ranks.set(prefix, Math.min(rank, best));
    }
  });
  return { network, destinations };
}
