/** The Authentication TLV: a password (ISO 10589), HMAC-MD5 (RFC 5304) or HMAC-SHA (RFC 5310). */
import { createHmac, timingSafeEqual } from "node:crypto";
import type { Key } from "../../daemon/config/keys.ts";
import { Writer } from "../cursor.ts";
import { APAD_WORD, digestLength, hmacWithShortKey } from "../signature.ts";

export const AUTHENTICATION_TLV = 10;

const AuthenticationType = { simple: 1, generic: 3, md5: 54 } as const;

/** What comes before the digest in the TLV's value. */
function preamble({ algorithm, keyId }: Key): Buffer {
  if (algorithm === "simple" || algorithm === "md5") return Buffer.of(AuthenticationType[algorithm]);
  return new Writer().u8(AuthenticationType.generic).u16(keyId).finish();
}

/** The TLV's value as it stands while the digest is calculated. */
export function blankValue(key: Key): Buffer {
  const filler = key.algorithm === "md5" ? 0 : APAD_WORD;
  const proof = key.algorithm === "simple" ? key.key.reveal() : Buffer.alloc(digestLength(key.algorithm), filler);
  return Buffer.concat([preamble(key), proof]);
}

export const authenticationLength = (key: Key | undefined): number => (key ? 2 + blankValue(key).length : 0);

/** Signs a PDU whose TLV has its value at `offset`. An LSP's lifetime and checksum must be zero. */
export function sign(pdu: Buffer, offset: number, key: Key): void {
  blankValue(key).copy(pdu, offset);
  if (key.algorithm === "simple") return;
  const secret = key.key.reveal();
  const digest =
    key.algorithm === "md5"
      ? createHmac("md5", secret).update(pdu).digest()
      : hmacWithShortKey(key.algorithm, secret, pdu);
  digest.copy(pdu, offset + preamble(key).length);
}

/** Whether the value is of the kind that this key makes. */
export function isMadeLike(value: Buffer, key: Key): boolean {
  const start = preamble(key);
  return (
    value.subarray(0, start.length).equals(start) &&
    (key.algorithm === "simple" || value.length === blankValue(key).length)
  );
}

/** `scratch` is a copy of the PDU, ready for `sign`. */
export function verifies(value: Buffer, scratch: Buffer, offset: number, key: Key): boolean {
  if (value.length !== blankValue(key).length) return false;
  sign(scratch, offset, key);
  return timingSafeEqual(value, scratch.subarray(offset, offset + value.length));
}

export function describeAuthentication(value: Buffer | undefined): string {
  if (!value) return "no authentication";
  if (value[0] === AuthenticationType.simple) return "simple";
  if (value[0] === AuthenticationType.md5) return "md5";
  if (value[0] !== AuthenticationType.generic || value.length < 3) return `authentication type ${value[0]}`;
  return `a ${(value.length - 3) * 8}-bit HMAC with key ${value.readUInt16BE(1)}`;
}
