/** Checks each datagram, reads it whole, and only then lets it change anything. */
import { attempt, DecodeError, malformed } from "../../lib/codec/cursor.ts";
import { type Datagram, decodeDatagram, UdpPort } from "../../lib/codec/rsvp/datagram.ts";
import { describeFault, ErrorCode, FAULTS, type Fault, faultIn } from "../../lib/codec/rsvp/errors.ts";
import {
  checksumVerifies,
  decodeMessages,
  type Message,
  type Objects,
  type ReceivedMessage,
} from "../../lib/codec/rsvp/message.ts";
import {
  Class,
  ERROR_SPEC,
  EXPLICIT_ROUTE,
  HOST_SESSION,
  isKnownClass,
  isKnownKind,
  MESSAGE_ID,
  RSVP_HOP,
  SESSION,
  STYLE,
} from "../../lib/codec/rsvp/objects.ts";
import { type Address, familyOf, formatAddress, isHostLocal, isMulticast, unspecified } from "../../lib/net/address.ts";
import { delivering, summaryAction } from "./delivery.ts";
import type { Refusal } from "./drops.ts";
import { pathErrObjects, receivePathErr, receiveResvErr, resvErrObjects } from "./errors.ts";
import { type Action, FULL_TTL } from "./hop.ts";
import { hostActionFor } from "./hosts/messages.ts";
import { type Interface, MOST_HOPS } from "./interface.ts";
import { receivePath, receivePathTear } from "./path.ts";
import { readFlows, readHello, readLspName, readPath, readRenewal } from "./requests.ts";
import { receiveResv, receiveResvTear } from "./resv.ts";

/** What is kept of a message is about as long as the message. */
const LONGEST: Partial<Record<Message["type"], number>> = { path: 4096, "recovery-path": 4608, resv: 32_768 };

/** RFC 2205 §3.10. An unknown class with its top bit set is no fault. */
function unknownObjectIn(objects: Objects): Fault | undefined {
  const unknown = objects.find(
    (object) => !isKnownKind(object) && (object.classNum < 0x80 || object.classNum === Class.sessionAttribute),
  );
  if (unknown?.classNum === Class.explicitRoute) return FAULTS.badExplicitRoute;
  return unknown && faultIn(isKnownClass(unknown) ? ErrorCode.unknownCType : ErrorCode.unknownClass, unknown);
}

/** Answers a Path or a Resv that we will keep no state for. Other messages get no answer. */
function refuse(
  iface: Interface,
  sender: Address,
  { udpPort }: Datagram,
  { type, objects }: Message,
  fault: Fault,
): void {
  if ((type !== "path" && type !== "resv") || !objects.some(({ classNum }) => classNum === Class.session)) return;
  if (!iface.answers.take()) return;
  const address = iface.addressFor(sender);
  const error = ERROR_SPEC.make({ node: address, flags: 0, ...fault });
  const ourHop = RSVP_HOP.make({ address, handle: iface.link?.index ?? 0 });
  iface.send(sender, {
    type: `${type}-err`,
    envelope: { source: address, destination: sender, routerAlert: false },
    ttl: FULL_TTL,
    objects: type === "path" ? pathErrObjects(objects, error) : resvErrObjects(objects, ourHop, error),
    inUdp: udpPort !== undefined,
  });
}

const unsupported: Action = (hop) => hop.iface.drops.count("unsupported");

function tunnelActionFor({ type, objects }: Message, ttl: number): Action {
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
      return (hop) => receiveResvTear(hop, session, flows, id, objects);
    }
    case "resv-err": {
      const [session, flows, error] = [SESSION.need(objects), readFlows(objects), ERROR_SPEC.need(objects)];
      return (hop) => receiveResvErr(hop, session, flows, error, objects);
    }
    default:
      return unsupported;
  }
}

function actionFor(message: Message, datagram: Datagram, isForHosts: boolean): Action {
  if (message.type === "ack") return () => {};
  if (message.type === "srefresh") return summaryAction(message.objects, datagram.destination);
  if (isForHosts) return hostActionFor(message, datagram) ?? unsupported;
  return isForTunnels(datagram) ? tunnelActionFor(message, datagram.ttl) : unsupported;
}

const isForTunnels = ({ source, udpPort }: Datagram): boolean => familyOf(source) === 4 && udpPort === undefined;

const unreadable = (what: string, { problem }: DecodeError): Refusal => ({
  reason: "malformed",
  detail: `${what} is malformed: ${problem}`,
});

/** The RSVP node that sent it, which the IP source of a Path is not (RFC 2747 §4). */
function senderOf({ source }: Datagram, { type, objects }: Message): Address {
  const hasHop = objects.some(RSVP_HOP.is) || type === "path" || type === "resv";
  const sender = hasHop ? RSVP_HOP.need(objects).address : source;
  const family = familyOf(source);
  const isUnicast =
    !isMulticast(sender) && !isHostLocal(sender) && sender !== unspecified(family) && sender !== 0xffffffff;
  return familyOf(sender) === family && isUnicast ? sender : malformed(`its hop is ${formatAddress(sender)}`);
}

function receiveHello(iface: Interface, datagram: Datagram, objects: Objects): Refusal | undefined {
  if (!isForTunnels(datagram)) return { reason: "unsupported", detail: "Hellos are only for raw IPv4" };
  const hello = attempt(() => readHello(objects));
  return hello instanceof DecodeError
    ? unreadable("a Hello", hello)
    : iface.rsvp.neighbors.receive(iface, datagram, hello);
}

function receiveMessage(iface: Interface, datagram: Datagram, message: ReceivedMessage): Refusal | undefined {
  const { type, objects, bytes } = message;
  const { rsvp } = iface;
  // A Hello's session goes by its IP source, and so must its key.
  const sender = attempt(() => senderOf(datagram, type === "hello" ? { ...message, objects: [] } : message));
  if (sender instanceof DecodeError) return unreadable(`a ${type} message`, sender);
  if (rsvp.ownAddresses.has(sender)) return { reason: "subnet", detail: `it says that it is from this router` };
  const checked = rsvp.integrity.check(iface, sender, datagram, message);
  if (checked !== true) return checked || undefined;

  const fault = unknownObjectIn(objects);
  if (fault) {
    refuse(iface, sender, datagram, message, fault);
    return { reason: "unknown-object", detail: `this router refuses a ${type} message, since ${describeFault(fault)}` };
  }
  if (bytes.length > (LONGEST[type] ?? bytes.length)) {
    refuse(iface, sender, datagram, message, FAULTS.tooMuchState);
    return {
      reason: "too-long",
      detail: `a ${type} message may have ${LONGEST[type]} bytes, and it has ${bytes.length}`,
    };
  }
  if (type === "hello") return receiveHello(iface, datagram, objects);
  const isForHosts = objects.some(HOST_SESSION.is);
  const act = attempt(() => delivering(message, datagram.destination, actionFor(message, datagram, isForHosts)));
  if (act instanceof DecodeError) {
    if (attempt(() => EXPLICIT_ROUTE.find(objects)) instanceof DecodeError)
      refuse(iface, sender, datagram, message, FAULTS.badExplicitRoute);
    return unreadable(`a ${type} message`, act);
  }
  // Hosts' sessions may cross routers without RSVP, but a label cannot.
  const isUpkeep = type === "ack" || type === "srefresh";
  if (!isForHosts && !iface.reaches(sender) && !(isUpkeep && iface.hops.has(sender))) {
    if (type === "path") refuse(iface, sender, datagram, message, FAULTS.nonRsvpHop);
    return { reason: "subnet", detail: `${formatAddress(sender)} is not a neighbor on this link` };
  }
  const hop = iface.hopAt(sender);
  if (!hop) {
    refuse(iface, sender, datagram, message, FAULTS.tooMuchState);
    return { reason: "too-many-neighbors", detail: `the interface has ${MOST_HOPS} neighbors, which is the limit` };
  }
  rsvp.counters.received.add(type);
  hop.heardIn(datagram.udpPort !== undefined);
  act(hop);
  return undefined;
}

function receiveDatagram(iface: Interface, datagram: Datagram): (Refusal | undefined)[] {
  const { udpPort, payload } = datagram;
  if (udpPort !== undefined && (udpPort !== UdpPort.fromHosts || iface.config.udp === "never")) return [];
  if (!checksumVerifies(payload)) return [{ reason: "checksum", detail: "its checksum is wrong" }];
  const messages = decodeMessages(payload);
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
