/** What every packet goes through (RFC 2328 §8.2). */
import { DecodeError } from "../../lib/codec/cursor.ts";
import type { Packet, PacketHeader } from "../../lib/codec/ospf/packet.ts";
import { type Address, formatAddress, isMulticast } from "../../lib/net/address.ts";
import type { IpPacket } from "../../lib/net/ip-socket.ts";
import { holdsAddress } from "../../lib/net/prefix.ts";
import { BACKBONE } from "./constants.ts";
import type { Problem } from "./drops.ts";
import { receiveDescription } from "./exchange.ts";
import { receiveAcknowledgment, receiveUpdate } from "./flooding.ts";
import { receiveHello } from "./hello.ts";
import type { Interface } from "./interface.ts";
import type { Neighbor } from "./neighbor.ts";
import { receiveRequest } from "./requests.ts";

const malformed = ({ problem }: DecodeError): Problem => ({
  reason: "malformed",
  detail: `a packet is malformed: ${problem}`,
});

/** Each OSPF interface on a link hears all of the link's packets. */
function isForSibling(iface: Interface, source: Address): boolean {
  const claims = ({ attachment }: Interface): boolean =>
    attachment?.network !== undefined && holdsAddress(attachment.network, source);
  return !claims(iface) && iface.ospf.interfaces.some((other) => other.name === iface.name && claims(other));
}

function virtualLinkFor(iface: Interface, header: PacketHeader): Interface | undefined {
  if (header.areaId !== BACKBONE) return undefined;
  return iface.ospf.interfaces.find(
    ({ virtual }) => virtual?.transit === iface.area && virtual.neighborId === header.routerId,
  );
}

function mismatch(iface: Interface, header: PacketHeader, source: Address): Problem | undefined {
  const { ospf, area } = iface;
  const { instanceId } = iface.config;
  if (header.instanceId !== instanceId)
    return { reason: "instance", detail: `its instance-id is ${header.instanceId} and ours is ${instanceId}` };
  if (header.areaId !== area.id)
    return { reason: "area", detail: `its area is ${formatAddress(header.areaId)} and ours is ${area.name}` };
  if (header.routerId === 0) return { reason: "malformed", detail: "its router id is 0.0.0.0" };
  if (header.routerId === ospf.routerId)
    return { reason: "duplicate-router-id", detail: `its router id is ${formatAddress(ospf.routerId)} and so is ours` };
  return ospf.version.subnetMismatch(iface, source);
}

function dispatch(neighbor: Neighbor, packet: Packet): void {
  if (packet.type === "description") receiveDescription(neighbor, packet.body);
  // A neighbor that crashes again in its restart has to be able to repeat its grace-LSA.
  else if (packet.type === "update" && (neighbor.floods || neighbor.isHelped)) receiveUpdate(neighbor, packet.body);
  else if (!neighbor.floods) neighbor.iface.drops.count("no-adjacency");
  else if (packet.type === "request") receiveRequest(neighbor, packet.body);
  else if (packet.type === "acknowledgment") receiveAcknowledgment(neighbor, packet.body);
}

function accept(iface: Interface, header: PacketHeader, { source, payload }: IpPacket): Problem | undefined {
  const { version, counters, restart } = iface.ospf;
  const sequence = mismatch(iface, header, source) ?? version.authentication.verify(iface, header, payload, source);
  if (typeof sequence === "object") return sequence;
  let neighbor = iface.neighbors.get(iface.neighborKey(header.routerId, source));
  const { countsEachPacket } = version.authentication;
  const counter = countsEachPacket ? header.type : "all";
  const highest = neighbor?.sequences.get(counter);
  if (
    sequence !== undefined &&
    highest !== undefined &&
    (countsEachPacket ? sequence <= highest : sequence < highest)
  ) {
    return { reason: "replay", detail: `its sequence number is ${sequence}, and it has already used ${highest}` };
  }
  const packet = version.codec.decodeBody(header, payload);
  if (packet instanceof DecodeError) return malformed(packet);

  counters.received.add(packet.type);
  restart.observe(iface, header.routerId, packet);
  if (iface.state === "announcing") return undefined;
  if (packet.type === "hello") neighbor = receiveHello(iface, header.routerId, source, packet.body);
  else if (neighbor?.id === header.routerId) dispatch(neighbor, packet);
  else iface.drops.count("no-adjacency");
  if (sequence !== undefined) neighbor?.sequences.set(counter, sequence);
  return undefined;
}

export function receivePacket(physical: Interface, packet: IpPacket): void {
  const { version } = physical.ospf;
  const { source, destination } = packet;
  if (source === physical.attachment?.address || isForSibling(physical, source)) return;
  if (destination === version.allDRouters && !physical.isDesignatedOrBackup) return;
  const header = version.codec.decodeHeader(packet.payload);
  if (header instanceof DecodeError) {
    physical.refuse(source, malformed(header));
    return;
  }
  const iface = virtualLinkFor(physical, header) ?? physical;
  const isForAnotherAddress =
    destination !== undefined && !isMulticast(destination) && destination !== iface.attachment?.address;
  if (!iface.attachment || (isForAnotherAddress && !iface.virtual && header.areaId === iface.area.id)) return;
  const problem = accept(iface, header, packet);
  if (problem) iface.refuse(source, problem);
}
