import { counter, gauge, type Metric, type Sample, Tally } from "../../lib/daemon/metric.ts";
import { protocolMetrics } from "../../lib/daemon/protocol-metrics.ts";
import type { Rsvp } from "./instance.ts";
import type { Interface } from "./interface.ts";
import { NEIGHBOR_STATES } from "./neighbor.ts";
import { roleOf } from "./session.ts";
import { currentNeighbors, isUp } from "./views.ts";

export function metricsOf(rsvp: Rsvp): Metric[] {
  const { counters, forwarding, sessions, flows } = rsvp;
  const neighbors = new Tally(NEIGHBOR_STATES);
  const lsps = new Tally(["ingress", "transit", "egress"]);
  const { byName, downCount } = rsvp.tunnels;
  const tunnels = new Tally().add("up", byName.size - downCount).add("down", downCount);
  for (const { state } of currentNeighbors(rsvp)) neighbors.add(state);
  for (const path of sessions.paths) if (isUp(path)) lsps.add(roleOf(path));

  const inBytes = (bits: (iface: Interface) => number): Sample[] =>
    rsvp.interfaces.map((iface) => [{ interface: iface.name }, bits(iface) / 8]);
  return [
    ...protocolMetrics({
      ...counters,
      neighbors,
      overloaded: sessions.paths.size >= rsvp.config.maxLsps || flows.isFull,
    }),
    gauge("tunnels", "Tunnels that begin here, by state.", tunnels.samples("state")),
    counter("tunnel_failures_total", "Times that a tunnel went down.", counters.tunnelFailures),
    gauge("lsps", "LSPs that are up, by this router's role.", lsps.samples("role")),
    gauge("host_sessions", "Sessions between hosts that have state here.", flows.sessions.size),
    gauge("host_paths", "Senders of those sessions.", flows.pathCount),
    gauge("host_requests", "Reservation requests that have been admitted from next hops.", flows.requestCount),
    counter(
      "admission_refusals_total",
      "Paths of tunnels and requests of hosts that did not fit.",
      counters.admissionRefusals,
    ),
    counter("policy_refusals_total", "Paths and requests that the policy refused.", counters.policyRefusals),
    counter("preemptions_total", "LSPs and reservations that lost their bandwidth here.", counters.preemptions),
    counter("state_timeouts_total", "Paths and reservations that were not refreshed in time.", counters.timeouts),
    gauge(
      "reservable_bytes_per_second",
      "What may be reserved on an interface.",
      inBytes(({ config }) => config.bandwidth),
    ),
    gauge(
      "reserved_bytes_per_second",
      "What is reserved on an interface.",
      inBytes(({ admission }) => admission.reserved),
    ),
    ...forwarding.pool.metrics(),
    ...forwarding.labels.metrics("labels"),
    ...forwarding.routes.metrics("routes"),
    ...rsvp.restart.manager.metrics(),
    ...rsvp.helping.manager.metrics(),
  ];
}
