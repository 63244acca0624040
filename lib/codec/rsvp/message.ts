/** RSVP's common header and object framing (RFC 2205 §3.1). Objects stay bytes until someone asks for their value. */
import { internetChecksum } from "../checksum.ts";
import { attempt, type DecodeError, malformed, type Octets, Reader, Writer } from "../cursor.ts";

export const RSVP_PROTOCOL = 46;
export const HEADER_LENGTH = 8;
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

export const sameObject = (a: RsvpObject | undefined, b: RsvpObject | undefined): boolean =>
  a?.classNum === b?.classNum && a?.cType === b?.cType && a?.body === b?.body;

export const sameObjects = (a: Objects, b: Objects): boolean =>
  a.length === b.length && a.every((object, index) => sameObject(object, b[index]));

export const messageLength = (objects: Objects): number =>
  objects.reduce((sum, { body }) => sum + 4 + body.length, HEADER_LENGTH);

/** A checksum of zero means that none was sent. */
export const checksumVerifies = (bytes: Buffer): boolean =>
  bytes.length < HEADER_LENGTH ||
  bytes.readUInt16BE(2) === 0 ||
  internetChecksum(bytes.subarray(0, bytes.readUInt16BE(6))) === 0;

function readObjects(reader: Reader): RsvpObject[] {
  const objects: RsvpObject[] = [];
  while (reader.remaining > 0) {
    const length = reader.u16();
    if (length % 4 !== 0) malformed(`an object's length is ${length}`);
    objects.push({ classNum: reader.u8(), cType: reader.u8(), body: reader.octets(length - 4) });
  }
  return objects;
}

function readMessages(reader: Reader, bundled: boolean): Message[] {
  const [first, code] = [reader.u8(), reader.u8()];
  if (first >> 4 !== VERSION) malformed(`its version is ${first >> 4}, not ${VERSION}`);
  const type = TYPE_NAMES.get(code) ?? malformed(`its type is ${code}`);
  reader.skip(2);
  const ttl = reader.u16() >> 8;
  const body = reader.slice(reader.u16() - HEADER_LENGTH);
  const reducesRefresh = (first & REFRESH_REDUCTION_CAPABLE) !== 0;
  if (type !== "bundle") return [{ type, reducesRefresh, ttl, objects: readObjects(body) }];
  if (bundled) malformed("it has a bundle within a bundle");
  const messages: Message[] = [];
  while (body.remaining > 0) messages.push(...readMessages(body, true));
  return messages.map((message) => ({ ...message, reducesRefresh }));
}

/** The message in a datagram, or those of a Bundle (RFC 2961 §3). */
export const decodeMessages = (bytes: Buffer): Message[] | DecodeError =>
  attempt(() => readMessages(new Reader(bytes), false));

export function encodeMessage({ type, reducesRefresh, ttl, objects }: Message): Buffer {
  const length = messageLength(objects);
  const writer = new Writer(length).u8((VERSION << 4) | Number(reducesRefresh)).u8(TYPE_CODES[type]);
  writer.u16(0).u8(ttl).u8(0).u16(length);
  for (const { classNum, cType, body } of objects)
    writer.u32((4 + body.length) * 0x10000 + (classNum << 8) + cType).octets(body);
  writer.patch(2, internetChecksum(writer.finish()) || 0xffff, 2);
  return writer.finish();
}
