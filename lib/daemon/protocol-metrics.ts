/** The metrics that mean the same in several protocols. */
import { inSeconds } from "../time/clock.ts";
import { counter, gauge, type Metric, type Tally } from "./metric.ts";

interface Common {
  readonly neighbors: Tally;
  readonly adjacencyLosses: number;
  readonly overloaded: boolean;
  readonly sent: Tally;
  readonly received: Tally;
  readonly drops: Tally;
  /** Absent where TCP does it. */
  readonly retransmissions?: number;
}

export const protocolMetrics = ({ retransmissions, ...values }: Common): Metric[] => [
  gauge("neighbors", "Neighbors, by state.", values.neighbors.samples("state")),
  counter("adjacency_losses_total", "Adjacencies or sessions that were lost.", values.adjacencyLosses),
  gauge("overloaded", "Whether a limit has been reached.", Number(values.overloaded)),
  counter("packets_sent_total", "Protocol packets sent, by type.", values.sent.samples("type")),
  counter("packets_received_total", "Protocol packets accepted, by type.", values.received.samples("type")),
  counter("drops_total", "Packets, or parts of packets, that were refused, by reason.", values.drops.samples("reason")),
  ...(retransmissions === undefined
    ? []
    : [counter("retransmissions_total", "Updates that had to be sent again.", retransmissions)]),
];

export const linkStateMetrics = (entries: Tally, drained: boolean, spf: { runs: number; time: number }): Metric[] => [
  gauge("database_entries", "Entries in the link-state database, by kind.", entries.samples("kind")),
  gauge("drained", "Whether transit traffic has been asked to go elsewhere.", Number(drained)),
  counter("spf_runs_total", "Full route calculations.", spf.runs),
  counter("spf_seconds_total", "Time from start to end of full route calculations.", inSeconds(spf.time)),
];
