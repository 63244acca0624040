import { CapabilityFlag } from "../../lib/codec/rsvp/objects.ts";
import { isIpv4Hop, NODE_ID, type Subobject } from "../../lib/codec/rsvp/routes.ts";
import type { Summary, View } from "../../lib/daemon/protocol.ts";
import { counted } from "../../lib/daemon/text.ts";
import { formatAddress } from "../../lib/net/address.ts";
import { inSeconds } from "../../lib/time/clock.ts";
import { describeError } from "./errors.ts";
import { endpointRows, flowRows, reservationRows } from "./hosts/views.ts";
import type { Rsvp } from "./instance.ts";
import type { Interface } from "./interface.ts";
import type { Neighbor } from "./neighbor.ts";
import { nextHop, type PathState, previousHop, roleOf } from "./session.ts";
import type { Tunnel } from "./tunnel.ts";

const groupsIn = (mask: number): number[] =>
  Array.from({ length: 32 }, (_, group) => group).filter((group) => (mask >>> group) & 1);

const addressesIn = (route: readonly Subobject[] | undefined): string[] | undefined =>
  route
    ?.filter(isIpv4Hop)
    .flatMap(({ address, flags, loose }) =>
      flags & NODE_ID ? [] : `${formatAddress(address)}${loose ? " loose" : ""}`,
    );

export const isUp = ({ downstream }: PathState): boolean => !downstream || downstream.reservation !== undefined;

function lspFields(rsvp: Rsvp, path: PathState): object {
  const { spec, upstream, downstream } = path;
  return {
    from: formatAddress(spec.sender.address),
    to: formatAddress(spec.session.endpoint),
    bandwidth: spec.bandwidth,
    tunnelId: spec.session.tunnelId,
    lspId: spec.sender.lspId,
    previousHop: previousHop(path)?.name,
    inLabel: upstream?.label,
    nextHop: nextHop(path)?.name,
    outLabel: downstream?.reservation?.label,
    path: addressesIn(downstream?.reservation?.request?.flow.record ?? downstream?.explicitRoute),
    stale: Boolean(upstream?.lease.stale || downstream?.reservation?.lease.stale),
    seconds: Math.floor((rsvp.host.clock.now() - path.since) / 1000),
  };
}

const waitingFor = (path: PathState): string => `waiting for a reservation from ${nextHop(path)?.name}`;

function tunnelRow(rsvp: Rsvp, tunnel: Tunnel): object {
  const { name, config, active, pending, problem } = tunnel;
  const lsp = active ?? pending;
  const recovering = rsvp.restart.holds(tunnel);
  return {
    name,
    role: "ingress",
    state: recovering ? "recovering" : active ? "up" : "down",
    ...(lsp
      ? lspFields(rsvp, lsp)
      : { from: formatAddress(rsvp.routerId), to: config.to, bandwidth: config.bandwidth }),
    reason: problem ?? (pending && waitingFor(pending)),
  };
}

function* sessionRows(rsvp: Rsvp): Iterable<object> {
  for (const tunnel of rsvp.tunnels.byName.values()) yield tunnelRow(rsvp, tunnel);
  for (const path of rsvp.sessions.paths) {
    if (path.origin) continue;
    const up = isUp(path);
    const reason = path.error ? describeError(path.error) : up ? undefined : waitingFor(path);
    yield { name: path.spec.name, role: roleOf(path), state: up ? "up" : "down", ...lspFields(rsvp, path), reason };
  }
  yield* flowRows(rsvp);
}

function neighborRow(rsvp: Rsvp, neighbor: Neighbor): object {
  const { hops, last } = neighbor;
  return {
    id: neighbor.name,
    state: neighbor.state,
    hellos: neighbor.byNodeId ? "node-id" : "interface",
    interfaces: [...new Set([...hops.map(({ iface }) => iface), ...neighbor.heardOn])].map(({ name }) => name),
    secondsInState: Math.floor((rsvp.host.clock.now() - neighbor.since) / 1000),
    deadIn: Math.ceil(neighbor.deadTimer.remaining / 1000),
    restartTime: last?.restart && inSeconds(last.restart.restartTime),
    recoveryTime: last?.restart && inSeconds(last.restart.recoveryTime),
    recoveryPath: neighbor.offers(CapabilityFlag.transmit),
    refreshReduction: hops.some(({ usesIds }) => usesIds),
    helping: rsvp.helping.manager.isHelping(neighbor),
  };
}

function interfaceRow(iface: Interface): object {
  const { config, admission, link } = iface;
  return {
    name: iface.name,
    state: link ? "up" : "down",
    address: iface.serves(iface.address) ? formatAddress(iface.address) : undefined,
    udp: iface.usesUdp,
    authenticated: config.authentication.length > 0,
    bandwidth: config.bandwidth,
    reserved: admission.reserved,
    unreserved: admission.unreserved(),
    waitingBecause: iface.whyDown,
    drops: iface.drops.counts.toJSON(),
    problems: iface.drops.problems(),
  };
}

function* databaseRows(rsvp: Rsvp): Iterable<object> {
  for (const { router, link } of rsvp.routing.database.links()) {
    const { local, remote, metric, reservable, unreserved, groups } = link;
    const ends = {
      router: formatAddress(router),
      local: formatAddress(local),
      remote: remote === undefined ? undefined : formatAddress(remote),
    };
    yield { ...ends, metric, bandwidth: reservable, unreserved, groups: groupsIn(groups) };
  }
}

function restartView({ restart, helping }: Rsvp): object {
  const progress = restart.restarting
    ? { remaining: inSeconds(restart.recoveryTimer.remaining), unrecovered: restart.outstanding }
    : {};
  return { ...restart.manager.view(), ...progress, ...helping.manager.view() };
}

/** A session that has been replaced by the neighbor's Node-ID one, and only waits to time out, is left out. */
export const currentNeighbors = (rsvp: Rsvp): Neighbor[] =>
  rsvp.neighbors
    .all()
    .filter(
      ({ byNodeId, hops, address }) =>
        byNodeId || hops.length > 0 || !rsvp.hops().some((hop) => hop.address === address && hop.neighbor),
    );

export const viewsOf = (rsvp: Rsvp): Record<string, View> => ({
  sessions: () => sessionRows(rsvp),
  reservations: () => reservationRows(rsvp),
  endpoints: () => endpointRows(rsvp),
  neighbors: () => currentNeighbors(rsvp).map((neighbor) => neighborRow(rsvp, neighbor)),
  interfaces: () => rsvp.interfaces.map(interfaceRow),
  database: () => databaseRows(rsvp),
  restart: () => restartView(rsvp),
});

export function summaryOf(rsvp: Rsvp): Summary {
  const { forwarding, restart, sessions, config } = rsvp;
  const neighbors = currentNeighbors(rsvp);
  const down = rsvp.tunnels.downCount;
  return {
    restarting: restart.restarting,
    neighbors: { up: neighbors.filter(({ state }) => state === "up").length, total: neighbors.length },
    routes: forwarding.routes.entries.size,
    dataplane: config.mpls ? rsvp.host.mpls.kind : undefined,
    notes: [
      ...(restart.outstanding > 0 ? [`${counted(restart.outstanding, "LSP")} still to be recovered.`] : []),
      ...(down > 0 ? [`${counted(down, "tunnel")} down. "hitless show rsvp sessions" says why.`] : []),
      ...(sessions.paths.size >= config.maxLsps ? [`New LSPs are refused: max-lsps is ${config.maxLsps}.`] : []),
      ...(rsvp.flows.isFull ? ["New paths and reservations of hosts are refused: the limit is reached."] : []),
      ...forwarding.labels.progress,
      ...forwarding.routes.progress,
      ...forwarding.pool.alarms(),
    ],
  };
}
