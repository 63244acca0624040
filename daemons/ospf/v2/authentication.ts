/** RFC 2328 Appendix D, and RFC 5709. */
import { createHash, timingSafeEqual } from "node:crypto";
import { CHECKSUM_OFFSET, type PacketHeader } from "../../../lib/codec/ospf/packet.ts";
import { AUTHENTICATION_OFFSET as FIELD, packetChecksum } from "../../../lib/codec/ospf/v2.ts";
import { APAD_WORD, digestLength, hmacWithShortKey } from "../../../lib/codec/signature.ts";
import type { Key } from "../../../lib/daemon/config/keys.ts";
import type { Problem } from "../drops.ts";
import type { Interface } from "../interface.ts";
import { acceptedKey, refused, signingKey } from "../keys.ts";
import type { Authentication } from "../version.ts";

const TYPE_OFFSET = 14;
const AuType = { none: 0, simple: 1, cryptographic: 2 } as const;

function typeFor(key: Key | undefined): number {
  if (!key) return AuType.none;
  return key.algorithm === "simple" ? AuType.simple : AuType.cryptographic;
}

const padded = ({ key }: Key, length: number): Buffer => Buffer.concat([key.reveal()], length);

function digest(key: Key, packet: Buffer): Buffer {
  if (key.algorithm === "md5") return createHash("md5").update(packet).update(padded(key, 16)).digest();
  return hmacWithShortKey(
    key.algorithm,
    key.key.reveal(),
    packet,
    Buffer.alloc(digestLength(key.algorithm), APAD_WORD),
  );
}

function verifyDigest(iface: Interface, packet: Buffer, trailer: Buffer): Problem | bigint {
  const received = trailer.subarray(0, packet.readUInt8(FIELD + 3));
  const key = acceptedKey(iface, packet.readUInt8(FIELD + 2), received.length);
  if ("reason" in key) return key;
  if (timingSafeEqual(received, digest(key, packet))) return BigInt(packet.readUInt32BE(FIELD + 4));
  return refused(`its digest is wrong: its key ${key.keyId} differs from ours`);
}

export const authentication: Authentication = {
  countsEachPacket: false,

  overhead: ({ config }) =>
    Math.max(
      0,
      ...config.authentication.map(({ algorithm }) => (algorithm === "simple" ? 0 : digestLength(algorithm))),
    ),

  seal(iface: Interface, packet: Buffer): Buffer {
    const key = signingKey(iface);
    packet.writeUInt16BE(typeFor(key), TYPE_OFFSET);
    if (!key || key.algorithm === "simple") {
      if (key) packet.set(padded(key, 8), FIELD);
      packet.writeUInt16BE(packetChecksum(packet), CHECKSUM_OFFSET);
      return packet;
    }
    packet.set([key.keyId, digestLength(key.algorithm)], FIELD + 2);
    packet.writeUInt32BE(Math.floor(iface.ospf.cryptoClock.read() / 1000) % 2 ** 32, FIELD + 4);
    return Buffer.concat([packet, digest(key, packet)]);
  },

  verify(iface: Interface, header: PacketHeader, bytes: Buffer): Problem | bigint | undefined {
    const [key] = iface.config.authentication;
    const packet = bytes.subarray(0, header.length);
    const type = packet.readUInt16BE(TYPE_OFFSET);
    if (type !== typeFor(key)) {
      const names = Object.keys(AuType);
      return refused(
        `its ${header.type} packet has authentication ${names[type] ?? `of type ${type}`}, and ours is ${names[typeFor(key)]}`,
      );
    }
    if (type === AuType.cryptographic) return verifyDigest(iface, packet, bytes.subarray(header.length));
    if (packetChecksum(packet) !== 0) return { reason: "checksum", detail: "a packet's checksum is wrong" };
    if (key && !timingSafeEqual(padded(key, 8), packet.subarray(FIELD, FIELD + 8)))
      return refused("its password differs from ours");
    return undefined;
  },
};
