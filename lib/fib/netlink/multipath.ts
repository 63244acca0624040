/** The list of next hops in a route with several, which IP and MPLS frame alike. */
import type { NextHop, NextHops } from "../next-hops.ts";
import { align, hostU32 } from "./message.ts";

export const ONLINK = 4;
const PATH_HEADER_LENGTH = 8;

/** One next hop, with the bounds of its attributes. */
interface Path {
  readonly ifindex: number;
  readonly onlink: boolean;
  readonly start: number;
  readonly end: number;
}

export function eachPath(body: Buffer, start: number, end: number, visit: (path: Path) => void): void {
  for (let offset = start; offset + PATH_HEADER_LENGTH <= end; ) {
    const length = body.readUInt16LE(offset);
    if (length < PATH_HEADER_LENGTH || offset + length > end) return;
    visit({
      ifindex: body.readUInt32LE(offset + 4),
      onlink: (body.readUInt8(offset + 2) & ONLINK) !== 0,
      start: offset + PATH_HEADER_LENGTH,
      end: offset + length,
    });
    offset += align(length);
  }
}

export const encodeMultipath = (hops: NextHops, attributes: (hop: NextHop) => Buffer[]): Buffer[] =>
  hops.map((hop) => {
    const path = Buffer.concat([Buffer.of(0, 0, hop.onlink ? ONLINK : 0, 0), hostU32(hop.ifindex), ...attributes(hop)]);
    path.writeUInt16LE(path.length);
    return path;
  });
