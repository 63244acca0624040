/** RSVP writes its own IP header: a Path has the sender's source address and Router Alert (RFC 2205 §3.1.3, RFC 2113). */
import type { Ipv4 } from "../../net/address.ts";
import { internetChecksum } from "../checksum.ts";
import { attempt, type DecodeError, Reader, Writer } from "../cursor.ts";
import { RSVP_PROTOCOL } from "./message.ts";

const ROUTER_ALERT = 0x94040000;
const INTERNETWORK_CONTROL = 0xc0;
export const LONGEST_IP_HEADER = 24;

export interface Envelope {
  readonly source: Ipv4;
  readonly destination: Ipv4;
  readonly routerAlert: boolean;
}

export interface Datagram {
  readonly source: Ipv4;
  readonly destination: Ipv4;
  readonly ttl: number;
  readonly payload: Buffer;
}

export function encodeDatagram({ source, destination, routerAlert }: Envelope, ttl: number, payload: Buffer): Buffer {
  const header = routerAlert ? LONGEST_IP_HEADER : 20;
  const writer = new Writer(header + payload.length).u8(0x40 | (header / 4)).u8(INTERNETWORK_CONTROL);
  writer.u16(header + payload.length).u32(0);
  writer.u8(ttl).u8(RSVP_PROTOCOL).u16(0).u32(source).u32(destination);
  if (routerAlert) writer.u32(ROUTER_ALERT);
  writer.patch(10, internetChecksum(writer.finish()), 2);
  return writer.bytes(payload).finish();
}

export const decodeDatagram = (bytes: Buffer): Datagram | DecodeError =>
  attempt(() => {
    const reader = new Reader(bytes);
    const header = (reader.u8() & 15) * 4;
    reader.skip(7);
    const ttl = reader.u32() >>> 24;
    const [source, destination] = [reader.u32(), reader.u32()];
    reader.skip(header - 20);
    return { source, destination, ttl, payload: reader.bytes(reader.remaining) };
  });
