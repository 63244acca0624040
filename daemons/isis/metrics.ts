import { pseudonodeOf } from "../../lib/codec/isis/ids.ts";
import { gauge, type Metric, Tally } from "../../lib/daemon/metric.ts";
import { linkStateMetrics, protocolMetrics } from "../../lib/daemon/protocol-metrics.ts";
import type { Isis } from "./instance.ts";
import { patchRows } from "./restart/avoidance.ts";

export function metricsOf(isis: Isis): Metric[] {
  const { counters, routing } = isis;
  const levels = [...isis.levels.values()];
  const neighbors = new Tally<string>(["initializing", "up"]);
  const lsps = new Tally();
  for (const { state } of isis.adjacencies()) neighbors.add(state);
  for (const { number, database } of levels) {
    for (const { id } of database.values()) lsps.add(`level-${number}-${pseudonodeOf(id) ? "pseudonode" : "router"}`);
  }
  const leftOut = levels.reduce((sum, { originator }) => sum + originator.leftOut, 0);
  return [
    ...protocolMetrics({ ...counters, neighbors, overloaded: leftOut > 0 || levels.some(({ isFull }) => isFull) }),
    ...linkStateMetrics(lsps, isis.drained, routing.totals),
    gauge("unadvertised_prefixes", "Prefixes that our LSP fragments have no room for.", leftOut),
    ...isis.fib.metrics("routes"),
    ...isis.restart.manager.metrics(),
    ...isis.helper.manager.metrics(),
    ...isis.avoidance.metrics(patchRows(isis)),
  ];
}
