/** PathErr and ResvErr (RFC 2205 §3.1.7, §3.1.8). */

import { describeFault, ErrorCode, type Fault } from "../../lib/codec/rsvp/errors.ts";
import type { Objects, RsvpObject } from "../../lib/codec/rsvp/message.ts";
import {
  Class,
  ERROR_SPEC,
  type ErrorSpec,
  isPassedOn,
  ofClass,
  type TunnelSession,
} from "../../lib/codec/rsvp/objects.ts";
import { formatAddress } from "../../lib/net/address.ts";
import type { Hop } from "./hop.ts";
import { detailsOf } from "./policy/policy.ts";
import type { Flow, LspName } from "./requests.ts";
import { nextHop, previousHop } from "./session.ts";

export const describeError = (error: ErrorSpec): string =>
  `refused by ${formatAddress(error.node)}: ${describeFault(error)}`;

export const pathErrObjects = (objects: Objects, error: RsvpObject): Objects => [
  ...ofClass(objects, Class.session),
  error,
  ...objects.filter(isPassedOn),
  ...ofClass(objects, Class.senderTemplate, Class.senderTspec, Class.adspec),
];

export const resvErrObjects = (objects: Objects, hop: RsvpObject, error: RsvpObject): Objects => [
  ...ofClass(objects, Class.session),
  hop,
  error,
  ...ofClass(objects, Class.scope),
  ...objects.filter(isPassedOn),
  ...ofClass(objects, Class.style, Class.flowspec, Class.filterSpec),
];

const ourError = (hop: Hop, fault: Fault, flags: number): RsvpObject =>
  ERROR_SPEC.make({ node: hop.envelope.source, flags, ...fault });

export function sendPathErr(hop: Hop, { objects }: { readonly objects: Objects }, fault: Fault): void {
  hop.tell("path-err", pathErrObjects([...objects, ...detailsOf(fault)], ourError(hop, fault, 0)));
}

export function sendResvErr(hop: Hop, objects: Objects, fault: Fault, flags = 0): void {
  hop.tell("resv-err", resvErrObjects([...objects, ...detailsOf(fault)], hop.ourHop(), ourError(hop, fault, flags)));
}

/** A hop without refresh reduction refuses our MESSAGE_ID, and gets the message again without it (RFC 2961 §4.8). */
export const isAboutMessageId = ({ code, value }: ErrorSpec): boolean =>
  code === ErrorCode.unknownClass && value >> 8 === Class.messageId;

/** A router may answer from any address of its own, but not one without the keys that the next hop has. */
export const speaksFor = (hop: Hop, next: Hop | undefined): boolean =>
  next?.iface === hop.iface &&
  (next === hop ||
    hop.rsvp.integrity.keysFor(hop.iface, next.address).length === 0 ||
    hop.rsvp.integrity.keysFor(hop.iface, hop.address).length > 0);

/** It changes no state on its way to the sender. */
export function receivePathErr(hop: Hop, name: LspName, error: ErrorSpec, objects: Objects): void {
  const path = hop.rsvp.sessions.find(name);
  if (!path || !speaksFor(hop, nextHop(path))) hop.iface.drops.count("no-state");
  else if (!isAboutMessageId(error)) {
    path.error = error;
    if (path.downstream && error.code !== ErrorCode.notify) path.downstream.advertisement.refused = true;
    previousHop(path)?.tell("path-err", pathErrObjects(objects, ERROR_SPEC.make(error)));
    if (error.code !== ErrorCode.notify) path.origin?.refused(path, error);
  }
}

export function receiveResvErr(
  hop: Hop,
  session: TunnelSession,
  flows: readonly Flow[],
  error: ErrorSpec,
  objects: Objects,
): void {
  if (isAboutMessageId(error)) return;
  const named = flows.flatMap(({ sender }) => hop.rsvp.sessions.find({ session, sender }) ?? []);
  const paths = named.filter((path) => previousHop(path) === hop);
  if (paths.length === 0) hop.iface.drops.count("no-state");
  for (const path of paths) path.error = error;
  for (const next of new Set(paths.map(nextHop)))
    next?.tell("resv-err", resvErrObjects(objects, next.ourHop(), ERROR_SPEC.make(error)));
}
