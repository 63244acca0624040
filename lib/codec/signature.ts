/** What the routing protocols' HMAC schemes share (RFC 5709 §3.3, RFC 5310 §3.3, RFC 7166 §4.5). */
import { createHash, createHmac } from "node:crypto";

const DIGEST_LENGTHS: Readonly<Record<string, number>> = {
  md5: 16,
  sha1: 20,
  sha224: 28,
  sha256: 32,
  sha384: 48,
  sha512: 64,
};

/** Repeated, it stands in for the digest while that is calculated. */
export const APAD_WORD: Buffer = Buffer.from("878fe1f3", "hex");

/** From a name in the configuration, such as `hmac-sha-256`, to Node's. */
const hashOf = (algorithm: string): string => algorithm.replace(/^hmac-|-/g, "");

export const digestLength = (algorithm: string): number => DIGEST_LENGTHS[hashOf(algorithm)] ?? 0;

/** Unlike plain HMAC, these RFCs hash a key as soon as it is longer than the digest. */
export function hmacWithShortKey(algorithm: string, key: Buffer, ...parts: Buffer[]): Buffer {
  const shortened = key.length > digestLength(algorithm) ? createHash(hashOf(algorithm)).update(key).digest() : key;
  return hmac(algorithm, shortened, ...parts);
}

export function hmac(algorithm: string, key: Buffer, ...parts: Buffer[]): Buffer {
  const digest = createHmac(hashOf(algorithm), key);
  for (const part of parts) digest.update(part);
  return digest.digest();
}
