/** Resv and ResvTear, as they come from downstream (RFC 2205 §3.1.4, §3.1.6, RFC 3209 §4.1). */
import { FAULTS, type Fault } from "../../lib/codec/rsvp/errors.ts";
import type { Objects } from "../../lib/codec/rsvp/message.ts";
import {
  Class,
  FILTER_SPEC,
  isPassedOn,
  type MessageId,
  ofClass,
  Style,
  type TunnelSession,
} from "../../lib/codec/rsvp/objects.ts";
import { isIpv4Hop } from "../../lib/codec/rsvp/routes.ts";
import { isUsableLabel, type Label } from "../../lib/fib/mpls.ts";
import { sendResvErr } from "./errors.ts";
import type { Hop } from "./hop.ts";
import type { Rsvp } from "./instance.ts";
import { abandonPath, book } from "./path.ts";
import { learnNodeId } from "./recorded-route.ts";
import { type Flow, senderKey } from "./requests.ts";
import { type Downstream, nextHop, type PathState, type Reservation, type Session } from "./session.ts";
import { Lease, type Renewal } from "./soft-state.ts";

export interface ResvMessage extends Renewal {
  readonly session: TunnelSession;
  readonly style: number;
  readonly flows: readonly Flow[];
  readonly objects: Objects;
}

/** Takes the label away, and tells the previous hop. The path stays. */
export function removeReservation(rsvp: Rsvp, path: PathState, passedOn?: Objects): void {
  const { downstream, upstream } = path;
  if (!downstream?.reservation) return;
  rsvp.resvs.tear(path, passedOn);
  downstream.reservation.lease.release();
  downstream.reservation = undefined;
  if (!upstream) return;
  rsvp.forwarding.unbind(upstream.label);
  upstream.label = undefined;
}

function loseReservation(rsvp: Rsvp, path: PathState, reason: string, passedOn?: Objects): void {
  removeReservation(rsvp, path, passedOn);
  path.origin?.failed(path, reason);
}

/** Binds the next hop's label to the path, and has traffic use it. Nothing, if we are out of labels. */
export function reserve(rsvp: Rsvp, path: PathState, downstream: Downstream, label: Label): Reservation | undefined {
  const { hop } = downstream.advertisement;
  const { upstream } = path;
  if (upstream) {
    upstream.label ??= rsvp.forwarding.pool.allocate();
    if (upstream.label === undefined) return undefined;
    rsvp.forwarding.swap(upstream.label, hop, label);
  }
  const expire = (): void => loseReservation(rsvp, path, `the reservation from ${hop.name} timed out`);
  downstream.reservation ??= { lease: new Lease(hop, expire), label, request: undefined };
  downstream.reservation.label = label;
  return downstream.reservation;
}

function receiveFlow(hop: Hop, session: Session, message: ResvMessage, flow: Flow): Fault | undefined {
  const { rsvp } = hop;
  const { label, record } = flow;
  const path = session.paths.get(senderKey(flow.sender));
  const downstream = path?.downstream;
  if (!path || downstream?.advertisement.hop !== hop) return rsvp.restart.restarting ? undefined : FAULTS.noSender;
  if (downstream.reservation?.lease.supersedes(message.id)) return void hop.iface.drops.count("out-of-order");
  if (label === undefined || !isUsableLabel(label)) return FAULTS.badLabel;
  // A loop in a Resv's record is dropped without an answer (RFC 3209 §4.4.4).
  if (record?.some((step) => isIpv4Hop(step) && rsvp.ownAddresses.has(step.address))) return undefined;

  const reservation = reserve(rsvp, path, downstream, label);
  if (!reservation) return void abandonPath(rsvp, path, FAULTS.noLabel);
  reservation.request = { style: message.style, flow, passedOn: message.objects.filter(isPassedOn) };
  reservation.lease.renew(message);
  downstream.advertisement.hint = undefined;
  path.error = undefined;
  learnNodeId(hop, record);
  book(rsvp, path);
  if (
    hop.iface.admission.isOverbooked &&
    message.style === Style.fixedFilter &&
    path.spec.shared &&
    session.paths.size > 1
  ) {
    abandonPath(rsvp, path, FAULTS.noBandwidth); // it was admitted to share, and the receiver will not have that
    return FAULTS.noBandwidth;
  }
  rsvp.resvs.changed(session);
  path.origin?.reserved(path);
  return undefined;
}

function refusalOf(hop: Hop, session: Session, style: number): Fault | undefined {
  if (style !== Style.fixedFilter && style !== Style.sharedExplicit) return FAULTS.unknownStyle;
  for (const path of session.paths.values()) {
    const other: number = path.downstream?.reservation?.request?.style ?? style;
    if (other !== style && nextHop(path) !== hop) return { ...FAULTS.conflictingStyle, value: other };
  }
  return undefined;
}

export function receiveResv(hop: Hop, message: ResvMessage): void {
  const { rsvp } = hop;
  const { flows, style, objects } = message;
  const session = rsvp.sessions.named(message.session);
  if (!session && rsvp.restart.restarting) return; // RFC 3473 §9.5.2
  const refusal = session ? refusalOf(hop, session, style) : FAULTS.noPath;
  if (refusal) sendResvErr(hop, objects, refusal);
  if (!session || refusal) return;

  for (const flow of flows) {
    const fault = receiveFlow(hop, session, message, flow);
    const descriptor = fault && flow.flowspec ? [flow.flowspec, FILTER_SPEC.make(flow.sender)] : [];
    if (fault) sendResvErr(hop, [...ofClass(objects, Class.session, Class.style), ...descriptor], fault);
  }
  if (style !== Style.sharedExplicit) return;
  // An SE Resv names every sender. But a hop that restarts recovers them one at a time.
  for (const [key, path] of [...session.paths]) {
    const lease = path.downstream?.reservation?.lease;
    if (lease?.hop !== hop || lease.stale || lease.supersedes(message.id)) continue;
    if (!flows.some(({ sender }) => senderKey(sender) === key))
      loseReservation(rsvp, path, `${hop.name} withdrew the reservation`);
  }
}

export function receiveResvTear(
  hop: Hop,
  session: TunnelSession,
  flows: readonly Flow[],
  id: MessageId | undefined,
  objects: Objects,
): void {
  for (const { sender } of flows) {
    const path = hop.rsvp.sessions.find({ session, sender });
    const lease = path?.downstream?.reservation?.lease;
    if (!path || lease?.hop !== hop) hop.iface.drops.count("no-state");
    else if (lease.supersedes(id)) hop.iface.drops.count("out-of-order");
    else loseReservation(hop.rsvp, path, `${hop.name} tore the reservation down`, objects.filter(isPassedOn));
  }
}
