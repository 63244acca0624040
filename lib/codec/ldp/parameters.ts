/** The TLVs of LDP's messages (RFC 5036 §3.4). */

import { HIGHEST_LABEL, type Label } from "../../fib/mpls.ts";
import type { Ipv4 } from "../../net/address.ts";
import { type Prefix, prefixAddress, prefixLength, prefixOf } from "../../net/prefix.ts";
import { malformed, type Octets, type Reader, type Writer } from "../cursor.ts";
import { afterReserved, type Field, ipv4, list, mapped, struct, u8, u16, u32 } from "../field.ts";
import { LdpError, Status } from "./status.ts";
import { type WaveParameters, waveParameters } from "./wave.ts";

const IPV4 = 1;
const Element = { wildcard: 1, prefix: 2, typedWildcard: 5 } as const;

/** `typed-wildcard` stands for every IPv4 prefix (RFC 5918 §6). */
export type FecElements = readonly Prefix[] | "wildcard" | "typed-wildcard";

function readFamily(reader: Reader): void {
  const family = reader.u16();
  if (family !== IPV4) throw new LdpError(Status.unsupportedAddressFamily, `address family ${family} is not IPv4`);
}

function readPrefix(reader: Reader): Prefix {
  readFamily(reader);
  const length = reader.u8();
  if (length > 32) malformed(`a prefix is ${length} bits long`);
  let address = 0;
  for (let bit = 0; bit < length; bit += 8) address |= reader.u8() << (24 - bit);
  return prefixOf(address >>> 0, length);
}

function readTypedWildcard(reader: Reader): FecElements {
  const type = reader.u8();
  if (type !== Element.prefix) throw new LdpError(Status.unknownFec, `a wildcard is for FEC type ${type}`);
  readFamily(reader.slice(reader.u8()));
  reader.skip(reader.remaining); // RFC 5918 §4
  return "typed-wildcard";
}

const fecElements: Field<FecElements> = {
  read(reader: Reader): FecElements {
    const prefixes: Prefix[] = [];
    do {
      const type = reader.u8();
      if (type === Element.typedWildcard) return readTypedWildcard(reader);
      if (type === Element.wildcard) return prefixes.length === 0 ? "wildcard" : malformed("a wildcard is not alone");
      if (type !== Element.prefix) throw new LdpError(Status.unknownFec, `FEC type ${type} is not supported`);
      prefixes.push(readPrefix(reader));
    } while (reader.remaining > 0);
    return prefixes;
  },
  write(writer: Writer, elements: FecElements): void {
    if (elements === "wildcard") writer.u8(Element.wildcard);
    else if (elements === "typed-wildcard") writer.u8(Element.typedWildcard).u8(Element.prefix).u8(2).u16(IPV4);
    for (const prefix of typeof elements === "string" ? [] : elements) {
      const address = prefixAddress(prefix) as Ipv4;
      const length = prefixLength(prefix);
      writer.u8(Element.prefix).u16(IPV4).u8(length);
      for (let bit = 0; bit < length; bit += 8) writer.u8((address >>> (24 - bit)) & 0xff);
    }
  },
};

const addresses = list(ipv4);

const addressList: Field<readonly Ipv4[]> = {
  read(reader: Reader): readonly Ipv4[] {
    readFamily(reader);
    return addresses.read(reader);
  },
  write: (writer, values) => addresses.write(writer.u16(IPV4), values),
};

const genericLabel = mapped<number, Label>(
  u32,
  (label) => (label <= HIGHEST_LABEL ? label : malformed(`label ${label} has more than 20 bits`)),
  (label) => label,
);

/** `messageId` and `messageType` name the message that it is about, or are 0. */
export interface StatusValue {
  readonly code: number;
  readonly fatal: boolean;
  readonly messageId: number;
  readonly messageType: number;
}

const FATAL_BIT = 0x80000000;

const status = mapped(
  struct({ word: u32, messageId: u32, messageType: u16 }),
  ({ word, ...about }): StatusValue => ({ code: word & 0x3fffffff, fatal: word >= FATAL_BIT, ...about }),
  ({ code, fatal, ...about }) => ({ word: code + (fatal ? FATAL_BIT : 0), ...about }),
);

/** RFC 6720 §2.1 adds `gtsm`. */
export const HelloFlag = { targeted: 0x8000, requestTargeted: 0x4000, gtsm: 0x2000 } as const;
export const SessionFlag = { onDemand: 0x80, loopDetection: 0x40 } as const;
/** RFC 3478 §2. */
export const LEARN_FROM_NETWORK = 1;

export interface HelloParameters {
  readonly holdTime: number;
  readonly flags: number;
}

export interface SessionParameters {
  readonly version: number;
  readonly keepaliveTime: number;
  readonly flags: number;
  readonly pathVectorLimit: number;
  readonly maxPduLength: number;
  readonly receiver: Ipv4;
  readonly receiverLabelSpace: number;
}

/** RFC 3479 §8.2. The times are in milliseconds. */
export interface FaultTolerance {
  readonly flags: number;
  readonly reconnectTimeout: number;
  readonly recoveryTime: number;
}

/** RFC 5561 §3: the S bit says whether the capability is announced or withdrawn. */
const capability = mapped(
  u8,
  (bits) => bits >= 0x80,
  (announced: boolean) => (announced ? 0x80 : 0),
);

const opaque: Field<Octets> = {
  read: (reader) => reader.octets(reader.remaining),
  write: (writer, value) => writer.octets(value),
};

/** Every parameter that a message can carry. */
export interface Parameters {
  hello: HelloParameters;
  session: SessionParameters;
  addresses: readonly Ipv4[];
  fec: FecElements;
  label: Label;
  requestId: number;
  status: StatusValue;
  hopCount: number;
  pathVector: readonly Ipv4[];
  extendedStatus: number;
  returnedPdu: Octets;
  returnedMessage: Octets;
  returnedTlvs: Octets;
  transportAddress: Ipv4;
  configurationSequence: number;
  ipv6TransportAddress: Octets;
  faultTolerance: FaultTolerance;
  dynamicCapabilities: boolean;
  typedWildcard: boolean;
  unrecognizedNotification: boolean;
  checkpoints: boolean;
  wave: WaveParameters;
}

/** With this bit in its type, a message or a TLV is ignored in silence where it is unknown. */
export const UNKNOWN_BIT = 0x8000;
/** With this one too, such a TLV is passed on with the message. */
export const FORWARD_BIT = 0x4000;

export const PARAMETERS: { readonly [Name in keyof Parameters]: readonly [type: number, Field<Parameters[Name]>] } = {
  hello: [0x0400, struct({ holdTime: u16, flags: u16 })],
  session: [
    0x0500,
    struct({
      version: u16,
      keepaliveTime: u16,
      flags: u8,
      pathVectorLimit: u8,
      maxPduLength: u16,
      receiver: ipv4,
      receiverLabelSpace: u16,
    }),
  ],
  addresses: [0x0101, addressList],
  fec: [0x0100, fecElements],
  label: [0x0200, genericLabel],
  requestId: [0x0600, u32],
  status: [0x0300, status],
  hopCount: [0x0103, u8],
  pathVector: [0x0104, addresses],
  extendedStatus: [0x0301, u32],
  returnedPdu: [0x0302, opaque],
  returnedMessage: [0x0303, opaque],
  returnedTlvs: [0x0304 | UNKNOWN_BIT, opaque],
  transportAddress: [0x0401, ipv4],
  configurationSequence: [0x0402, u32],
  ipv6TransportAddress: [0x0403, opaque],
  faultTolerance: [
    0x0503 | UNKNOWN_BIT,
    struct({ flags: u16, reconnectTimeout: afterReserved(2, u32), recoveryTime: u32 }),
  ],
  dynamicCapabilities: [0x0506 | UNKNOWN_BIT, capability],
  typedWildcard: [0x050b | UNKNOWN_BIT, capability],
  unrecognizedNotification: [0x0603 | UNKNOWN_BIT, capability],
  checkpoints: [0x3f00 | UNKNOWN_BIT, capability],
  wave: [0x3f01 | UNKNOWN_BIT, waveParameters],
};
