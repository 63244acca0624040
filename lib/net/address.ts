import { isIP } from "node:net";
import ip6addr from "ip6addr";

export type Family = 4 | 6;
/** An unsigned 32-bit number. */
export type Ipv4 = number;
/** 32 hexadecimal digits. Unlike a bigint, a string hashes well as the key of a Map. */
export type Ipv6 = string;
/** Addresses are primitives, so they compare with `===` and serve as keys. */
export type Address = Ipv4 | Ipv6;

export const familyOf = (address: Address): Family => (typeof address === "number" ? 4 : 6);

export const addressBits = (family: Family): number => (family === 4 ? 32 : 128);

export const unspecified = (family: Family): Address => (family === 4 ? 0 : "0".repeat(32));

export const isLinkLocal = (address: Address): boolean => typeof address === "string" && /^fe[89ab]/.test(address);

/** 127.0.0.0/8 and ::1, which never leave the machine. */
export const isHostLocal = (address: Address): boolean =>
  typeof address === "number" ? address >>> 24 === 127 : /^0{31}1$/.test(address);

export const isMulticast = (address: Address): boolean =>
  typeof address === "number" ? address >>> 28 === 0xe : address.startsWith("ff");

export function tryParseAddress(text: string): Address | undefined {
  const family = isIP(text);
  if (family === 0 || text.includes("%")) return undefined;
  // A configuration can have a hundred thousand of these, and isIP has checked the form.
  if (family === 4) return text.split(".").reduce((sum, part) => sum * 256 + Number(part), 0);
  const parsed = ip6addr.parse(text);
  // Its toBuffer would put a deprecation warning in the log.
  return parsed.toString({ format: "v6", zeroElide: false, zeroPad: true }).replaceAll(":", "");
}

export function parseAddress(text: string): Address {
  const address = tryParseAddress(text);
  if (address === undefined) throw new Error(`"${text}" is not an IP address`);
  return address;
}

export function parseIpv4(text: string): Ipv4 {
  const address = parseAddress(text);
  if (typeof address !== "number") throw new Error(`"${text}" is not an IPv4 address`);
  return address;
}

export function formatAddress(address: Address): string {
  if (typeof address === "number") {
    return `${address >>> 24}.${(address >>> 16) & 255}.${(address >>> 8) & 255}.${address & 255}`;
  }
  return ip6addr.parse(address.replace(/(.{4})(?!$)/g, "$1:")).toString({ format: "v6" });
}

export function readAddress(bytes: Buffer, offset: number, family: Family): Address {
  return family === 4 ? bytes.readUInt32BE(offset) : bytes.toString("hex", offset, offset + 16);
}

export function addressBytes(address: Address): Buffer {
  if (typeof address === "string") return Buffer.from(address, "hex");
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(address);
  return bytes;
}
