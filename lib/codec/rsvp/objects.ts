/** The objects of RFC 2205 Appendix A, RFC 2747, 2750, 2961, 2996, 3209 §4 and §5, 3473 §9 and 5063 §4.2. */
import { type Address, familyOf } from "../../net/address.ts";
import type { Octets, Reader, Writer } from "../cursor.ts";
import {
  afterReserved,
  type Field,
  ipv4,
  ipv6,
  list,
  mapped,
  struct,
  u8,
  u16,
  u24,
  u32,
  type ValueOf,
} from "../field.ts";
import { adspec, trafficSpec } from "./intserv.ts";
import { ObjectKind } from "./kind.ts";
import type { Objects, RsvpObject } from "./message.ts";
import { policyData } from "./policy.ts";
import { subobject } from "./routes.ts";

export const Class = {
  null: 0,
  session: 1,
  hop: 3,
  integrity: 4,
  timeValues: 5,
  errorSpec: 6,
  scope: 7,
  style: 8,
  flowspec: 9,
  filterSpec: 10,
  senderTemplate: 11,
  senderTspec: 12,
  adspec: 13,
  policyData: 14,
  resvConfirm: 15,
  label: 16,
  labelRequest: 19,
  explicitRoute: 20,
  recordRoute: 21,
  hello: 22,
  messageId: 23,
  messageIdAck: 24,
  messageIdList: 25,
  recoveryLabel: 34,
  challenge: 64,
  suggestedLabel: 129,
  restartCap: 131,
  capability: 134,
  sessionAttribute: 207,
  dclass: 225,
} as const;

export const Style = { fixedFilter: 0x0a, wildcardFilter: 0x11, sharedExplicit: 0x12 } as const;
export const AttributeFlag = { recordLabels: 0x02, sharedExplicit: 0x04 } as const;
export const IdFlag = { ackDesired: 0x01, recoveryPath: 0x02 } as const;
export const CapabilityFlag = { summary: 0x01, desired: 0x02, transmit: 0x04 } as const;
export const ErrorFlag = { inPlace: 0x01 } as const;
export const SessionFlag = { entryPolice: 0x01 } as const;
export const IntegrityFlag = { handshake: 0x80 } as const;
export const L3PID_IPV4 = 0x0800;

const KNOWN_KINDS = new Set<number>();

function kinds<T>(
  name: string,
  classNum: number,
  fields: Record<number, Field<T>>,
  cTypeOf: (value: T) => number,
): ObjectKind<T> {
  for (const cType of Object.keys(fields)) KNOWN_KINDS.add((classNum << 8) | Number(cType));
  return new ObjectKind(name, classNum, fields, cTypeOf);
}

const kind = <T>(name: string, classNum: number, cType: number, field: Field<T>): ObjectKind<T> =>
  kinds(name, classNum, { [cType]: field }, () => cType);

const [IPV4, IPV6] = [ipv4, ipv6] as [Field<Address>, Field<Address>];

const cTypeFor = (address: Address | undefined): number => (familyOf(address ?? 0) === 4 ? 1 : 2);

/** C-Type 1 for IPv4, and 2 for IPv6. */
const inBothFamilies = <T>(
  name: string,
  classNum: number,
  fieldWith: (address: Field<Address>) => Field<T>,
  addressIn: (value: T) => Address | undefined,
): ObjectKind<T> =>
  kinds(name, classNum, { 1: fieldWith(IPV4), 2: fieldWith(IPV6) }, (value) => cTypeFor(addressIn(value)));

export interface HostSession {
  readonly destination: Address;
  readonly protocol: number;
  readonly flags: number;
  readonly port: number;
}

export interface HostSender {
  readonly address: Address;
  readonly port: number;
  /** An IPv6 sender may be named by it, and then has no port. */
  readonly flowLabel?: number;
}

export interface ErrorSpec {
  readonly node: Address;
  readonly flags: number;
  readonly code: number;
  readonly value: number;
}

const senderByPort = (address: Field<Address>): Field<HostSender> => struct({ address, port: afterReserved(2, u16) });

const senderByLabel: Field<HostSender> = mapped(
  struct({ address: IPV6, flowLabel: afterReserved(1, u24) }),
  (sender): HostSender => ({ ...sender, port: 0 }),
  ({ address, flowLabel = 0 }) => ({ address, flowLabel }),
);

const hostSender = (name: string, classNum: number): ObjectKind<HostSender> =>
  kinds(name, classNum, { 1: senderByPort(IPV4), 2: senderByPort(IPV6), 3: senderByLabel }, (sender) =>
    sender.flowLabel === undefined ? cTypeFor(sender.address) : 3,
  );

const keyId: Field<number> = {
  read: (reader) => reader.u16() * 2 ** 32 + reader.u32(),
  write: (writer, id) => writer.uint(id, 6),
};

const u64: Field<bigint> = {
  read: (reader) => reader.bytes(8).readBigUInt64BE(),
  write: (writer, value) => writer.u32(Number(value >> 32n)).u32(Number(value & 0xffffffffn)),
};

const digest: Field<Octets> = {
  read: (reader) => reader.octets(reader.remaining),
  write: (writer, value) => writer.octets(value),
};

const dscp: Field<number> = mapped(
  u32,
  (word) => (word >> 2) & 63,
  (value) => value << 2,
);

const sessionName: Field<string> = {
  read(reader: Reader): string {
    const name = reader.bytes(reader.u8()).toString();
    reader.skip(reader.remaining);
    return name.replace(/\0+$/, "");
  },
  write(writer: Writer, name: string): void {
    const bytes = Buffer.from(name);
    writer
      .u8(bytes.length)
      .bytes(bytes)
      .zeros(-bytes.length & 3);
  },
};

const session = struct({ endpoint: ipv4, tunnelId: afterReserved(2, u16), extendedId: u32 });
const sender = struct({ address: ipv4, lspId: afterReserved(2, u16) });
const integrity = struct({ flags: u8, keyId: afterReserved(1, keyId), sequence: u64, digest });
const attribute = { setupPriority: u8, holdPriority: u8, flags: u8, name: sessionName };
const affinities = { excludeAny: u32, includeAny: u32, includeAll: u32 };
const identifier = struct({ flags: u8, epoch: u24, id: u32 });
const instances = struct({ source: u32, destination: u32 });

export type TunnelSession = ValueOf<typeof session>;
export type TunnelSender = ValueOf<typeof sender>;
export type IntegritySpec = ValueOf<typeof integrity>;
export type MessageId = ValueOf<typeof identifier>;

export const SESSION = kind("SESSION", Class.session, 7, session);
export const HOST_SESSION = inBothFamilies<HostSession>(
  "SESSION",
  Class.session,
  (destination) => struct({ destination, protocol: u8, flags: u8, port: u16 }),
  ({ destination }) => destination,
);
export const RSVP_HOP = inBothFamilies(
  "RSVP_HOP",
  Class.hop,
  (address) => struct({ address, handle: u32 }),
  ({ address }) => address,
);
export const INTEGRITY = kind("INTEGRITY", Class.integrity, 1, integrity);
export const CHALLENGE = kind("CHALLENGE", Class.challenge, 1, struct({ keyId: afterReserved(2, keyId), cookie: u64 }));
export const TIME_VALUES = kind("TIME_VALUES", Class.timeValues, 1, u32);
export const ERROR_SPEC = inBothFamilies<ErrorSpec>(
  "ERROR_SPEC",
  Class.errorSpec,
  (node) => struct({ node, flags: u8, code: u8, value: u16 }),
  ({ node }) => node,
);
export const SCOPE = inBothFamilies<readonly Address[]>("SCOPE", Class.scope, list, ([first]) => first);
export const STYLE = kind("STYLE", Class.style, 1, afterReserved(1, u24));
export const FLOWSPEC = kind("FLOWSPEC", Class.flowspec, 2, trafficSpec);
export const FILTER_SPEC = kind("FILTER_SPEC", Class.filterSpec, 7, sender);
export const SENDER_TEMPLATE = kind("SENDER_TEMPLATE", Class.senderTemplate, 7, sender);
export const SENDER_TSPEC = kind("SENDER_TSPEC", Class.senderTspec, 2, trafficSpec);
export const HOST_FILTER = hostSender("FILTER_SPEC", Class.filterSpec);
export const HOST_TEMPLATE = hostSender("SENDER_TEMPLATE", Class.senderTemplate);
export const ADSPEC = kind("ADSPEC", Class.adspec, 2, adspec);
export const POLICY_DATA = kind("POLICY_DATA", Class.policyData, 1, policyData);
export const DCLASS = kind("DCLASS", Class.dclass, 1, list(dscp));
export const RESV_CONFIRM = inBothFamilies<Address>(
  "RESV_CONFIRM",
  Class.resvConfirm,
  (address) => address,
  (address) => address,
);
export const LABEL = kind("LABEL", Class.label, 1, u32);
export const LABEL_REQUEST = kind("LABEL_REQUEST", Class.labelRequest, 1, afterReserved(2, u16));
export const EXPLICIT_ROUTE = kind("EXPLICIT_ROUTE", Class.explicitRoute, 1, list(subobject));
export const RECORD_ROUTE = kind("RECORD_ROUTE", Class.recordRoute, 1, list(subobject));
export const SESSION_ATTRIBUTE = kind("SESSION_ATTRIBUTE", Class.sessionAttribute, 7, struct(attribute));
export const AFFINITY_ATTRIBUTE = kind(
  "SESSION_ATTRIBUTE",
  Class.sessionAttribute,
  1,
  struct({ ...affinities, ...attribute }),
);
export const HELLO_REQUEST = kind("HELLO", Class.hello, 1, instances);
export const HELLO_ACK = kind("HELLO", Class.hello, 2, instances);
export const MESSAGE_ID = kind("MESSAGE_ID", Class.messageId, 1, identifier);
export const MESSAGE_ID_ACK = kind("MESSAGE_ID_ACK", Class.messageIdAck, 1, identifier);
export const MESSAGE_ID_NACK = kind("MESSAGE_ID_NACK", Class.messageIdAck, 2, identifier);
export const MESSAGE_ID_LIST = kind(
  "MESSAGE_ID_LIST",
  Class.messageIdList,
  1,
  struct({ flags: u8, epoch: u24, ids: list(u32) }),
);

/** The SRC_LIST and MCAST_LIST objects of RFC 2961 §5.1. A SRC_LIST has its group in the IP header. */
const multicastList = (address: Field<Address>, group: Field<Address | undefined>): Field<MulticastIds> =>
  struct({ flags: u8, epoch: u24, paths: list(struct({ id: u32, source: address, group })) });

export interface MulticastIds {
  readonly flags: number;
  readonly epoch: number;
  readonly paths: readonly { readonly id: number; readonly source: Address; readonly group: Address | undefined }[];
}

const absent: Field<undefined> = { read: () => undefined, write: () => {} };

export const MULTICAST_ID_LIST = kinds(
  "MESSAGE_ID_LIST",
  Class.messageIdList,
  {
    2: multicastList(IPV4, absent),
    3: multicastList(IPV6, absent),
    4: multicastList(IPV4, IPV4),
    5: multicastList(IPV6, IPV6),
  },
  ({ paths: [first] }) => cTypeFor(first?.source) + (first?.group === undefined ? 1 : 3),
);
export const RECOVERY_LABEL = kind("RECOVERY_LABEL", Class.recoveryLabel, 1, u32);
/** RFC 3473 §9.5.1 gives it the C-Type of the label, but the format of a generalized one, so both are met. */
export const GENERALIZED_RECOVERY_LABEL = kind("RECOVERY_LABEL", Class.recoveryLabel, 2, u32);
export const SUGGESTED_LABEL = kind("SUGGESTED_LABEL", Class.suggestedLabel, 1, u32);
export const RESTART_CAP = kind("RESTART_CAP", Class.restartCap, 1, struct({ restartTime: u32, recoveryTime: u32 }));
export const CAPABILITY = kind("CAPABILITY", Class.capability, 1, u32);

const KNOWN_CLASSES = new Set<number>(Object.values(Class));

export const isKnownClass = ({ classNum }: RsvpObject): boolean => KNOWN_CLASSES.has(classNum);

export const isKnownKind = ({ classNum, cType }: RsvpObject): boolean =>
  classNum === Class.null || KNOWN_KINDS.has((classNum << 8) | cType);

/** An unknown class of the form 11bbbbbb travels on unchanged (RFC 2205 §3.10), and so do policy data and DSCPs. */
export const isPassedOn = (object: RsvpObject): boolean =>
  object.classNum === Class.policyData ||
  object.classNum === Class.dclass ||
  (object.classNum >= 0xc0 && !isKnownClass(object));

export const ofClass = (objects: Objects, ...classes: number[]): RsvpObject[] =>
  objects.filter(({ classNum }) => classes.includes(classNum));

export const without = (objects: Objects, ...classes: number[]): RsvpObject[] =>
  objects.filter(({ classNum }) => !classes.includes(classNum));
