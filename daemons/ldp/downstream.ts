/** The labels that next hops give us: asking for them, taking them, and giving them back (RFC 5036 Appendix A). */
import { type Message, typeNumber } from "../../lib/codec/ldp/message.ts";
import { LdpError, Status } from "../../lib/codec/ldp/status.ts";
import { isUsableLabel, type Label } from "../../lib/fib/mpls.ts";
import type { Prefix } from "../../lib/net/prefix.ts";
import { attributesOf, requestAttributes, showsLoop } from "./attributes.ts";
import type { Exchange } from "./exchange.ts";
import { Downstream, type Fec, type Lsp } from "./fec.ts";
import type { Ldp } from "./instance.ts";
import type { Peer } from "./peer.ts";
import { notification } from "./session.ts";

/** Every peer that the route leads to. */
export function nextHopPeers(ldp: Ldp, { route }: Fec): Peer[] {
  const peers: Peer[] = [];
  for (const hop of route ?? []) {
    const peer = ldp.addresses.ownerOf(hop);
    if (peer && !peers.includes(peer)) peers.push(peer);
  }
  return peers;
}

/** A next hop's label is gone, or will not come. Without another, the peers upstream have to be told. */
export function breakPath(ldp: Ldp, downstream: Downstream, status: number = Status.noRoute): void {
  const { fec } = downstream.lsp;
  // An unsolicited label serves all of a FEC's paths.
  const lsps = downstream.peer.onDemand ? [downstream.lsp] : fec.lsps;
  if (nextHopPeers(ldp, fec).includes(downstream.peer)) for (const lsp of lsps) lsp.failure = status;
  ldp.bindings.touch(fec);
}

/** A.1.2. */
export function receiveMapping(exchange: Exchange, message: Message<"mapping">): void {
  const { fec: prefixes, label } = message;
  if (typeof prefixes === "string")
    exchange.session.refuse(new LdpError(Status.unknownFec, "it maps a wildcard"), message);
  else if (!isUsableLabel(label))
    exchange.session.refuse(new LdpError(Status.malformedTlvValue, `label ${label} is reserved`), message);
  else for (const prefix of prefixes) takeMapping(exchange, prefix, message);
}

/** The record that a mapping on demand is for: the request that it answers, or the label that it says more about. */
function recordOnDemand(
  { ldp, peer, requests }: Exchange,
  prefix: Prefix,
  message: Message<"mapping">,
): Downstream | undefined {
  const answered = message.requestId === undefined ? undefined : requests.get(message.requestId);
  if (answered?.lsp.fec.prefix === prefix) return answered;
  if (message.requestId !== undefined) return undefined;
  const records = ldp.bindings.fecs.get(prefix)?.downstreamsOf(peer) ?? [];
  return records.find(({ label }) => label === message.label);
}

function takeMapping(exchange: Exchange, prefix: Prefix, message: Message<"mapping">): void {
  const { ldp, peer, session } = exchange;
  const { label, requestId } = message;
  const release = (released: Label, code?: number): void =>
    void exchange.send({
      type: "release",
      fec: [prefix],
      label: released,
      status: code ? notification(code, message).status : undefined,
    });
  const known = session.onDemand
    ? recordOnDemand(exchange, prefix, message)
    : ldp.bindings.fecAt(prefix).merged.downstreamOf(peer);
  if (session.onDemand && requestId === undefined && (known ? known.isStale : ldp.restart.isRecovering(peer))) {
    // Draft §3.1.1, §3.1.3: the label is recalled to us. Only the answer to our own request confirms it.
    ldp.restart.preserved.remind(prefix, peer, label);
  } else if (session.onDemand && !known) {
    release(label); // draft §2
  } else if (showsLoop(ldp, message)) {
    release(label, Status.loopDetected);
    if (known && (known.label === label || known.label === undefined || known.isStale))
      refuseFor(exchange, known, Status.loopDetected);
    ldp.bindings.touch(known?.lsp.fec ?? ldp.bindings.fecAt(prefix));
  } else {
    const downstream = known ?? new Downstream(ldp.bindings.fecAt(prefix).merged, peer);
    const { label: before, isStale, lsp } = downstream;
    if (before !== undefined && before !== label && !isStale) release(before); // LMp.10a, and RFC 3478 §3.3 (c)
    downstream.endRequest();
    downstream.label = label;
    downstream.attributes = attributesOf(message);
    peer.stale.delete(downstream);
    ldp.bindings.touch(lsp.fec);
    if (!session.onDemand) return;
    // The same label can serve several of our requests, and news of its path is for them all.
    for (const other of requestId === undefined ? lsp.fec.downstreamsOf(peer) : []) {
      if (other.label === label) other.attributes = downstream.attributes;
    }
  }
}

/** Keeps the record without its label, so that the peer is asked again only after a while. */
function refuseFor(exchange: Exchange, downstream: Downstream, code: number): void {
  downstream.endRequest();
  downstream.label = undefined;
  downstream.wasRefused = true;
  exchange.peer.stale.delete(downstream);
  if (code === Status.noLabelResources) exchange.isStarved = true;
  else exchange.defer(downstream);
  breakPath(exchange.ldp, downstream, code === Status.loopDetected ? code : Status.noRoute);
}

/** A.1.9 to A.1.11. An aborted request is forgotten at once, so A.1.8 has nothing left to do. */
export function receiveRefusal(exchange: Exchange, { status, requestId }: Message<"notification">): void {
  const isAboutRequest = status.messageType === typeNumber("request") || status.messageType === 0;
  const downstream = exchange.requests.get(requestId ?? (isAboutRequest ? status.messageId : 0));
  if (downstream) refuseFor(exchange, downstream, status.code);
}

/** A.1.5. */
export function receiveWithdraw(exchange: Exchange, { fec: elements, label }: Message<"withdraw">): void {
  const { ldp, peer } = exchange;
  exchange.send({ type: "release", fec: elements, label });
  for (const fec of ldp.bindings.matching(elements)) {
    for (const downstream of fec.downstreamsOf(peer)) {
      if (downstream.label === undefined || (label ?? downstream.label) !== downstream.label) continue;
      abandon(downstream, false);
      breakPath(ldp, downstream);
    }
  }
}

/** Forgets a record. The peer is told if it has a session: nothing is kept for one that is away (draft §3.2). */
export function abandon(downstream: Downstream, releases = true): void {
  const { peer, lsp, label, requestId } = downstream;
  const fec = [lsp.fec.prefix];
  if (requestId !== undefined) peer.exchange?.send({ type: "abort", fec, requestId });
  else if (label !== undefined && releases) peer.exchange?.send({ type: "release", fec, label });
  downstream.remove();
}

/** The peers whose labels this path needs records of its own for. */
function neededPeers(ldp: Ldp, lsp: Lsp): Peer[] {
  const peers = nextHopPeers(ldp, lsp.fec);
  if (lsp === lsp.fec.merged) return peers;
  if (lsp.upstreams.every(({ state }) => state === "withdrawn")) return [];
  // A path that is not merged takes one branch, or it would multiply at each hop. It stays on the one that it has.
  const branches = peers.filter(({ onDemand }) => onDemand);
  const preserved = branches.find((peer) => ldp.restart.preserved.labelFrom(lsp, peer) !== undefined);
  const kept = branches.find((peer) => lsp.downstreamOf(peer)) ?? preserved;
  if (!kept && ldp.restart.preserved.awaitsNextHop(lsp)) return [];
  return kept ? [kept] : branches.slice(0, 1);
}

/** Releases, aborts and requests as the route now calls for (A.1.6, A.1.7, LMp.13). */
export function tendDownstream(ldp: Ldp, lsp: Lsp): void {
  const { labelRetention, loopDetection } = ldp.config;
  const needed = neededPeers(ldp, lsp);
  for (const downstream of lsp.downstreams) {
    const { peer, label, isStale } = downstream;
    if (needed.includes(peer)) continue;
    const mayKeep = label !== undefined && lsp === lsp.fec.merged && !(peer.onDemand && (isStale || !lsp.fec.route));
    if (mayKeep && labelRetention === "liberal") continue;
    if (peer.exchange?.hasRoomFor(lsp.fec) !== false) abandon(downstream);
  }
  // An unsolicited label comes by itself, unless we may have released it before (NH.13).
  const mayHaveReleased = labelRetention === "conservative" || loopDetection;
  for (const { exchange, onDemand } of needed) {
    if (exchange && (onDemand || mayHaveReleased)) request(exchange, lsp);
  }
}

/** A.2.2, with the suggested label of the draft. */
function request(exchange: Exchange, lsp: Lsp): void {
  const { ldp, peer } = exchange;
  const known = lsp.downstreamOf(peer);
  const isConfirmed = known?.label !== undefined && !(known.isStale && peer.onDemand);
  if (isConfirmed || known?.requestId !== undefined || exchange.isStarved || (known && exchange.deferred.has(known)))
    return;
  const isMerged = lsp === lsp.fec.merged;
  // Draft §3.2.3, case 3: with both sides away, the upstream neighbor's request comes first.
  if (!isMerged && lsp.upstreams.every(({ isStale, isPending }) => isStale && !isPending)) return;
  // A broken path may be about to go. If it stays, the next pass asks.
  if (!isMerged && lsp.failure !== undefined) {
    ldp.bindings.touch(lsp.fec);
    return;
  }
  if (!exchange.hasRoomFor(lsp.fec)) return;
  const downstream = known ?? new Downstream(lsp, peer);
  const cause = isMerged ? lsp.upstreams.find(({ isPending }) => isPending) : lsp.upstreams[0];
  downstream.requestId = exchange.send({
    type: "request",
    fec: [lsp.fec.prefix],
    label: peer.onDemand ? (downstream.label ?? ldp.restart.preserved.suggestionFor(lsp, peer)) : undefined,
    ...requestAttributes(ldp, cause ? (cause.requested ?? {}) : "ingress"),
  });
  // Only a path vector can make a request too long for a PDU.
  if (downstream.requestId === undefined) refuseFor(exchange, downstream, Status.loopDetected);
  else exchange.requests.set(downstream.requestId, downstream);
}
