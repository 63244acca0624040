import { counter, gauge, type Metric, Tally } from "../../lib/daemon/metric.ts";
import { inSeconds } from "../../lib/time/clock.ts";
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
    gauge("neighbors", "Neighbors, by state.", neighbors.samples("state")),
    counter("adjacency_losses_total", "Adjacencies or sessions that were lost.", counters.adjacencyLosses),
    gauge("database_entries", "Entries in the link-state database, by kind.", lsas.samples("kind")),
    gauge("overloaded", "Whether a limit has been reached.", Number(ospf.capacity.overloaded)),
    gauge("drained", "Whether transit traffic has been asked to go elsewhere.", Number(ospf.drained)),
    counter("spf_runs_total", "Full route calculations.", routing.totals.runs),
    counter("spf_seconds_total", "Time from start to end of full route calculations.", inSeconds(routing.totals.time)),
    counter("packets_sent_total", "Protocol packets sent, by type.", counters.sent.samples("type")),
    counter("packets_received_total", "Protocol packets accepted, by type.", counters.received.samples("type")),
    counter(
      "drops_total",
      "Packets, or parts of packets, that were refused, by reason.",
      counters.drops.samples("reason"),
    ),
    counter("retransmissions_total", "Updates that had to be sent again.", counters.retransmissions),
    ...ospf.fib.metrics("routes"),
    ...ospf.restart.manager.metrics(),
    ...ospf.helper.manager.metrics(),
    ...ospf.avoidance.metrics(),
  ];
}
