import { counter, gauge, type Metric, Tally } from "../../lib/daemon/metric.ts";
import { protocolMetrics } from "../../lib/daemon/protocol-metrics.ts";
import type { Ldp } from "./instance.ts";
import { SESSION_STATES } from "./session.ts";

export function metricsOf(ldp: Ldp): Metric[] {
  const { counters } = ldp;
  const neighbors = new Tally(SESSION_STATES);
  const bindings = new Tally(["fresh", "stale"]);
  for (const { state, records, stale } of ldp.peers.values()) {
    neighbors.add(state);
    bindings.add("fresh", records - stale.size).add("stale", stale.size);
  }
  return [
    ...protocolMetrics({
      ...counters,
      neighbors,
      adjacencyLosses: counters.sessionLosses,
      overloaded: ldp.pool.exhausted,
    }),
    gauge("fecs", "Prefixes that have a route or a neighbor's label.", ldp.bindings.fecs.size),
    gauge("neighbor_bindings", "Labels that neighbors have given us or asked us for.", bindings.samples("state")),
    gauge("unsynchronized_interfaces", "Interfaces that the IGP avoids until LDP is ready.", ldp.sync.waiting.length),
    counter("notifications_total", "LDP Notifications, by status.", [
      ...counters.notificationsSent.samples("status", { direction: "sent" }),
      ...counters.notificationsReceived.samples("status", { direction: "received" }),
    ]),
    ...ldp.pool.metrics(),
    ...ldp.nonStop.metrics(),
    ...ldp.checkpoints.metrics(),
    ...ldp.labels.metrics("labels"),
    ...ldp.ingress.metrics("routes"),
    ...ldp.restart.manager.metrics(),
    ...ldp.helper.manager.metrics(),
  ];
}
