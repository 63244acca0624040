/** What a label switch must know of the IPv4 packet under the stack. */
import { internetChecksum } from "../../lib/codec/checksum.ts";
import { isMulticast } from "../../lib/net/address.ts";

const SHORTEST_HEADER = 20;
const Offset = { length: 2, fragment: 6, ttl: 8, protocol: 9, checksum: 10, source: 12, destination: 16 } as const;
const Fragment = { forbidden: 0x4000, more: 0x2000, position: 0x1fff } as const;
const Protocol = { icmp: 1, tcp: 6, udp: 17 } as const;
const Option = { end: 0, noOperation: 1, copied: 0x80 } as const;
const ICMP_ERRORS = new Set([3, 4, 5, 11, 12]);
/** RFC 1812 §4.3.2.3: as much of the packet as fits in 576 bytes. */
const LONGEST_QUOTE = 548;

const headerLength = (packet: Buffer): number => (packet.readUInt8(0) & 15) * 4;

export const ttlOf = (packet: Buffer): number => packet.readUInt8(Offset.ttl);
export const sourceOf = (packet: Buffer): number => packet.readUInt32BE(Offset.source);
export const destinationOf = (packet: Buffer): number => packet.readUInt32BE(Offset.destination);
export const mayFragment = (packet: Buffer): boolean => !(packet.readUInt16BE(Offset.fragment) & Fragment.forbidden);

/** The IPv4 packet between two offsets, without the link's padding, if one is there. */
export function ipv4Within(bytes: Buffer, start: number, end: number): Buffer | undefined {
  if (end - start < SHORTEST_HEADER || bytes.readUInt8(start) >> 4 !== 4) return undefined;
  const [header, length] = [(bytes.readUInt8(start) & 15) * 4, bytes.readUInt16BE(start + Offset.length)];
  const sound = header >= SHORTEST_HEADER && length >= header && start + length <= end;
  return sound ? bytes.subarray(start, start + length) : undefined;
}

/** The checksum is adjusted as RFC 1624 says, so a header that came damaged stays so. */
export function setTtl(packet: Buffer, ttl: number): void {
  const before = packet.readUInt16BE(Offset.ttl);
  packet[Offset.ttl] = ttl;
  let sum = (~packet.readUInt16BE(Offset.checksum) & 0xffff) + (~before & 0xffff) + packet.readUInt16BE(Offset.ttl);
  sum = (sum & 0xffff) + (sum >>> 16);
  packet.writeUInt16BE(~(sum + (sum >>> 16)) & 0xffff, Offset.checksum);
}

/** The same for every packet of a flow, so that equal-cost paths do not reorder it. */
export function flowHash(packet: Buffer, salt: number): number {
  const mix = (hash: number, value: number): number => Math.imul(hash ^ value ^ (hash >>> 15), 0x9e3779b1);
  const protocol = packet.readUInt8(Offset.protocol);
  const header = headerLength(packet);
  const isWhole = !(packet.readUInt16BE(Offset.fragment) & (Fragment.more | Fragment.position));
  const hasPorts = isWhole && (protocol === Protocol.tcp || protocol === Protocol.udp) && packet.length >= header + 4;
  const addresses = mix(mix(salt, sourceOf(packet)), destinationOf(packet));
  return mix(mix(addresses, hasPorts ? packet.readUInt32BE(header) : 0), protocol) >>> 16;
}

/** RFC 791 §3.1: only some options are repeated in later fragments. The others become padding. */
function laterHeader(first: Buffer): Buffer {
  const header = Buffer.from(first);
  for (let offset = SHORTEST_HEADER; offset < header.length && header[offset] !== Option.end; ) {
    const type = header.readUInt8(offset);
    const end = Math.min(
      offset + (type === Option.noOperation ? 1 : Math.max(2, header[offset + 1] ?? 0)),
      header.length,
    );
    if (!(type & Option.copied)) header.fill(Option.noOperation, offset, end);
    offset = end;
  }
  return header;
}

/** RFC 791 §3.2. There are none if not even 8 bytes of data fit. */
export function* fragments(packet: Buffer, mtu: number): Generator<Buffer> {
  const header = packet.subarray(0, headerLength(packet));
  const room = (mtu - header.length) & ~7;
  const position = packet.readUInt16BE(Offset.fragment);
  for (let start = header.length; room > 0 && start < packet.length; start += room) {
    const sofar = start - header.length;
    const piece = Buffer.concat([sofar === 0 ? header : laterHeader(header), packet.subarray(start, start + room)]);
    const more = start + room < packet.length ? Fragment.more : 0;
    piece.writeUInt16BE(piece.length, Offset.length);
    piece.writeUInt16BE(((position + sofar / 8) | more) & 0xffff, Offset.fragment);
    piece.writeUInt16BE(0, Offset.checksum);
    piece.writeUInt16BE(internetChecksum(piece.subarray(0, header.length)), Offset.checksum);
    yield piece;
  }
}

export const IcmpError = { timeExceeded: [11, 0], fragmentationNeeded: [3, 4] } as const;

/** The ICMP message about a packet, unless RFC 1812 §4.3.2.7 forbids one. */
export function icmpError(packet: Buffer, [type, code]: readonly [number, number], mtu = 0): Buffer | undefined {
  const isError = packet[Offset.protocol] === Protocol.icmp && ICMP_ERRORS.has(packet[headerLength(packet)] ?? 3);
  const isLater = packet.readUInt16BE(Offset.fragment) & Fragment.position;
  const network = packet.readUInt8(Offset.source);
  const fromNoHost = network === 0 || network === 127 || network >= 224;
  if (isError || isLater || fromNoHost || isMulticast(destinationOf(packet))) return undefined;
  const message = Buffer.concat([Buffer.of(type, code, 0, 0, 0, 0, mtu >> 8, mtu), packet.subarray(0, LONGEST_QUOTE)]);
  message.writeUInt16BE(internetChecksum(message), 2);
  return message;
}
