/** RSVP's common header and object framing (RFC 2205 §3.1). Objects stay bytes until someone asks for their value. */
import { internetChecksum } from "../checksum.ts";
import { attempt, type DecodeError, malformed, type Octets, Reader, Writer } from "../cursor.ts";
import { type Field, list } from "../field.ts";

export const RSVP_PROTOCOL = 46;
export const HEADER_LENGTH = 8;
/** Leaves room for the longest headers in an IP datagram. */
export const LONGEST_MESSAGE = 65_000;
const VERSION = 1;
const REFRESH_REDUCTION_CAPABLE = 0x01;

const TYPE_CODES = {
  path: 1,
  resv: 2,
  "path-err": 3,
  "resv-err": 4,
  "path-tear": 5,
  "resv-tear": 6,
  "resv-conf": 7,
  "resv-tear-conf": 10,
  bundle: 12,
  ack: 13,
  srefresh: 15,
  hello: 20,
  challenge: 25,
  response: 26,
  "recovery-path": 30,
} as const;

export type MessageType = keyof typeof TYPE_CODES;

export const MESSAGE_TYPES = Object.keys(TYPE_CODES) as MessageType[];

const TYPE_NAMES = new Map<number, MessageType>(MESSAGE_TYPES.map((name) => [TYPE_CODES[name], name]));

export interface RsvpObject {
  readonly classNum: number;
  readonly cType: number;
  readonly body: Octets;
}

export type Objects = readonly RsvpObject[];

export interface Message {
  readonly type: MessageType;
  /** The sender does refresh reduction (RFC 2961 §2). */
  readonly reducesRefresh: boolean;
  readonly ttl: number;
  readonly objects: Objects;
}

export interface ReceivedMessage extends Message {
  /** A view of the input. */
  readonly bytes: Buffer;
}

export const sameObject = (a: RsvpObject | undefined, b: RsvpObject | undefined): boolean =>
  a?.classNum === b?.classNum && a?.cType === b?.cType && a?.body === b?.body;

export const sameObjects = (a: Objects, b: Objects): boolean =>
  a.length === b.length && a.every((object, index) => sameObject(object, b[index]));

export const distinct = (objects: Objects): Objects =>
  objects.length < 2
    ? objects
    : [...new Map(objects.map((object) => [`${object.classNum} ${object.cType} ${object.body}`, object])).values()];

export const messageLength = (objects: Objects): number =>
  objects.reduce((sum, { body }) => sum + 4 + body.length, HEADER_LENGTH);

/** A checksum of zero means that none was sent. */
export const checksumVerifies = (bytes: Buffer): boolean =>
  bytes.length < HEADER_LENGTH ||
  bytes.readUInt16BE(2) === 0 ||
  internetChecksum(bytes.subarray(0, bytes.readUInt16BE(6))) === 0;

export const objectList: Field<Objects> = list<RsvpObject>({
  read(reader: Reader): RsvpObject {
    const length = reader.u16();
    if (length % 4 !== 0) malformed(`an object's length is ${length}`);
    return { classNum: reader.u8(), cType: reader.u8(), body: reader.octets(length - 4) };
  },
  write: (writer, { classNum, cType, body }) =>
    writer.u32((4 + body.length) * 0x10000 + (classNum << 8) + cType).octets(body),
});

function readMessages(reader: Reader, bundled: boolean): ReceivedMessage[] {
  const start = reader.offset;
  const [first, code] = [reader.u8(), reader.u8()];
  if (first >> 4 !== VERSION) malformed(`its version is ${first >> 4}, not ${VERSION}`);
  const type = TYPE_NAMES.get(code) ?? malformed(`its type is ${code}`);
  reader.skip(2);
  const ttl = reader.u16() >> 8;
  const body = reader.slice(reader.u16() - HEADER_LENGTH);
  const bytes = reader.buffer.subarray(start, reader.offset);
  const reducesRefresh = (first & REFRESH_REDUCTION_CAPABLE) !== 0;
  if (bundled && !checksumVerifies(bytes)) malformed("a bundled message has a wrong checksum");
  if (type !== "bundle") return [{ type, reducesRefresh, ttl, objects: objectList.read(body), bytes }];
  if (bundled) malformed("it has a bundle within a bundle");
  const messages: ReceivedMessage[] = [];
  while (body.remaining > 0) messages.push(...readMessages(body, true));
  return messages.map((message) => ({ ...message, reducesRefresh }));
}

/** The message in a datagram, or those of a Bundle (RFC 2961 §3). */
export const decodeMessages = (bytes: Buffer): ReceivedMessage[] | DecodeError =>
  attempt(() => readMessages(new Reader(bytes), false));

/** `sign` sees the bytes while the checksum is still zero, and may change them (RFC 2747 §4.1). */
export function encodeMessage({ type, reducesRefresh, ttl, objects }: Message, sign?: (bytes: Buffer) => void): Buffer {
  const length = messageLength(objects);
  const writer = new Writer(length).u8((VERSION << 4) | Number(reducesRefresh)).u8(TYPE_CODES[type]);
  objectList.write(writer.u16(0).u8(ttl).u8(0).u16(length), objects);
  sign?.(writer.finish());
  writer.patch(2, internetChecksum(writer.finish()) || 0xffff, 2);
  return writer.finish();
}
