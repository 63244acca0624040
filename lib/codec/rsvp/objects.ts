/** The objects of RFC 2205 Appendix A, RFC 2961, RFC 3209 §4 and §5, RFC 3473 §9 and RFC 5063 §4.2. */
import type { Reader, Writer } from "../cursor.ts";
import { afterReserved, type Field, ipv4, list, struct, u8, u16, u24, u32, type ValueOf } from "../field.ts";
import { trafficSpec } from "./intserv.ts";
import { ObjectKind } from "./kind.ts";
import type { Objects, RsvpObject } from "./message.ts";
import { subobject } from "./routes.ts";

export const Class = {
  null: 0,
  session: 1,
  hop: 3,
  timeValues: 5,
  errorSpec: 6,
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
  suggestedLabel: 129,
  restartCap: 131,
  capability: 134,
  sessionAttribute: 207,
} as const;

export const Style = { fixedFilter: 0x0a, wildcardFilter: 0x11, sharedExplicit: 0x12 } as const;
export const AttributeFlag = { recordLabels: 0x02, sharedExplicit: 0x04 } as const;
export const IdFlag = { ackDesired: 0x01, recoveryPath: 0x02 } as const;
export const CapabilityFlag = { summary: 0x01, desired: 0x02, transmit: 0x04 } as const;
export const L3PID_IPV4 = 0x0800;

const known: Pick<RsvpObject, "classNum" | "cType">[] = [
  { classNum: Class.adspec, cType: 2 },
  { classNum: Class.policyData, cType: 1 },
];

function kind<T>(name: string, classNum: number, cType: number, field: Field<T>): ObjectKind<T> {
  known.push({ classNum, cType });
  return new ObjectKind(name, classNum, cType, field);
}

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
const error = struct({ node: ipv4, flags: u8, code: u8, value: u16 });
const attribute = { setupPriority: u8, holdPriority: u8, flags: u8, name: sessionName };
const affinities = { excludeAny: u32, includeAny: u32, includeAll: u32 };
const identifier = struct({ flags: u8, epoch: u24, id: u32 });
const instances = struct({ source: u32, destination: u32 });

export type TunnelSession = ValueOf<typeof session>;
export type TunnelSender = ValueOf<typeof sender>;
export type ErrorSpec = ValueOf<typeof error>;
export type MessageId = ValueOf<typeof identifier>;

export const SESSION = kind("SESSION", Class.session, 7, session);
export const RSVP_HOP = kind("RSVP_HOP", Class.hop, 1, struct({ address: ipv4, handle: u32 }));
export const TIME_VALUES = kind("TIME_VALUES", Class.timeValues, 1, u32);
export const ERROR_SPEC = kind("ERROR_SPEC", Class.errorSpec, 1, error);
export const STYLE = kind("STYLE", Class.style, 1, afterReserved(1, u24));
export const FLOWSPEC = kind("FLOWSPEC", Class.flowspec, 2, trafficSpec);
export const FILTER_SPEC = kind("FILTER_SPEC", Class.filterSpec, 7, sender);
export const SENDER_TEMPLATE = kind("SENDER_TEMPLATE", Class.senderTemplate, 7, sender);
export const SENDER_TSPEC = kind("SENDER_TSPEC", Class.senderTspec, 2, trafficSpec);
export const RESV_CONFIRM = kind("RESV_CONFIRM", Class.resvConfirm, 1, ipv4);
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
export const RECOVERY_LABEL = kind("RECOVERY_LABEL", Class.recoveryLabel, 1, u32);
/** RFC 3473 §9.5.1 gives it the C-Type of the label, but the format of a generalized one, so both are met. */
export const GENERALIZED_RECOVERY_LABEL = kind("RECOVERY_LABEL", Class.recoveryLabel, 2, u32);
export const SUGGESTED_LABEL = kind("SUGGESTED_LABEL", Class.suggestedLabel, 1, u32);
export const RESTART_CAP = kind("RESTART_CAP", Class.restartCap, 1, struct({ restartTime: u32, recoveryTime: u32 }));
export const CAPABILITY = kind("CAPABILITY", Class.capability, 1, u32);

const KNOWN_CLASSES = new Set<number>(Object.values(Class));
const KNOWN_KINDS = new Set(known.map(({ classNum, cType }) => (classNum << 8) | cType));

export const isKnownClass = ({ classNum }: RsvpObject): boolean => KNOWN_CLASSES.has(classNum);

export const isKnownKind = ({ classNum, cType }: RsvpObject): boolean =>
  classNum === Class.null || KNOWN_KINDS.has((classNum << 8) | cType);

/** An unknown class of the form 11bbbbbb travels on unchanged (RFC 2205 §3.10), and so does policy data. */
export const isPassedOn = (object: RsvpObject): boolean =>
  object.classNum === Class.policyData || (object.classNum >= 0xc0 && !isKnownClass(object));

export const ofClass = (objects: Objects, ...classes: number[]): RsvpObject[] =>
  objects.filter(({ classNum }) => classes.includes(classNum));

export const without = (objects: Objects, ...classes: number[]): RsvpObject[] =>
  objects.filter(({ classNum }) => !classes.includes(classNum));
