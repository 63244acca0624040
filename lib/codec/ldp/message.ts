/** LDP's messages (RFC 5036 §3.5). */

import { DecodeError, type Octets, type Reader, type Writer } from "../cursor.ts";
import type { Field } from "../field.ts";
import { FORWARD_BIT, PARAMETERS, type Parameters, UNKNOWN_BIT } from "./parameters.ts";
import { LdpError, Status } from "./status.ts";
import { EXPERIMENT_ID } from "./wave.ts";

type Name = keyof Parameters;

const LABEL_ATTRIBUTES = ["hopCount", "pathVector"] as const;
const CAPABILITIES = ["dynamicCapabilities", "typedWildcard", "unrecognizedNotification", "checkpoints"] as const;

/** Each message's type, its mandatory parameters, and the optional ones that we may send, in order. */
const MESSAGES = {
  notification: [0x0001, ["status"], ["fec", "requestId", "returnedTlvs"]],
  hello: [0x0100, ["hello"], ["transportAddress", "configurationSequence"]],
  initialization: [0x0200, ["session"], ["faultTolerance", ...CAPABILITIES]],
  keepalive: [0x0201, [], []],
  capability: [0x0202, [], CAPABILITIES],
  address: [0x0300, ["addresses"], []],
  "address-withdraw": [0x0301, ["addresses"], []],
  mapping: [0x0400, ["fec", "label"], ["requestId", ...LABEL_ATTRIBUTES]],
  request: [0x0401, ["fec"], ["label", ...LABEL_ATTRIBUTES]],
  withdraw: [0x0402, ["fec"], ["label"]],
  release: [0x0403, ["fec"], ["label", "status"]],
  abort: [0x0404, ["fec", "requestId"], []],
  checkpoint: [0x3f00 | UNKNOWN_BIT, ["wave"], []],
} as const satisfies Record<string, readonly [number, readonly Name[], readonly Name[]]>;

export type MessageType = keyof typeof MESSAGES;

export const MESSAGE_TYPES = Object.keys(MESSAGES) as MessageType[];

export const typeNumber = (type: MessageType): number => MESSAGES[type][0] & ~UNKNOWN_BIT;

interface Extras extends Partial<Parameters> {
  /** Unknown TLVs that ask to be passed on, as they came (§3.3). */
  forwarded?: Octets;
}

/** A message that has no id yet. */
export type Body<Type extends MessageType = MessageType> = Type extends MessageType
  ? { readonly type: Type } & Pick<Parameters, (typeof MESSAGES)[Type][1][number]> & Extras
  : never;

export type Message<Type extends MessageType = MessageType> = Body<Type> & { readonly id: number };

/** A message that cannot be acted on. */
export interface BadMessage {
  readonly type: "bad";
  readonly id: number;
  readonly typeNumber: number;
  readonly error: LdpError;
  /** The TLV or capability that we do not know, to be sent back (RFC 5561 §8). */
  readonly returnedTlvs?: Octets;
}

const TLV_TYPE = 0x3fff;
const TYPE_OF_NUMBER = new Map(MESSAGE_TYPES.map((type) => [typeNumber(type), type]));
const NAME_OF_TLV = new Map(Object.entries(PARAMETERS).map(([name, [type]]) => [type & TLV_TYPE, name as Name]));
/** The session parameters of ATM and Frame Relay, whose label ranges we cannot share. */
const FOREIGN_LABEL_RANGES = new Set([0x0501, 0x0502]);

/** §3.6.2: such a message or TLV begins with an Experiment ID, and its type means nothing without that. */
const isExperimental = (type: number): boolean => (type & TLV_TYPE) >= 0x3f00;
const isForeign = (type: number, value: Reader): boolean =>
  isExperimental(type) && (value.remaining < 4 || value.u32() !== EXPERIMENT_ID);

class UnknownTlv extends LdpError {
  constructor(
    message: MessageType,
    type: number,
    readonly tlv: Octets,
  ) {
    const announces = message === "initialization" || message === "capability";
    const code = announces ? Status.unsupportedCapability : Status.unknownTlv;
    super(
      announces && FOREIGN_LABEL_RANGES.has(type) ? Status.badLabelRange : code,
      `TLV 0x${type.toString(16)} is unknown`,
    );
  }
}

function readParameters(type: MessageType, id: number, reader: Reader): Message {
  const message: Extras & { type: MessageType; id: number } = { type, id };
  while (reader.remaining > 0) {
    if (reader.remaining < 4) throw new LdpError(Status.badTlvLength, "a TLV's header is cut short");
    const start = reader.offset;
    const word = reader.u16();
    const length = reader.u16();
    if (length > reader.remaining) throw new LdpError(Status.badTlvLength, "a TLV runs past the end of its message");
    const value = reader.slice(length);
    const name = isForeign(word, value) ? undefined : NAME_OF_TLV.get(word & TLV_TYPE);
    if (name) {
      (message as Record<Name, unknown>)[name] ??= PARAMETERS[name][1].read(value);
      if (value.remaining > 0) throw new LdpError(Status.malformedTlvValue, `the ${name} TLV is too long or repeated`);
      continue;
    }
    const tlv = reader.buffer.toString("latin1", start, reader.offset);
    if (!(word & UNKNOWN_BIT)) throw new UnknownTlv(type, word & TLV_TYPE, tlv);
    if (word & FORWARD_BIT) message.forwarded = (message.forwarded ?? "") + tlv;
  }
  for (const name of MESSAGES[type][1]) {
    if (message[name] === undefined) throw new LdpError(Status.missingMessageParameters, `a ${type} has no ${name}`);
  }
  return message as Message;
}

/** The next message of a PDU. Gives nothing for an unknown one that asks to be ignored. */
export function readMessage(reader: Reader): Message | BadMessage | undefined {
  const hasHeader = reader.remaining >= 4;
  const word = hasHeader ? reader.u16() : 0;
  const length = hasHeader ? reader.u16() : 0;
  const number = word & ~UNKNOWN_BIT;
  if (length < 4 || length > reader.remaining) {
    reader.skip(reader.remaining);
    const error = new LdpError(Status.badMessageLength, `a message's length of ${length} does not fit its PDU`);
    return { type: "bad", id: 0, typeNumber: number, error };
  }
  const body = reader.slice(length);
  const id = body.u32();
  const type = isForeign(number, body) ? undefined : TYPE_OF_NUMBER.get(number);
  if (!type && word & UNKNOWN_BIT) return undefined;
  try {
    if (!type) throw new LdpError(Status.unknownMessageType, `message type 0x${number.toString(16)} is unknown`);
    return readParameters(type, id, body);
  } catch (thrown) {
    const error = thrown instanceof DecodeError ? new LdpError(Status.malformedTlvValue, thrown.problem) : thrown;
    if (!(error instanceof LdpError)) throw error;
    const returnedTlvs = error instanceof UnknownTlv ? error.tlv : undefined;
    return { type: "bad", id, typeNumber: number, error, returnedTlvs };
  }
}

function writeParameters(writer: Writer, body: Body, names: readonly Name[]): void {
  for (const name of names) {
    const value = body[name];
    if (value === undefined) continue;
    const [type, field] = PARAMETERS[name];
    const start = writer.u16(type).u16(0).length;
    if (isExperimental(type)) writer.u32(EXPERIMENT_ID);
    (field as Field<unknown>).write(writer, value);
    writer.patch(start - 2, writer.length - start, 2);
  }
}

export function writeMessage(writer: Writer, id: number, body: Body): void {
  const [type, mandatory, optional] = MESSAGES[body.type];
  const start = writer.u16(type).u16(0).length;
  writer.u32(id);
  if (isExperimental(type)) writer.u32(EXPERIMENT_ID);
  writeParameters(writer, body, mandatory);
  writeParameters(writer, body, optional);
  if (body.forwarded) writer.octets(body.forwarded);
  writer.patch(start - 2, writer.length - start, 2);
}
