import type { Summary, View } from "../../lib/daemon/protocol.ts";
import { isInstalled, type Label } from "../../lib/fib/mpls.ts";
import { describeNextHops } from "../../lib/fib/next-hops.ts";
import { formatAddress } from "../../lib/net/address.ts";
import { formatPrefix, prefixAddress, prefixLength, prefixOf } from "../../lib/net/prefix.ts";
import { inSeconds } from "../../lib/time/clock.ts";
import { holdTimeOf } from "./discovery.ts";
import { nextHopPeers } from "./downstream.ts";
import type { Lsp } from "./fec.ts";
import type { Ldp } from "./instance.ts";
import type { Interface } from "./interface.ts";
import type { Peer } from "./peer.ts";

function problemOf(peer: Peer): string | undefined {
  const { ldp, isOperational, problem, role, transportAddress } = peer;
  if (isOperational) return undefined;
  const [theirs, ours] = [formatAddress(transportAddress), formatAddress(ldp.transportAddress)];
  if (!ldp.addresses.own.has(ldp.transportAddress)) return `our transport address ${ours} is on no interface`;
  if (!ldp.routes.reaches(transportAddress)) return `there is no route to its transport address ${theirs}`;
  return (
    problem ??
    (role === "passive"
      ? `it has not connected from ${theirs} to ${ours}. Check its route and the password`
      : undefined)
  );
}

const neighborRow = (peer: Peer): object => ({
  id: peer.name,
  state: peer.state,
  transportAddress: formatAddress(peer.transportAddress),
  heardOn: [...peer.adjacencies].map(({ discovery }) => discovery.name),
  secondsInState: peer.session && Math.floor((peer.ldp.host.clock.now() - peer.session.since) / 1000),
  bindings: peer.records,
  stale: peer.stale.size,
  helping: peer.ldp.helper.isHelping(peer),
  problem: problemOf(peer),
});

function sessionRow(peer: Peer): object[] {
  const { session, exchange } = peer;
  if (!session) return [];
  const { faultTolerance, capabilities } = session;
  const row = {
    id: peer.name,
    state: session.state,
    role: session.role,
    distribution: session.onDemand ? "on-demand" : "unsolicited",
    keepaliveTime: session.keepaliveTime,
    md5: session.terms.key !== undefined,
    gtsm: session.gtsm,
    nonStop: session.guard?.isProtected ?? false,
    resumed: exchange?.isResumed ?? false,
    reconnectTime: faultTolerance && inSeconds(faultTolerance.reconnectTimeout),
    recoveryTime: faultTolerance && inSeconds(faultTolerance.recoveryTime),
    complete: exchange?.isComplete ?? false,
    requests: exchange?.requests.size ?? 0,
    unsentBytes: session.backlog,
    capabilities: Object.entries(capabilities).flatMap(([name, announced]) => (announced ? name : [])),
    addresses: peer.ldp.addresses.of(peer).map(formatAddress),
  };
  return [row];
}

function interfaceRow(ldp: Ldp, iface: Interface): object {
  const synchronized = ldp.sync.waiting.includes(iface.name) ? "waiting" : "ready";
  return {
    name: iface.name,
    state: iface.state,
    address: iface.address === undefined ? undefined : formatAddress(iface.address),
    helloInterval: iface.times.helloInterval,
    holdTime: holdTimeOf(iface.times),
    neighbors: iface.adjacencies.size,
    igpSync: iface.igpSync ? synchronized : undefined,
    failure: iface.failure,
    problems: iface.drops.problems(),
  };
}

function* adjacencyRows(ldp: Ldp): Iterable<object> {
  for (const peer of ldp.peers.values()) {
    for (const { discovery, source, holdTime, holdTimer } of peer.adjacencies) {
      const expiresIn = Math.ceil(holdTimer.remaining / 1000);
      yield { id: peer.name, heardOn: discovery.name, source: formatAddress(source), holdTime, expiresIn };
    }
  }
}

/** A label counts as ours only while the data plane holds it. */
const installed = (ldp: Ldp, label: Label | undefined): Label | null =>
  label !== undefined && isInstalled(label, ldp.labels.entries) ? label : null;

function lspFields(ldp: Ldp, lsp: Lsp): object {
  const used = nextHopPeers(ldp, lsp.fec);
  const localLabel = installed(ldp, lsp.label);
  return {
    localLabel,
    remote: lsp.downstreams.flatMap(({ peer, label, isStale }) =>
      label === undefined ? [] : { peer: peer.name, label, stale: isStale, inUse: used.includes(peer) },
    ),
    heldBy: lsp.upstreams.flatMap(({ peer, state, isStale }) =>
      peer.onDemand && state !== "withdrawn" ? { peer: peer.name, pending: state === "due", stale: isStale } : [],
    ),
    problem:
      localLabel === null && lsp.label !== undefined ? `the data plane does not hold label ${lsp.label}` : undefined,
  };
}

function* bindingRows(ldp: Ldp): Iterable<object> {
  const ranks = new Float64Array(ldp.bindings.fecs.size);
  let count = 0;
  for (const prefix of ldp.bindings.fecs.keys())
    ranks[count++] = (prefixAddress(prefix) as number) * 64 + prefixLength(prefix);
  for (const rank of ranks.sort()) {
    const fec = ldp.bindings.fecs.get(prefixOf(Math.floor(rank / 64), rank % 64));
    if (!fec) continue;
    const [merged, ...unmerged] = fec.lsps.map((lsp) => lspFields(ldp, lsp));
    yield { prefix: formatPrefix(fec.prefix), ...merged, unmerged };
  }
}

function* routeRows(ldp: Ldp): Iterable<object> {
  for (const [prefix, hops] of ldp.ingress.entries)
    yield { prefix: formatPrefix(prefix), nextHops: describeNextHops(hops, ldp.host.links) };
}

export const viewsOf = (ldp: Ldp): Record<string, View> => ({
  neighbors: () => [...ldp.peers.values()].map(neighborRow),
  sessions: () => [...ldp.peers.values()].flatMap(sessionRow),
  adjacencies: () => adjacencyRows(ldp),
  interfaces: () => [...ldp.interfaces.values()].map((iface) => interfaceRow(ldp, iface)),
  bindings: () => bindingRows(ldp),
  routes: () => routeRows(ldp),
  restart: () => ({ ...ldp.restart.manager.view(), ...ldp.helper.manager.view() }),
});

export function summaryOf(ldp: Ldp): Summary {
  const { waiting } = ldp.sync;
  const idle = [...ldp.interfaces.values()].filter(({ state }) => state !== "up");
  return {
    restarting: ldp.restart.isRestarting,
    neighbors: { up: ldp.exchanges().length, total: ldp.peers.size },
    routes: ldp.ingress.entries.size + ldp.labels.entries.size,
    dataplane: ldp.host.mpls.kind,
    notes: [
      ...ldp.pool.alarms(),
      ...ldp.nonStop.alarms(),
      ...ldp.bindings.progress,
      ...idle.map(({ name, state }) => `Waiting for ${name} (${state}).`),
      ...(waiting.length > 0 ? [`The IGP avoids ${waiting.join(", ")} until LDP is ready there.`] : []),
      ...ldp.targeted.drops
        .problems()
        .map(({ source, detail }) => `Refusing targeted Hellos from ${source}: ${detail}.`),
    ],
  };
}
