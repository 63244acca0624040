/** Path and PathTear (RFC 2205 §3.1.3, §3.1.5, RFC 3209 §4). */

import { describeFault, FAULTS, type Fault } from "../../lib/codec/rsvp/errors.ts";
import { messageLength, type Objects, sameObjects } from "../../lib/codec/rsvp/message.ts";
import {
  Class,
  EXPLICIT_ROUTE,
  isPassedOn,
  L3PID_IPV4,
  type MessageId,
  ofClass,
  RECORD_ROUTE,
  Style,
  TIME_VALUES,
  without,
} from "../../lib/codec/rsvp/objects.ts";
import { isIpv4Hop } from "../../lib/codec/rsvp/routes.ts";
import { IMPLICIT_NULL, type Label } from "../../lib/fib/mpls.ts";
import { suits } from "../../lib/te/database.ts";
import { adspecOnward, hasBadAdspec } from "./adspec.ts";
import { groupMask } from "./config.ts";
import { sendPathErr } from "./errors.ts";
import { FULL_TTL, type Hop } from "./hop.ts";
import type { Rsvp } from "./instance.ts";
import type { Interface } from "./interface.ts";
import { learnNodeId, ourRecord } from "./recorded-route.ts";
import { type LspName, lspKey, type PathMessage, type PathSpec, sessionKey } from "./requests.ts";
import { removeReservation } from "./resv.ts";
import type { Route } from "./routing.ts";
import { nextHop, type PathState, previousHop } from "./session.ts";
import { Advertisement, Lease } from "./soft-state.ts";

/** For a MESSAGE_ID and a Recovery_Label. */
const SPARE_ROOM = 20;
/** Of one session. So many fit in one Resv. */
const MOST_SENDERS = 20;

const shareOf = (spec: PathSpec, shared: boolean): string => (shared ? sessionKey(spec.session) : lspKey(spec));

const suitsGroups = ({ affinities }: PathSpec, { config }: Interface): boolean =>
  !affinities || suits(groupMask(config.groups), affinities);

/** Why the LSP cannot take that route, if it cannot. */
export function refusalToAdmit(spec: PathSpec, { hop: { iface } }: Route): Fault | undefined {
  if (!suitsGroups(spec, iface)) return FAULTS.noRoute;
  return iface.admission.admits(shareOf(spec, spec.shared), spec.bandwidth, spec.setupPriority)
    ? undefined
    : FAULTS.noBandwidth;
}

/** Books the sender's rate, which is all that a reservation can use. The style is the receiver's to choose. */
export function book(rsvp: Rsvp, path: PathState): void {
  const { spec, downstream } = path;
  if (!downstream) return;
  const { bandwidth, holdPriority } = spec;
  const { booking: old, reservation, advertisement } = downstream;
  const share = shareOf(spec, reservation?.request ? reservation.request.style === Style.sharedExplicit : spec.shared);
  if (old?.share === share && old.bandwidth === bandwidth && old.holdPriority === holdPriority) return;
  const { admission } = advertisement.hop.iface;
  const preempt = (): void => {
    rsvp.counters.preemptions++;
    abandonPath(rsvp, path, FAULTS.preempted);
  };
  downstream.booking = { share, bandwidth, holdPriority, preempt };
  if (old) admission.remove(old);
  admission.add(downstream.booking);
  admission.makeRoom(spec.setupPriority, share);
}

export function advertisePath(rsvp: Rsvp, path: PathState): void {
  const { spec, downstream } = path;
  if (!downstream) return;
  const { advertisement, explicitRoute } = downstream;
  const { hop } = advertisement;
  const objects = [
    ...ofClass(spec.objects, Class.session),
    hop.ourHop(),
    TIME_VALUES.make(rsvp.refreshPeriod.value),
    ...(explicitRoute.length > 0 ? [EXPLICIT_ROUTE.make(explicitRoute)] : []),
    ...ofClass(spec.objects, Class.labelRequest, Class.sessionAttribute),
    ...spec.objects.filter(isPassedOn),
    ...ofClass(spec.objects, Class.senderTemplate, Class.senderTspec),
    ...adspecOnward(spec.objects, hop.iface),
    ...(spec.record ? [RECORD_ROUTE.make([...ourRecord(hop), ...spec.record])] : []),
  ];
  const fits = !spec.record || messageLength(objects) + SPARE_ROOM <= hop.iface.room;
  const previous = previousHop(path);
  if (!fits && previous) sendPathErr(previous, spec, FAULTS.recordTooLarge); // RFC 3209 §4.4.3
  advertisement.update(fits ? objects : without(objects, Class.recordRoute));
}

/** Sends a PathTear for an LSP, whether or not we have its state. */
export function sendPathTear(hop: Hop, spec: PathSpec, passedOn: Objects = []): void {
  const objects = [
    ...ofClass(spec.objects, Class.session),
    hop.ourHop(),
    ...passedOn,
    ...ofClass(spec.objects, Class.senderTemplate, Class.senderTspec),
  ];
  hop.tell("path-tear", objects, {
    source: spec.sender.address,
    destination: spec.session.endpoint,
    routerAlert: true,
  });
}

function closeDownstream(rsvp: Rsvp, path: PathState, passedOn?: Objects): void {
  if (!path.downstream) return;
  const { advertisement, booking } = path.downstream;
  removeReservation(rsvp, path);
  path.downstream = undefined;
  advertisement.withdraw();
  if (booking) advertisement.hop.iface.admission.remove(booking);
  sendPathTear(advertisement.hop, path.spec, passedOn);
}

/** Sends the path on by that route, which has been admitted. */
export function forwardPath(
  rsvp: Rsvp,
  path: PathState,
  { hop, explicitRoute, routed }: Route,
  ttl: number = FULL_TTL,
): void {
  if (nextHop(path) !== hop) closeDownstream(rsvp, path);
  const envelope = { source: path.spec.sender.address, destination: path.spec.session.endpoint, routerAlert: true };
  const advertisement = path.downstream?.advertisement ?? new Advertisement(hop, "path", envelope, ttl);
  const { booking, reservation } = path.downstream ?? {};
  path.downstream = { booking, reservation, advertisement, explicitRoute, routed };
  book(rsvp, path);
  advertisePath(rsvp, path);
}

/** Forgets the path, and tears it down from here on. */
export function removePath(rsvp: Rsvp, path: PathState, passedOn?: Objects): void {
  if (!rsvp.sessions.paths.has(path)) return;
  const { upstream } = path;
  path.upstream = undefined;
  rsvp.sessions.delete(path);
  closeDownstream(rsvp, path, passedOn);
  upstream?.lease.release();
  rsvp.forwarding.unbind(upstream?.label);
  rsvp.resvs.changed(path.session);
}

/** Ends a path that we can no longer carry, and tells both directions. */
export function abandonPath(rsvp: Rsvp, path: PathState, fault: Fault, reason: string = describeFault(fault)): void {
  const previous = previousHop(path);
  if (previous) sendPathErr(previous, path.spec, fault);
  removeReservation(rsvp, path);
  removePath(rsvp, path);
  path.origin?.failed(path, reason);
}

/** After a reload, an LSP stays only if it would be let in now. */
export function reviewPath(rsvp: Rsvp, path: PathState): void {
  if (!rsvp.sessions.paths.has(path)) return;
  const iface = nextHop(path)?.iface;
  const fault = iface && !suitsGroups(path.spec, iface) ? FAULTS.noRoute : rsvp.policy.refusalOfTunnel(path.spec);
  if (fault) abandonPath(rsvp, path, fault);
  else advertisePath(rsvp, path);
}

/** Follows the IGP to another next hop (RFC 2205 §3.6). While it has none, the path stays where it is. */
export function repairPath(rsvp: Rsvp, path: PathState): void {
  const { spec, downstream } = path;
  if (!downstream?.routed || path.origin) return;
  const route = rsvp.routing.onward(spec.session.endpoint, spec.explicitRoute, nextHop(path));
  if (!route || "code" in route || route.hop === nextHop(path) || rsvp.restart.blocks(route.hop.iface)) return;
  if (!refusalToAdmit(spec, route)) forwardPath(rsvp, path, route, downstream.advertisement.ttl);
}

/** Makes or changes the state for a Path that has been accepted. Without a route, it ends here. */
export function acceptPath(hop: Hop, message: PathMessage, route: Route | undefined, label?: Label): PathState {
  const { rsvp } = hop;
  const path = rsvp.sessions.find(message.spec) ?? rsvp.sessions.add(message.spec, rsvp.host.clock.now());
  const old = path.upstream;
  if (old && old.lease.hop !== hop) old.lease.release();
  const lease = old?.lease.hop === hop ? old.lease : new Lease(hop, () => removePath(rsvp, path));
  const upstream = { lease, handle: message.handle, label: old?.label ?? label };
  path.spec = message.spec;
  path.upstream = upstream;
  lease.renew(message);
  learnNodeId(hop, message.spec.record);
  if (route) {
    if (upstream.label === IMPLICIT_NULL) upstream.label = undefined;
    forwardPath(rsvp, path, route, Math.max(1, message.ttl - 1));
  } else {
    closeDownstream(rsvp, path);
    rsvp.forwarding.unbind(upstream.label);
    upstream.label = IMPLICIT_NULL;
  }
  rsvp.sessions.noteRole(path);
  rsvp.resvs.changed(path.session);
  return path;
}

function refusalOf(hop: Hop, spec: PathSpec, known: PathState | undefined): Fault | undefined {
  const { rsvp } = hop;
  const isOurs = spec.record?.some((step) => isIpv4Hop(step) && rsvp.ownAddresses.has(step.address));
  if (isOurs || rsvp.ownAddresses.has(spec.sender.address)) return FAULTS.loop;
  if (spec.protocol !== L3PID_IPV4) return FAULTS.unsupportedL3pid;
  if (!Number.isSafeInteger(spec.bandwidth) || spec.bandwidth < 0) return FAULTS.badTspec;
  if (hasBadAdspec(spec.objects)) return FAULTS.badAdspec;
  if (rsvp.stopping) return FAULTS.noRoute;
  if (!rsvp.config.mpls) return FAULTS.noLabel;
  const senders = rsvp.sessions.named(spec.session)?.paths.size ?? 0;
  const isFull = rsvp.sessions.paths.size >= rsvp.config.maxLsps || senders >= MOST_SENDERS || hop.isFull;
  return !known && isFull ? FAULTS.tooMuchState : rsvp.policy.refusalOfTunnel(spec);
}

/** Routes and admits a Path that is new or has changed. If it is refused, what it had before stays (RFC 2205 §2.5). */
export function setUpPath(hop: Hop, message: PathMessage): void {
  const { rsvp } = hop;
  const { spec } = message;
  const known = rsvp.sessions.find(spec);
  const route = rsvp.routing.onward(spec.session.endpoint, spec.explicitRoute, known && nextHop(known));
  if (route && "code" in route) sendPathErr(hop, spec, route);
  else if (route && !known && rsvp.restart.blocks(route.hop.iface)) rsvp.restart.postpone(hop, message);
  else {
    const fault = route && refusalToAdmit(spec, route);
    if (fault === FAULTS.noBandwidth) rsvp.counters.admissionRefusals++;
    if (fault) sendPathErr(hop, spec, fault);
    else acceptPath(hop, message, route);
  }
}

export function receivePath(hop: Hop, message: PathMessage): void {
  const { rsvp } = hop;
  const { spec, id } = message;
  const path = rsvp.sessions.find(spec);
  const lease = path?.upstream?.lease.hop === hop ? path.upstream.lease : undefined;

  const fault = refusalOf(hop, spec, path);
  if (lease?.supersedes(id)) hop.iface.drops.count("out-of-order");
  else if (fault) sendPathErr(hop, spec, fault);
  else if (path && lease) refreshPath(path, lease, message);
  else if (!rsvp.restart.recovers(hop, message)) setUpPath(hop, message);
}

function refreshPath(path: PathState, lease: Lease, message: PathMessage): void {
  const { hop } = lease;
  const { spec, id } = message;

  const lostOurResv = lease.stale || message.followsRestart || id?.epoch !== lease.id?.epoch;
  lease.renew(message);
  if (!sameObjects(spec.objects, path.spec.objects)) setUpPath(hop, message);
  if (lostOurResv) hop.rsvp.resvs.repeat(path.session, hop);
}

export function receivePathTear(hop: Hop, name: LspName, id: MessageId | undefined, objects: Objects): void {
  const { rsvp } = hop;
  const path = rsvp.sessions.find(name);
  const lease = path?.upstream?.lease;
  if (!path && rsvp.restart.restarting) rsvp.restart.tornDown(name);
  else if (!path || lease?.hop !== hop) hop.iface.drops.count("no-state");
  else if (lease.supersedes(id)) hop.iface.drops.count("out-of-order");
  else removePath(rsvp, path, objects.filter(isPassedOn));
}
