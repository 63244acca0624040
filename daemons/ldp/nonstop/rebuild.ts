/** From ledgers back to bindings. Whatever the last process had left undone is then done by the usual procedure. */
import type { Message } from "../../../lib/codec/ldp/message.ts";
import { Status } from "../../../lib/codec/ldp/status.ts";
import { advertisedLabel, isNullLabel, type Label } from "../../../lib/fib/mpls.ts";
import type { Prefix } from "../../../lib/net/prefix.ts";
import { attributesOf } from "../attributes.ts";
import { nextHopPeers } from "../downstream.ts";
import type { Exchange } from "../exchange.ts";
import { Downstream, type Fec, type Lsp, Upstream, type UpstreamState } from "../fec.ts";
import type { Ldp } from "../instance.ts";
import type { Peer } from "../peer.ts";
import { notification } from "../session.ts";
import type { Mapping, SessionLedger } from "./ledger.ts";

export type Resumed = readonly (readonly [Exchange, SessionLedger])[];

/** Each step is taken for every session before the next, since a path joins what two of them said. */
export function rebuild(ldp: Ldp, resumed: Resumed): void {
  for (const [exchange, ledger] of resumed) restoreFacts(exchange, ledger);
  for (const [{ peer }, { ours }] of resumed) {
    for (const state of ["advertised", "withdrawn", "released"] as const) {
      for (const [prefix, mappings] of state === "advertised" ? ours.mappings : ours[state])
        for (const mapping of mappings) restoreHold(peer, ldp.bindings.fecAt(prefix), mapping, state);
    }
  }
  for (const [exchange, { theirs }] of resumed)
    for (const request of theirs.requests.values()) exchange.receive(request);
  const unplaced = resumed.flatMap(([{ peer }, ledger]) => restoreLabels(peer, ledger));
  for (const [peer, fec, mapping] of unplaced) take(new Downstream(vacancyFor(peer, fec), peer), mapping);
  for (const [exchange, { ours }] of resumed)
    for (const request of ours.requests.values()) restoreRequest(exchange, request);
  // A route that no session knows of came while we were away, and has waited longest.
  if (resumed.length > 0) for (const fec of ldp.bindings.fecs.values()) if (fec.merged.isIdle) ldp.bindings.hurry(fec);
  if (ldp.config.labelControl === "ordered") for (const fec of ldp.bindings.fecs.values()) suspectBreak(ldp, fec);
}

function restoreFacts(exchange: Exchange, { ours, theirs }: SessionLedger): void {
  const endOfLib = theirs.notifications.get(Status.endOfLib);
  exchange.receive({ type: "address", id: 0, addresses: [...theirs.addresses] });
  if (endOfLib) exchange.receive(endOfLib);
  if (ours.notifications.has(Status.endOfLib)) exchange.owesEndOfLib = false;
  // If there are still none, its next request finds that out.
  if (ours.notifications.has(Status.noLabelResources)) exchange.send(notification(Status.labelResourcesAvailable));
}

function restoreHold(peer: Peer, fec: Fec, mapping: Mapping, state: UpstreamState): void {
  const { config, restart, labels, routes } = peer.ldp;
  const { label } = mapping;
  const isNull = isNullLabel(label);
  const known = fec.lsps.find((lsp) => lsp.label === label || lsp.upstreams.some((held) => held.label === label));
  // A label that was released may have gone to another prefix since.
  const isOurs = state !== "released" || restart.preserved.unclaimedBindings.get(fec.prefix) === label;
  if (!known && !isNull && !(isOurs && restart.preserved.take(fec.prefix, label))) return;
  const isApart = peer.onDemand && !config.labelMerging && !isNull;
  if (isApart) routes.refresh(fec);
  const lsp = known ?? (isApart && !fec.isEgress ? fec.addLsp() : fec.merged);
  const upstream = new Upstream(lsp, peer);
  upstream.state = state;
  upstream.label = label;
  upstream.advertised = attributesOf(mapping);
  // Two peers differ if the crash came between telling them. The data plane has the later label.
  if (state !== "withdrawn" && !isNull && (lsp.label === undefined || labels.entries.has(label))) lsp.label = label;
}

function take(downstream: Downstream, mapping: Mapping): void {
  downstream.label = mapping.label;
  downstream.attributes = attributesOf(mapping);
}

/** On demand, the data plane tells which path a label is for. Gives those for which it does not. */
function restoreLabels(peer: Peer, { theirs }: SessionLedger): [Peer, Fec, Mapping][] {
  const { ldp } = peer;
  const unplaced: [Peer, Fec, Mapping][] = [];
  for (const [prefix, mappings] of theirs.mappings) {
    const fec = ldp.bindings.fecAt(prefix);
    for (const mapping of mappings) {
      const lsp = peer.onDemand
        ? fec.lsps.find((path) => isVacant(path, peer) && leadsTo(path, peer, mapping.label))
        : fec.merged;
      if (lsp) take(new Downstream(lsp, peer), mapping);
      else unplaced.push([peer, fec, mapping]);
    }
  }
  return unplaced;
}

function leadsTo(lsp: Lsp, peer: Peer, label: Label): boolean {
  const { ingress, labels, addresses } = peer.ldp;
  const entry =
    labels.entries.get(lsp.label ?? -1) ?? (lsp === lsp.fec.merged ? ingress.entries.get(lsp.fec.prefix) : []);
  return entry?.some((hop) => advertisedLabel(hop) === label && addresses.ownerOf(hop) === peer) ?? false;
}

const isVacant = (lsp: Lsp, peer: Peer): boolean =>
  lsp === lsp.fec.merged ? !lsp.downstreamOf(peer) : lsp.downstreams.length === 0;

/** A path that nobody holds is given back as soon as it is worked out. */
const vacancyFor = (peer: Peer, fec: Fec): Lsp => fec.lsps.find((lsp) => isVacant(lsp, peer)) ?? fec.addLsp();

function restoreRequest({ ldp, peer, requests }: Exchange, { id, fec: elements }: Message<"request">): void {
  const fec = ldp.bindings.fecAt(elements[0] as Prefix);
  // An unsolicited mapping answers a request even without naming it.
  if (!peer.onDemand && fec.merged.downstreamOf(peer)) return;
  const downstream = new Downstream(vacancyFor(peer, fec), peer);
  downstream.requestId = id;
  requests.set(id, downstream);
}

/** LWd.8: a withdrawal may not have been passed on yet. A path that still has a label is not affected. */
function suspectBreak(ldp: Ldp, fec: Fec): void {
  ldp.routes.refresh(fec);
  const nextHops = nextHopPeers(ldp, fec);
  if (nextHops.length === 0 || !nextHops.every(({ exchange }) => exchange?.isRecovered)) return;
  for (const lsp of fec.lsps)
    if (lsp.upstreams.some(({ state }) => state === "advertised")) lsp.failure = Status.noRoute;
}
