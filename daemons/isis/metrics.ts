import { pseudonodeOf } from "../../lib/codec/isis/ids.ts";
import { counter, gauge, type Metric, Tally } from "../../lib/daemon/metric.ts";
import { inSeconds } from "../../lib/time/clock.ts";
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
    gauge("neighbors", "Neighbors, by state.", neighbors.samples("state")),
    counter("adjacency_losses_total", "Adjacencies or sessions that were lost.", counters.adjacencyLosses),
    gauge("database_entries", "Entries in the link-state database, by kind.", lsps.samples("kind")),
    gauge(
      "overloaded",
      "Whether a limit has been reached.",
      Number(leftOut > 0 || levels.some(({ isFull }) => isFull)),
    ),
    gauge("unadvertised_prefixes", "Prefixes that our LSP fragments have no room for.", leftOut),
    gauge("drained", "Whether transit traffic has been asked to go elsewhere.", Number(isis.drained)),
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
    ...isis.fib.metrics("routes"),
    ...isis.restart.manager.metrics(),
    ...isis.helper.manager.metrics(),
    ...isis.avoidance.metrics(patchRows(isis)),
  ];
}
