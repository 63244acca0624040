import { formatAddress, isMulticast } from "../../../lib/net/address.ts";
import { serviceName } from "../config-values.ts";
import { describeError } from "../errors.ts";
import type { Rsvp } from "../instance.ts";
import { applicationIn } from "../policy/policy.ts";
import { lifetimeOf } from "../soft-state.ts";
import { styleName } from "./config.ts";
import { rateOf } from "./flowspec.ts";
import { isBlockaded } from "./merging.ts";
import { formatSender, formatSession } from "./names.ts";
import { type FlowPath, previousHopOf, type Request, requestsByPath } from "./session.ts";

function reasonFor(path: FlowPath, requests: readonly Request[]): string | undefined {
  const { host, refreshPeriod } = path.session.rsvp;
  if (path.error && host.clock.now() - path.error.at < lifetimeOf(refreshPeriod.value))
    return describeError(path.error.spec);
  if (requests.length > 0) return undefined;
  if (path.branches.size > 0 || path.endsHere) return "no receiver has asked for a reservation";
  return path.offer.ttl < 1 ? "its TTL has run out" : "no route leaves by an RSVP interface";
}

/** One for each sender of each session. */
export function* flowRows(rsvp: Rsvp): Iterable<object> {
  for (const session of rsvp.flows.sessions.values()) {
    const byPath = requestsByPath(session);
    for (const path of session.paths.values()) {
      const requests = byPath.get(path) ?? [];
      const nextHops = [...path.branches.keys()].map(({ address, name, iface }) =>
        isMulticast(address) ? iface.name : name,
      );
      yield {
        name: formatSession(session.name),
        role: path.origin ? "sender" : path.endsHere && nextHops.length === 0 ? "receiver" : "router",
        state: requests.length > 0 ? "up" : "down",
        from: formatSender(path.sender),
        to: formatAddress(session.name.destination),
        bandwidth: rateOf(path.offer.tspec),
        application: applicationIn(path.policy),
        previousHop: previousHopOf(path)?.name,
        nextHop: nextHops.join(", ") || undefined,
        blockaded: requests.some((request) => isBlockaded(path, request)) || undefined,
        seconds: Math.floor((rsvp.host.clock.now() - path.since) / 1000),
        reason: reasonFor(path, requests),
      };
    }
  }
}

export function* reservationRows(rsvp: Rsvp): Iterable<object> {
  for (const { name, pipes } of rsvp.flows.sessions.values()) {
    for (const { iface, style, paths, flowspec, bandwidth, holdPriority } of pipes.values()) {
      yield {
        session: formatSession(name),
        interface: iface.name,
        style: styleName(style),
        senders: paths.map(({ sender }) => formatSender(sender)),
        service: serviceName(flowspec.service),
        requested: rateOf(flowspec),
        bandwidth,
        priority: holdPriority,
      };
    }
  }
}

export function* endpointRows(rsvp: Rsvp): Iterable<object> {
  for (const endpoint of rsvp.flows.endpoints.byId.values())
    yield { ...endpoint.status(), madeBy: endpoint.command === undefined ? "configuration" : "command" };
}
