/** Checks each datagram, reads it whole, and only then lets it change anything. */
import { attempt, DecodeError, malformed } from "../../lib/codec/cursor.ts";
import { type Datagram, decodeDatagram } from "../../lib/codec/rsvp/datagram.ts";
import { describeFault, ErrorCode, FAULTS, type Fault, faultIn } from "../../lib/codec/rsvp/errors.ts";
import { checksumVerifies, decodeMessages, type Message, type Objects } from "../../lib/codec/rsvp/message.ts";
import {
  Class,
  ERROR_SPEC,
  EXPLICIT_ROUTE,
  IdFlag,
  isKnownClass,
  isKnownKind,
  MESSAGE_ID,
  MESSAGE_ID_ACK,
  MESSAGE_ID_LIST,
  MESSAGE_ID_NACK,
  type MessageId,
  RSVP_HOP,
  SESSION,
  STYLE,
} from "../../lib/codec/rsvp/objects.ts";
import { formatAddress, type Ipv4 } from "../../lib/net/address.ts";
import type { Refusal } from "./drops.ts";
import { pathErrObjects, receivePathErr, receiveResvErr, resvErrObjects } from "./errors.ts";
import { FULL_TTL, type Hop } from "./hop.ts";
import { type Interface, MOST_HOPS } from "./interface.ts";
import { receivePath, receivePathTear } from "./path.ts";
import { readFlows, readHello, readLspName, readPath, readRenewal } from "./requests.ts";
import { receiveResv, receiveResvTear } from "./resv.ts";

type Action = (hop: Hop) => void;

/** RFC 2205 §3.10. An unknown class with its top bit set is no fault. */
function unknownObjectIn(objects: Objects): Fault | undefined {
  const unknown = objects.find(
    (object) => !isKnownKind(object) && (object.classNum < 0x80 || object.classNum === Class.sessionAttribute),
  );
  if (unknown?.classNum === Class.explicitRoute) return FAULTS.badExplicitRoute;
  return unknown && faultIn(isKnownClass(unknown) ? ErrorCode.unknownCType : ErrorCode.unknownClass, unknown);
}

/** Answers a Path or a Resv that we will keep no state for. Other messages get no answer. */
function refuse(iface: Interface, sender: Ipv4, { type, objects }: Message, fault: Fault): void {
  if ((type !== "path" && type !== "resv") || !objects.some(({ classNum }) => classNum === Class.session)) return;
  const error = ERROR_SPEC.make({ node: iface.address, flags: 0, ...fault });
  const ourHop = RSVP_HOP.make({ address: iface.address, handle: iface.link?.index ?? 0 });
  iface.send(iface.rsvp.routing.gatewayOn(iface, sender), {
    type: `${type}-err`,
    envelope: { source: iface.address, destination: sender, routerAlert: false },
    ttl: FULL_TTL,
    objects: type === "path" ? pathErrObjects(objects, error) : resvErrObjects(objects, ourHop, error),
  });
}

/** RFC 2961 §5.4. While we restart, a NACK would only fetch a Path without its Recovery_Label. */
function receiveSummary(hop: Hop, flags: number, epoch: number, ids: readonly number[]): void {
  const { restart } = hop.rsvp;
  for (const id of ids) {
    if (flags & IdFlag.recoveryPath) {
      if (!restart.recognizes(hop, epoch, id))
        hop.answer(MESSAGE_ID_NACK.make({ flags: IdFlag.recoveryPath, epoch, id }));
      continue;
    }
    const leases = hop.leasesById.get(id)?.filter((lease) => lease.id?.epoch === epoch && !lease.stale) ?? [];
    for (const lease of leases) lease.extend();
    if (leases.length === 0 && !restart.expectsPathsFrom(hop))
      hop.answer(MESSAGE_ID_NACK.make({ flags: 0, epoch, id }));
  }
}

function receiveNack(hop: Hop, nack: MessageId): void {
  if (nack.flags & IdFlag.recoveryPath) hop.rsvp.helping.asked(hop, nack);
  else if (nack.epoch === hop.rsvp.epoch) hop.advertisements.get(nack.id)?.send();
}

function actionFor({ type, objects }: Message, ttl: number): Action {
  switch (type) {
    case "path": {
      const message = readPath(objects, ttl);
      return (hop) => receivePath(hop, message);
    }
    case "recovery-path": {
      const message = readPath(objects, ttl);
      const label = message.recoveryLabel ?? malformed("it has no RECOVERY_LABEL");
      return (hop) => hop.rsvp.restart.receiveRecoveryPath(hop, message, label);
    }
    case "path-tear": {
      const [name, id] = [readLspName(objects), MESSAGE_ID.find(objects)];
      return (hop) => receivePathTear(hop, name, id, objects);
    }
    case "path-err": {
      const [name, error] = [readLspName(objects), ERROR_SPEC.need(objects)];
      return (hop) => receivePathErr(hop, name, error, objects);
    }
    case "resv": {
      const [session, style, flows] = [SESSION.need(objects), STYLE.need(objects), readFlows(objects)];
      if (flows.some(({ flowspec }) => !flowspec)) malformed("it has no FLOWSPEC");
      const { id, refreshInterval } = readRenewal(objects);
      const message = { id, refreshInterval, session, style, flows, objects };
      return (hop) => receiveResv(hop, message);
    }
    case "resv-tear": {
      const [session, flows, id] = [SESSION.need(objects), readFlows(objects), MESSAGE_ID.find(objects)];
      return (hop) => receiveResvTear(hop, session, flows, id);
    }
    case "resv-err": {
      const [session, flows, error] = [SESSION.need(objects), readFlows(objects), ERROR_SPEC.need(objects)];
      return (hop) => receiveResvErr(hop, session, flows, error, objects);
    }
    case "srefresh": {
      const lists = MESSAGE_ID_LIST.all(objects);
      return (hop) => {
        for (const { flags, epoch, ids } of lists) receiveSummary(hop, flags, epoch, ids);
      };
    }
    case "ack":
      return () => {};
    default:
      return (hop) => hop.iface.drops.count("unsupported");
  }
}

/** Takes the message's part in reliable delivery (RFC 2961 §4), and then acts on it. */
function delivering({ objects, reducesRefresh }: Message, act: Action): Action {
  const [id, acks, nacks] = [MESSAGE_ID.find(objects), MESSAGE_ID_ACK.all(objects), MESSAGE_ID_NACK.all(objects)];
  return (hop) => {
    for (const ack of acks) if (ack.epoch === hop.rsvp.epoch) hop.outbox.acknowledge(ack.id);
    hop.heard(reducesRefresh);
    for (const nack of nacks) receiveNack(hop, nack);
    if (id && id.flags & IdFlag.ackDesired) hop.answer(MESSAGE_ID_ACK.make({ flags: 0, epoch: id.epoch, id: id.id }));
    act(hop);
  };
}

const unreadable = (what: string, { problem }: DecodeError): Refusal => ({
  reason: "malformed",
  detail: `${what} is malformed: ${problem}`,
});

function receiveMessage(iface: Interface, datagram: Datagram, message: Message): Refusal | undefined {
  const { type, objects } = message;
  const { rsvp } = iface;
  const hasHop = objects.some(RSVP_HOP.is) || type === "path" || type === "resv";
  const sender = hasHop ? attempt(() => RSVP_HOP.need(objects).address) : datagram.source;
  if (sender instanceof DecodeError) return unreadable(`a ${type} message`, sender);

  const unknown = unknownObjectIn(objects);
  if (unknown) {
    refuse(iface, sender, message, unknown);
    return {
      reason: "unknown-object",
      detail: `this router refuses a ${type} message, since ${describeFault(unknown)}`,
    };
  }
  if (type === "hello") {
    const hello = attempt(() => readHello(objects));
    return hello instanceof DecodeError ? unreadable("a Hello", hello) : rsvp.neighbors.receive(iface, datagram, hello);
  }
  const act = attempt(() => delivering(message, actionFor(message, datagram.ttl)));
  if (act instanceof DecodeError) {
    if (attempt(() => EXPLICIT_ROUTE.find(objects)) instanceof DecodeError)
      refuse(iface, sender, message, FAULTS.badExplicitRoute);
    return unreadable(`a ${type} message`, act);
  }
  if (!iface.reaches(sender)) {
    if (type === "path" && !rsvp.ownAddresses.has(sender)) refuse(iface, sender, message, FAULTS.nonRsvpHop);
    return { reason: "subnet", detail: `${formatAddress(sender)} is not a neighbor on this link` };
  }
  const hop = iface.hopAt(sender);
  if (!hop)
    return { reason: "too-many-neighbors", detail: `the interface has ${MOST_HOPS} neighbors, which is the limit` };
  rsvp.counters.received.add(type);
  act(hop);
  return undefined;
}

function receiveDatagram(iface: Interface, datagram: Datagram): (Refusal | undefined)[] {
  if (!checksumVerifies(datagram.payload)) return [{ reason: "checksum", detail: "its checksum is wrong" }];
  const messages = decodeMessages(datagram.payload);
  if (messages instanceof DecodeError) return [unreadable("a message", messages)];
  return messages.map((message) => receiveMessage(iface, datagram, message));
}

export function receive(iface: Interface, bytes: Buffer): void {
  const datagram = decodeDatagram(bytes);
  if (datagram instanceof DecodeError) iface.drops.count("malformed");
  else
    for (const refusal of receiveDatagram(iface, datagram))
      if (refusal) iface.drops.report(formatAddress(datagram.source), refusal);
}
