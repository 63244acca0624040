/** The messages of a session between hosts, as the rules read them (RFC 2205 §3.1). */
import { malformed } from "../../../lib/codec/cursor.ts";
import type { Datagram } from "../../../lib/codec/rsvp/datagram.ts";
import type { TrafficSpec } from "../../../lib/codec/rsvp/intserv.ts";
import type { Message, Objects, RsvpObject } from "../../../lib/codec/rsvp/message.ts";
import {
  Class,
  ERROR_SPEC,
  FLOWSPEC,
  HOST_FILTER,
  HOST_SESSION,
  HOST_TEMPLATE,
  type HostSender,
  type HostSession,
  isPassedOn,
  MESSAGE_ID,
  ofClass,
  RESV_CONFIRM,
  RSVP_HOP,
  SCOPE,
  SENDER_TSPEC,
  STYLE,
  Style,
} from "../../../lib/codec/rsvp/objects.ts";
import { type Address, familyOf, unspecified } from "../../../lib/net/address.ts";
import type { Action } from "../hop.ts";
import { readRenewal } from "../requests.ts";
import type { Renewal } from "../soft-state.ts";
import { receiveResvConf } from "./confirmation.ts";
import { receivePathErr, receiveResvErr } from "./errors.ts";
import { receivePath, receivePathTear } from "./path.ts";
import { receiveResv, receiveResvTear } from "./resv.ts";
import type { Descriptor, Offer } from "./session.ts";

export interface PathMessage extends Renewal {
  readonly session: HostSession;
  readonly sender: HostSender;
  readonly handle: number;
  readonly offer: Offer;
  readonly objects: Objects;
}

export interface ResvMessage extends Renewal {
  readonly session: HostSession;
  readonly handle: number;
  readonly descriptors: readonly Descriptor[];
  /** The receiver that wants a confirmation. */
  readonly confirm: Address | undefined;
  readonly objects: Objects;
}

/** What a ResvTear, a ResvErr or a ResvConf is about. */
export interface Subject extends Omit<Descriptor, "flowspec"> {
  readonly session: HostSession;
  readonly flowspec: TrafficSpec | undefined;
  readonly objects: Objects;
}

/** Policy data has rules of its own. */
export const passedOnIn = (objects: Objects): RsvpObject[] =>
  objects.filter((object) => isPassedOn(object) && object.classNum !== Class.policyData);

export const descriptorObjects = ({
  style,
  flowspec,
  senders,
  scope,
}: Omit<Subject, "session" | "objects">): RsvpObject[] => [
  ...(scope ? [SCOPE.make(scope)] : []),
  STYLE.make(style),
  ...(flowspec ? [FLOWSPEC.make(flowspec)] : []),
  ...senders.map((sender) => HOST_FILTER.make(sender)),
];

function checkFamily(address: Address, { destination }: HostSession): Address {
  const family = familyOf(destination);
  return familyOf(address) === family && address !== unspecified(family)
    ? address
    : malformed("an address is zero, or of another family");
}

function readSession(objects: Objects): HostSession {
  const session = HOST_SESSION.need(objects);
  checkFamily(session.destination, session);
  return session.protocol === 0 ? malformed("its session's protocol is 0") : session;
}

/** RFC 2205 §3.2, rule 2. */
function checkSender(sender: HostSender, session: HostSession): HostSender {
  checkFamily(sender.address, session);
  return session.port === 0 && sender.port !== 0 ? malformed("a sender has a port, and its session has none") : sender;
}

export function readPath(objects: Objects, ttl: number, crossedCloud: boolean): PathMessage {
  const session = readSession(objects);
  const kept = [
    ...ofClass(objects, Class.session),
    ...passedOnIn(objects),
    ...ofClass(objects, Class.senderTemplate, Class.senderTspec, Class.adspec),
  ];
  return {
    ...readRenewal(objects),
    session,
    sender: checkSender(HOST_TEMPLATE.need(objects), session),
    handle: RSVP_HOP.need(objects).handle,
    offer: { objects: kept, tspec: SENDER_TSPEC.need(objects), ttl, crossedCloud },
    objects,
  };
}

function readSubject(objects: Objects): Subject {
  const [session, style] = [readSession(objects), STYLE.need(objects)];
  const isWildcard = style === Style.wildcardFilter;
  const senders = isWildcard ? [] : HOST_FILTER.all(objects).map((sender) => checkSender(sender, session));
  const scope = isWildcard ? SCOPE.find(objects)?.map((address) => checkFamily(address, session)) : undefined;
  return { session, style, senders, scope, flowspec: FLOWSPEC.find(objects), objects };
}

/** With FF, a FLOWSPEC holds for each FILTER_SPEC up to the next. */
export function readResv(objects: Objects): ResvMessage {
  const { session, style, senders, scope, flowspec: first } = readSubject(objects);
  const descriptors: Descriptor[] = [];
  let flowspec: TrafficSpec | undefined;
  for (const object of style === Style.fixedFilter ? objects : []) {
    if (FLOWSPEC.is(object)) flowspec = FLOWSPEC.read(object);
    else if (HOST_FILTER.is(object))
      descriptors.push({
        style,
        flowspec: flowspec ?? malformed("it has no FLOWSPEC"),
        senders: [HOST_FILTER.read(object)],
        scope,
      });
  }
  if (style !== Style.fixedFilter && first) descriptors.push({ style, flowspec: first, senders, scope });
  const isExplicit = style === Style.fixedFilter || style === Style.sharedExplicit;
  if (isExplicit && (first === undefined) !== (senders.length === 0)) malformed("its flow descriptor is incomplete");
  const receiver = RESV_CONFIRM.find(objects);
  const confirm = receiver === undefined ? undefined : checkFamily(receiver, session);
  return { ...readRenewal(objects), session, handle: RSVP_HOP.need(objects).handle, descriptors, confirm, objects };
}

export function hostActionFor({ type, objects, ttl: sentWith }: Message, datagram: Datagram): Action | undefined {
  const session = readSession(objects);
  if (familyOf(datagram.source) !== familyOf(session.destination)) malformed("its session is of another family");
  // RFC 2205 Appendix C: UDP does not show the TTL.
  const ttl = datagram.udpPort === undefined ? datagram.ttl : sentWith;
  switch (type) {
    case "path": {
      const message = readPath(objects, ttl - 1, ttl !== sentWith);
      return (hop) => receivePath(hop, message);
    }
    case "path-tear": {
      const [sender, id] = [HOST_TEMPLATE.need(objects), MESSAGE_ID.find(objects)];
      return (hop) => receivePathTear(hop, session, sender, id, objects);
    }
    case "path-err": {
      const [sender, error] = [HOST_TEMPLATE.need(objects), ERROR_SPEC.need(objects)];
      return (hop) => receivePathErr(hop, session, sender, error, objects);
    }
    case "resv": {
      const message = readResv(objects);
      return (hop) => receiveResv(hop, message);
    }
    case "resv-tear": {
      const [subject, { handle }, id] = [readSubject(objects), RSVP_HOP.need(objects), MESSAGE_ID.find(objects)];
      return (hop) => receiveResvTear(hop, subject, handle, id);
    }
    case "resv-err": {
      const [subject, error] = [readSubject(objects), ERROR_SPEC.need(objects)];
      return (hop) => receiveResvErr(hop, subject, error);
    }
    case "resv-conf": {
      const [subject, { node }] = [readSubject(objects), ERROR_SPEC.need(objects)];
      const receiver = checkFamily(RESV_CONFIRM.need(objects), session);
      return (hop) => receiveResvConf(hop, subject, node, receiver, ttl - 1);
    }
    default:
      return undefined;
  }
}
