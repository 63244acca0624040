import { type Address, addressBits, type Family, familyOf, formatAddress, tryParseAddress } from "./address.ts";

/**
 * A network address and a length, packed into one primitive so that it serves as a key. In IPv4 it is the network's
 * bits, a one, and zeros, as a signed 32-bit integer, which V8 stores and hashes unboxed. A /32 has no room for the one,
 * and is its address plus 2^32. Stored formats hold these numbers.
 */
export type Prefix = (number | string) & { readonly brand: "prefix" };

const HOSTS = 2 ** 32;

export const maskOf = (length: number): number => (length === 0 ? 0 : (0xffffffff << (32 - length)) >>> 0);

/** The count of leading ones. */
export const maskLength = (mask: number): number => Math.clz32(~mask);

/** The prefix of that length which holds the address. */
export function prefixOf(address: Address, length: number): Prefix {
  if (typeof address === "number")
    return (length === 32 ? HOSTS + address : (address & maskOf(length)) | (1 << (31 - length))) as Prefix;
  const digits = length >> 2;
  const partial = length & 3 ? (Number.parseInt(address.charAt(digits), 16) & (0xf0 >> (length & 3))).toString(16) : "";
  return `${(address.slice(0, digits) + partial).padEnd(32, "0")}/${length}` as Prefix;
}

export const hostPrefix = (address: Address): Prefix => prefixOf(address, addressBits(familyOf(address)));

export const prefixFamily = (prefix: Prefix): Family => (typeof prefix === "number" ? 4 : 6);

export function prefixAddress(prefix: Prefix): Address {
  if (typeof prefix !== "number") return prefix.slice(0, 32);
  return prefix >= HOSTS ? prefix - HOSTS : (prefix & (prefix - 1)) >>> 0;
}

export function prefixLength(prefix: Prefix): number {
  if (typeof prefix !== "number") return Number(prefix.slice(33));
  return prefix >= HOSTS ? 32 : Math.clz32(prefix & -prefix);
}

/** For a number that comes from outside the process. */
export const isIpv4Prefix = (value: number): boolean =>
  Number.isInteger(value) &&
  prefixOf(prefixAddress(value as Prefix), prefixLength(value as Prefix)) === value &&
  value !== 0 &&
  value < 2 * HOSTS;

export const holdsAddress = (prefix: Prefix, address: Address): boolean =>
  prefixFamily(prefix) === familyOf(address) && prefixOf(address, prefixLength(prefix)) === prefix;

export const covers = (outer: Prefix, inner: Prefix): boolean =>
  prefixLength(outer) <= prefixLength(inner) && holdsAddress(outer, prefixAddress(inner));

export const formatPrefix = (prefix: Prefix): string =>
  `${formatAddress(prefixAddress(prefix))}/${prefixLength(prefix)}`;

/** Reads `address/length`, keeping any host bits. */
export function tryParseCidr(text: string): { address: Address; length: number } | undefined {
  const [, addressText = "", lengthText] = /^(.+)\/(\d{1,3})$/.exec(text) ?? [];
  const address = tryParseAddress(addressText);
  const length = Number(lengthText);
  return address !== undefined && length <= addressBits(familyOf(address)) ? { address, length } : undefined;
}

export function parsePrefix(text: string): Prefix {
  const cidr = tryParseCidr(text);
  if (!cidr) throw new Error(`"${text}" is not a prefix`);
  return prefixOf(cidr.address, cidr.length);
}

/** What `lookup` gives for the longest prefix that holds the address. */
export function longestMatch<T>(address: Address, lookup: (prefix: Prefix) => T | undefined): T | undefined {
  for (let length = addressBits(familyOf(address)); length >= 0; length--) {
    const found = lookup(prefixOf(address, length));
    if (found !== undefined) return found;
  }
  return undefined;
}
