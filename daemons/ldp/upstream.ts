/** The labels that we give out: requests for them, and their advertisement, withdrawal and release (RFC 5036 Appendix A). */
import { type Message, typeNumber } from "../../lib/codec/ldp/message.ts";
import { LdpError, Status } from "../../lib/codec/ldp/status.ts";
import type { Label } from "../../lib/fib/mpls.ts";
import { type Attributes, attributesOf, mappingAttributes, sameAttributes, showsLoop } from "./attributes.ts";
import { nextHopPeers } from "./downstream.ts";
import type { Exchange } from "./exchange.ts";
import { type Fec, type Lsp, Upstream } from "./fec.ts";
import { freeIfUnused, type Path } from "./forwarding.ts";
import type { Ldp } from "./instance.ts";
import { notification } from "./session.ts";

/** Paths for one FEC from one peer that does not merge. */
const MOST_REQUESTS = 1024;

/** A.1.1. */
export function receiveRequest(exchange: Exchange, message: Message<"request">): void {
  const { ldp, peer, session } = exchange;
  if (message.fec === "wildcard") {
    session.refuse(new LdpError(Status.unknownFec, "it requests a wildcard"), message);
    return;
  }
  if (message.fec === "typed-wildcard") {
    requestAll(exchange, message);
    return;
  }
  for (const prefix of message.fec) {
    const fec = ldp.bindings.current(prefix);
    const refuse = (code: number): void => void exchange.send(notification(code, message));
    if (showsLoop(ldp, message) || (fec && nextHopPeers(ldp, fec).includes(peer))) refuse(Status.loopDetected);
    else if (!fec?.route) refuse(Status.noRoute);
    else if (fec.upstreamsOf(peer).length >= MOST_REQUESTS) refuse(Status.noRoute);
    else recordRequest(exchange, fec, message);
  }
}

/** RFC 5918 §4, RFC 5919 §5.3. */
function requestAll(exchange: Exchange, message: Message<"request">): void {
  exchange.owesEndOfLib = true;
  exchange.ldp.bindings.wake();
  for (const fec of exchange.ldp.bindings.fecs.values()) {
    const [held] = fec.upstreamsOf(exchange.peer);
    if (fec.route && held?.state !== "withdrawn") markPending(held ?? new Upstream(fec.merged, exchange.peer), message);
  }
}

function markPending(upstream: Upstream, message: Message<"request">): void {
  upstream.state = "due";
  upstream.requestId = message.id;
  upstream.requested = attributesOf(message);
  upstream.peer.ldp.bindings.touch(upstream.lsp.fec);
}

function recordRequest({ ldp, peer, session }: Exchange, fec: Fec, message: Message<"request">): void {
  const held = fec.upstreamsOf(peer).filter(({ state }) => state !== "withdrawn");
  if (held.some(({ requestId, isStale }) => requestId === message.id && !isStale)) return; // LRq.7
  if (!session.onDemand) {
    markPending(held[0] ?? new Upstream(fec.merged, peer), message);
    return;
  }
  // Draft §3.2.2: a request may confirm stale state. On the merged path any will do, since all get one label.
  const stale = held.filter(({ isStale, isPending }) => isStale && !isPending);
  const confirmed = stale.find(({ label }) => label === message.label) ?? stale.find(({ lsp }) => lsp === fec.merged);
  if (confirmed) {
    markPending(confirmed, message);
    return;
  }
  const lsp = ldp.config.labelMerging || fec.isEgress ? fec.merged : fec.addLsp();
  if (message.label !== undefined) ldp.restart.preserved.reclaim(lsp, message.label);
  const upstream = new Upstream(lsp, peer);
  // The peer is using the label already, so the path counts as established should this session fail too.
  if (message.label === lsp.label) upstream.label = lsp.label;
  markPending(upstream, message);
}

/** A.1.3. A request that has been answered is past aborting. The draft's §2 also acknowledges one that never came. */
export function receiveAbort(exchange: Exchange, message: Message<"abort">): void {
  const { ldp, peer, session } = exchange;
  const { fec: elements, requestId } = message;
  if (typeof elements === "string") {
    session.refuse(new LdpError(Status.unknownFec, "it aborts a wildcard"), message);
    return;
  }
  const records = [...ldp.bindings.matching(elements)].flatMap((fec) => fec.upstreamsOf(peer));
  const aborted = records.find((upstream) => upstream.requestId === requestId);
  if (aborted ? !aborted.isPending : !(session.onDemand && session.faultTolerance)) return;
  exchange.send({ ...notification(Status.labelRequestAborted, message), fec: elements, requestId });
  if (!aborted) return;
  aborted.requestId = undefined;
  if (session.onDemand) dismiss(ldp, aborted);
}

/** A.1.4. */
export function receiveRelease({ ldp, peer }: Exchange, { fec: elements, label }: Message<"release">): void {
  for (const fec of ldp.bindings.matching(elements)) {
    const holds = fec
      .upstreamsOf(peer)
      .filter((held) => held.label !== undefined && (label ?? held.label) === held.label);
    const withdrawn = holds.filter(({ state }) => state === "withdrawn");
    // A release of one label answers one withdrawal, or else undoes one request.
    const isSweeping = label === undefined || typeof elements === "string";
    const unasked = isSweeping ? holds : holds.filter(({ state }) => state !== "due").slice(0, 1);
    for (const upstream of withdrawn.length > 0 && !isSweeping ? withdrawn.slice(0, 1) : unasked) {
      if (upstream.state === "withdrawn" || peer.onDemand) dismiss(ldp, upstream);
      else if (upstream.state === "advertised") upstream.state = "released";
    }
  }
}

/** Forgets a peer's hold, as its release would. */
export function dismiss(ldp: Ldp, upstream: Upstream): void {
  upstream.remove();
  freeIfUnused(ldp, upstream.lsp, upstream.label);
  ldp.bindings.touch(upstream.lsp.fec);
}

function refuseRequest(ldp: Ldp, upstream: Upstream, code: number): void {
  const { status } = notification(code);
  const about = { messageId: upstream.requestId ?? 0, messageType: typeNumber("request") };
  upstream.peer.exchange?.send({ type: "notification", status: { ...status, ...about } });
  upstream.requestId = undefined;
  if (upstream.peer.onDemand) dismiss(ldp, upstream);
}

/** A.2.3. A peer that is away is not told, and is taken to have released the label (draft §3.2.2). */
function withdraw(ldp: Ldp, upstream: Upstream): void {
  const { exchange } = upstream.peer;
  if (!exchange || upstream.label === undefined || upstream.state === "released") {
    dismiss(ldp, upstream);
    return;
  }
  exchange.send({ type: "withdraw", fec: [upstream.lsp.fec.prefix], label: upstream.label });
  upstream.state = "withdrawn";
  upstream.peer.stale.delete(upstream);
}

/** Takes back what can no longer be kept: after a lost route (NH.16), a changed label, or a broken path (LWd.8). */
export function retract(ldp: Ldp, lsp: Lsp, path: Path): void {
  const failure = path.isLabelled ? undefined : lsp.failure;
  const isOrdered = ldp.config.labelControl === "ordered";
  lsp.failure = undefined;
  for (const upstream of lsp.upstreams) {
    if (upstream.state === "withdrawn") continue;
    // Draft §3.2.3: for a peer that is restarting, every path is as if under ordered control.
    const isBroken = failure !== undefined && (isOrdered || upstream.isStale);
    const isLost = !lsp.fec.route || isBroken;
    if (isLost && upstream.isPending) refuseRequest(ldp, upstream, failure ?? Status.noRoute);
    const isOutdated = upstream.label !== undefined && upstream.label !== lsp.label;
    if (isOutdated && upstream.isPending) replaceLabel(ldp, upstream);
    else if ((isLost || isOutdated) && lsp.upstreams.includes(upstream)) withdraw(ldp, upstream);
  }
}

/** The answer to a pending request tells the peer its new label, so the old one needs no withdrawal. */
function replaceLabel(ldp: Ldp, upstream: Upstream): void {
  const { label } = upstream;
  upstream.label = undefined;
  freeIfUnused(ldp, upstream.lsp, label);
}

/** Sends each mapping that is due, or whose attributes have changed (A.2.1, LMp.17). */
export function advertise(ldp: Ldp, lsp: Lsp, path: Path, unsolicited: readonly Exchange[]): void {
  const { fec, label } = lsp;
  if (label === undefined) return;
  const isReady = path.isLabelled || (ldp.config.labelControl === "independent" && !path.isUnconfirmed);
  if (isReady && lsp === fec.merged) {
    for (const { peer } of unsolicited) if (!lsp.upstreams.some((held) => held.peer === peer)) new Upstream(lsp, peer);
  }
  const attributes = mappingAttributes(ldp, fec.isEgress ? "egress" : path.attributes);
  for (const upstream of lsp.upstreams) {
    const { state, isStale, peer } = upstream;
    if (state === "forgotten" && peer.exchange?.hasRoomFor(fec)) {
      // Draft §3.2.2. It stays stale until the peer asks for it.
      sendMapping(peer.exchange, upstream, label, attributes);
      peer.stale.add(upstream);
    }
    const hasNews = !isStale && state !== "withdrawn" && !sameAttributes(upstream.advertised, attributes);
    // Draft §3.2.3, case 3: a stale path is confirmed upstream only once it has been downstream.
    const isDue = state === "due" ? isReady && !(isStale && path.isStale) : hasNews && state === "advertised";
    if (isDue && peer.exchange?.hasRoomFor(fec)) sendMapping(peer.exchange, upstream, label, attributes);
  }
}

function sendMapping(exchange: Exchange, upstream: Upstream, label: Label, attributes: Attributes | undefined): void {
  const requestId = upstream.isPending ? upstream.requestId : undefined;
  const mapping = { type: "mapping", fec: [upstream.lsp.fec.prefix], label, requestId } as const;
  // Attributes that no PDU can hold are left behind, but for the hop count.
  if (exchange.send(attributes ? { ...mapping, ...attributes } : mapping) === undefined)
    exchange.send({ ...mapping, hopCount: attributes?.hopCount });
  upstream.state = "advertised";
  upstream.label = label;
  upstream.advertised = attributes;
  exchange.peer.stale.delete(upstream);
}

/** Turns down every request that waits for this path. For want of labels, that is SL.9 to SL.12. */
export function refusePending(ldp: Ldp, lsp: Lsp, code: number): void {
  for (const upstream of lsp.upstreams.filter(({ isPending }) => isPending)) {
    const { exchange } = upstream.peer;
    if (exchange && code === Status.noLabelResources) exchange.knowsWeAreStarved = true;
    refuseRequest(ldp, upstream, code);
  }
}
