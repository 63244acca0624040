import { type Metric, Tally } from "../../lib/daemon/metric.ts";
import { linkStateMetrics, protocolMetrics } from "../../lib/daemon/protocol-metrics.ts";
import type { Ospf } from "./instance.ts";
import { NEIGHBOR_STATES } from "./neighbor.ts";

export function metricsOf(ospf: Ospf): Metric[] {
  const { counters, routing } = ospf;
  const neighbors = new Tally(NEIGHBOR_STATES);
  const lsas = new Tally();
  for (const { state } of ospf.neighbors()) neighbors.add(state);
  for (const [type, count] of ospf.databases().flatMap((database) => database.lsas.countsByType()))
    lsas.add(ospf.version.kindOf(type), count);
  return [
    ...protocolMetrics({ ...counters, neighbors, overloaded: ospf.capacity.overloaded }),
    ...linkStateMetrics(lsas, ospf.drained, routing.totals),
    ...ospf.fib.metrics("routes"),
    ...ospf.restart.manager.metrics(),
    ...ospf.helper.manager.metrics(),
    ...ospf.avoidance.metrics(),
  ];
}
