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
import type { Flow, LspName, PathSpec } from "./requests.ts";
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
  ...objects.filter(isPassedOn),
  ...ofClass(objects, Class.style, Class.flowspec, Class.filterSpec),
];

const ourError = (hop: Hop, fault: Fault): RsvpObject =>
  ERROR_SPEC.make({ node: hop.iface.address, flags: 0, ...fault });

export function sendPathErr(hop: Hop, spec: PathSpec, fault: Fault): void {
  hop.tell("path-err", pathErrObjects(spec.objects, ourError(hop, fault)));
}

export function sendResvErr(hop: Hop, objects: Objects, fault: Fault): void {
  hop.tell("resv-err", resvErrObjects(objects, hop.ourHop(), ourError(hop, fault)));
}

/** A hop without refresh reduction refuses our MESSAGE_ID, and gets the message again without it (RFC 2961 §4.8). */
const isAboutMessageId = ({ code, value }: ErrorSpec): boolean =>
  code === ErrorCode.unknownClass && value >> 8 === Class.messageId;

/** It changes no state on its way to the sender. */
export function receivePathErr(hop: Hop, name: LspName, error: ErrorSpec, objects: Objects): void {
  const path = hop.rsvp.sessions.find(name);
  if (!path || nextHop(path)?.iface !== hop.iface) hop.iface.drops.count("no-state");
  else if (!isAboutMessageId(error)) {
    path.error = error;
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
