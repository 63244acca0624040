/**
 * RSVP writes its own IP header: a Path has the sender's source address and Router Alert (RFC 2205 §3.1.3, RFC 2113,
 * RFC 2711). For a host without raw sockets there is a UDP header too (RFC 2205 Appendix C).
 */
import { type Address, addressBytes } from "../../net/address.ts";
import { internetChecksum } from "../checksum.ts";
import { attempt, type DecodeError, malformed, Reader, Writer } from "../cursor.ts";
import { ipv6 } from "../field.ts";
import { RSVP_PROTOCOL } from "./message.ts";

/** Pu and Pu'. */
export const UdpPort = { fromHosts: 1698, toHosts: 1699 } as const;
/** IPv6 with Router Alert. */
export const LONGEST_IP_HEADER = 48;
/** In an IPv6 Router Alert. */
export const ALERT_VALUE = 1;

const Next = { hopByHop: 0, udp: 17, fragment: 44, destinationOptions: 60 } as const;
const IPV4_ALERT = 0x94040000;
const IPV4_MORE_FRAGMENTS = 0x2000;
const IPV6_HEADER = 40;
const UDP_HEADER = 8;
const INTERNETWORK_CONTROL = 0xc0;

export interface Envelope {
  readonly source: Address;
  readonly destination: Address;
  readonly routerAlert: boolean;
  /** The destination port, if the message is in UDP. */
  readonly udpPort?: number;
}

export interface Datagram extends Omit<Envelope, "routerAlert"> {
  readonly ttl: number;
  readonly payload: Buffer;
}

function inUdp({ source, destination }: Envelope, port: number, payload: Buffer): Buffer {
  const length = UDP_HEADER + payload.length;
  const writer = new Writer(length).u16(UdpPort.fromHosts).u16(port).u16(length).u16(0).bytes(payload);
  const pseudoHeader = [
    addressBytes(source),
    addressBytes(destination),
    new Writer().u16(Next.udp).u16(length).finish(),
  ];
  writer.patch(6, internetChecksum(...pseudoHeader, writer.finish()) || 0xffff, 2);
  return writer.finish();
}

export function encodeDatagram(envelope: Envelope, ttl: number, message: Buffer): Buffer {
  const { source, destination, routerAlert, udpPort } = envelope;
  const protocol = udpPort === undefined ? RSVP_PROTOCOL : Next.udp;
  const payload = udpPort === undefined ? message : inUdp(envelope, udpPort, message);
  const writer = new Writer(LONGEST_IP_HEADER + payload.length);
  if (typeof source === "number" && typeof destination === "number") {
    const header = routerAlert ? 24 : 20;
    writer.u8(0x40 | (header / 4)).u8(INTERNETWORK_CONTROL);
    writer.u16(header + payload.length).u32(0);
    writer.u8(ttl).u8(protocol).u16(0).u32(source).u32(destination);
    if (routerAlert) writer.u32(IPV4_ALERT);
    writer.patch(10, internetChecksum(writer.finish()), 2);
  } else {
    writer.u32(0x60000000 + (INTERNETWORK_CONTROL << 20)).u16(payload.length + (routerAlert ? 8 : 0));
    writer.u8(routerAlert ? Next.hopByHop : protocol).u8(ttl);
    writer.bytes(addressBytes(source)).bytes(addressBytes(destination));
    if (routerAlert) writer.u8(protocol).u8(0).u16(0x0502).u16(ALERT_VALUE).u16(0x0100);
  }
  return writer.bytes(payload).finish();
}

/** Linux does not fragment what comes with its own header, and a Resv may outgrow the MTU (RFC 2205 §3.3). */
export function* fragmentsOf(datagram: Buffer, mtu: number, id: number): Iterable<Buffer> {
  const first = datagram.readUInt8(0);
  const isIpv4 = first >> 4 === 4;
  const nextAt = datagram[6] === Next.hopByHop ? IPV6_HEADER : 6;
  const headerLength = isIpv4 ? (first & 15) * 4 : nextAt === 6 ? IPV6_HEADER : LONGEST_IP_HEADER;
  const [header, payload] = [datagram.subarray(0, headerLength), datagram.subarray(headerLength)];
  const size = Math.max(8, (mtu - headerLength - (isIpv4 ? 0 : 8)) & ~7);
  for (let offset = 0; offset < payload.length; offset += size) {
    const [part, more] = [payload.subarray(offset, offset + size), offset + size < payload.length];
    const writer = new Writer(mtu).bytes(header);
    if (isIpv4) {
      writer.patch(2, headerLength + part.length, 2);
      writer.patch(4, (id % 0xffff) + 1, 2);
      writer.patch(6, (more ? IPV4_MORE_FRAGMENTS : 0) + offset / 8, 2);
      writer.patch(10, 0, 2);
      writer.patch(10, internetChecksum(writer.finish()), 2);
    } else {
      writer.u16(header.readUInt8(nextAt) << 8).u16(offset + Number(more));
      writer.u32(id).patch(nextAt, Next.fragment, 1);
      writer.patch(4, writer.length - IPV6_HEADER + part.length, 2);
    }
    yield writer.bytes(part).finish();
  }
}

interface IpHeader {
  readonly source: Address;
  readonly destination: Address;
  readonly ttl: number;
  readonly protocol: number;
}

function readIpv4Header(reader: Reader): IpHeader {
  const length = (reader.u8() & 15) * 4;
  reader.skip(7);
  const [ttl, protocol] = [reader.u8(), reader.u24() >> 16];
  const [source, destination] = [reader.u32(), reader.u32()];
  reader.skip(length - 20);
  return { source, destination, ttl, protocol };
}

function readIpv6Header(reader: Reader): IpHeader {
  reader.skip(6);
  let protocol = reader.u8();
  const [ttl, source, destination] = [reader.u8(), ipv6.read(reader), ipv6.read(reader)];
  while (protocol === Next.hopByHop || protocol === Next.destinationOptions) {
    protocol = reader.u8();
    reader.skip(reader.u8() * 8 + 6);
  }
  return { source, destination, ttl, protocol };
}

export const decodeDatagram = (bytes: Buffer): Datagram | DecodeError =>
  attempt(() => {
    const reader = new Reader(bytes);
    const { source, destination, ttl, protocol } = ((bytes[0] ?? 0) >> 4 === 6 ? readIpv6Header : readIpv4Header)(
      reader,
    );
    if (protocol !== RSVP_PROTOCOL && protocol !== Next.udp) malformed(`its protocol is ${protocol}`);
    const udpPort = protocol === Next.udp ? reader.bytes(UDP_HEADER).readUInt16BE(2) : undefined;
    return { source, destination, ttl, udpPort, payload: reader.bytes(reader.remaining) };
  });
