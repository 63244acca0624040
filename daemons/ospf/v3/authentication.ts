/** The packet checksum, or in its place the authentication trailer of RFC 7166. */
import { timingSafeEqual } from "node:crypto";
import { Writer } from "../../../lib/codec/cursor.ts";
import { CHECKSUM_OFFSET, type PacketHeader } from "../../../lib/codec/ospf/packet.ts";
import { Option, packetChecksum } from "../../../lib/codec/ospf/v3.ts";
import { APAD_WORD, digestLength, hmacWithShortKey } from "../../../lib/codec/signature.ts";
import type { Key } from "../../../lib/daemon/config/keys.ts";
import { type Address, addressBytes, type Ipv6 } from "../../../lib/net/address.ts";
import type { Problem } from "../drops.ts";
import type { Interface } from "../interface.ts";
import { acceptedKey, refused, signingKey } from "../keys.ts";
import type { Authentication } from "../version.ts";

const TRAILER_HEADER_LENGTH = 16;
const HMAC = 1;
const PROTOCOL_ID = Buffer.of(0, 1);
/** Where the two packets that have options keep them. */
const OPTIONS_OFFSETS: Partial<Record<PacketHeader["type"], number>> = { hello: 21, description: 17 };

/** §4.5. `signed` runs up to the digest. */
function digest({ algorithm, key }: Key, source: Address, signed: Buffer): Buffer {
  const apad = Buffer.concat([addressBytes(source), Buffer.alloc(digestLength(algorithm) - 16, APAD_WORD)]);
  return hmacWithShortKey(algorithm, Buffer.concat([key.reveal(), PROTOCOL_ID]), signed, apad);
}

function optionsOf({ type, length }: PacketHeader, bytes: Buffer): number | undefined {
  const offset = OPTIONS_OFFSETS[type];
  return offset !== undefined && offset + 3 <= length ? bytes.readUIntBE(offset, 3) : undefined;
}

/** §4.6. */
function verifyTrailer(iface: Interface, header: PacketHeader, bytes: Buffer, source: Address): Problem | bigint {
  const options = optionsOf(header, bytes) ?? Option.trailer;
  const hasSignalling = options & Option.linkLocalSignalling && header.length + 4 <= bytes.length;
  const start = header.length + (hasSignalling ? bytes.readUInt16BE(header.length + 2) * 4 : 0);
  const end = start + TRAILER_HEADER_LENGTH;
  if (!(options & Option.trailer) || end > bytes.length || bytes.readUInt16BE(start) !== HMAC) {
    return refused(`its ${header.type} packet has authentication none, and ours is cryptographic`);
  }
  const received = bytes.subarray(end, start + bytes.readUInt16BE(start + 2));
  const key = acceptedKey(iface, bytes.readUInt16BE(start + 6), received.length);
  if ("reason" in key) return key;
  if (timingSafeEqual(received, digest(key, source, bytes.subarray(0, end)))) return bytes.readBigUInt64BE(start + 8);
  return refused(`its digest is wrong: its key ${key.keyId} differs from ours`);
}

export const authentication: Authentication = {
  countsEachPacket: true,

  overhead: ({ config }) =>
    Math.max(0, ...config.authentication.map(({ algorithm }) => TRAILER_HEADER_LENGTH + digestLength(algorithm))),

  seal(iface: Interface, packet: Buffer, destination: Address): Buffer {
    const source = iface.attachment?.address as Ipv6;
    const key = signingKey(iface);
    if (!key) {
      packet.writeUInt16BE(packetChecksum(source, destination as Ipv6, packet), CHECKSUM_OFFSET);
      return packet;
    }
    const writer = new Writer(packet.length + TRAILER_HEADER_LENGTH).bytes(packet);
    const signed = writer
      .u16(HMAC)
      .u16(TRAILER_HEADER_LENGTH + digestLength(key.algorithm))
      .u16(0)
      .u16(key.keyId)
      .zeros(8)
      .finish();
    signed.writeBigUInt64BE(iface.ospf.cryptoClock.next(), signed.length - 8);
    return Buffer.concat([signed, digest(key, source, signed)]);
  },

  verify(iface: Interface, header: PacketHeader, bytes: Buffer, source: Address): Problem | bigint | undefined {
    if (iface.config.authentication.length > 0) return verifyTrailer(iface, header, bytes, source);
    // A raw socket does not tell the destination, but only these three can reach it for OSPF.
    const { allSpfRouters, allDRouters } = iface.ospf.version;
    const verifies = (destination: Address | undefined): boolean =>
      packetChecksum(source as Ipv6, destination as Ipv6, bytes.subarray(0, header.length)) === 0;
    // §5: a router that is moving to authentication sends a checksum beside its trailer.
    if ([allSpfRouters, iface.attachment?.address, allDRouters].some(verifies)) return undefined;
    if ((optionsOf(header, bytes) ?? 0) & Option.trailer)
      return refused(`its ${header.type} packet has authentication cryptographic, and ours is none`);
    return { reason: "checksum", detail: "a packet's checksum is wrong" };
  },
};
