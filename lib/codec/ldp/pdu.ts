/** LDP's PDUs (RFC 5036 §3.1), and their framing in a TCP stream. */
import type { Ipv4 } from "../../net/address.ts";
import { Reader, Writer } from "../cursor.ts";
import { type BadMessage, type Body, type Message, readMessage, writeMessage } from "./message.ts";
import { LdpError, Status } from "./status.ts";

export const LDP_PORT = 646;
export const LDP_VERSION = 1;
/** Of the length field, until a session has agreed on less. */
export const MAX_PDU_LENGTH = 4096;
/** The version and the length, which the length does not count. */
const PREAMBLE = 4;
const IDENTIFIER = 6;
const SHORTEST_MESSAGE = 8;
const NOTHING = Buffer.alloc(0);

export interface Pdu {
  readonly lsrId: Ipv4;
  readonly labelSpace: number;
  readonly messages: readonly (Message | BadMessage)[];
}

/** Cuts a stream into PDUs, however its bytes are split. Between calls it holds at most one unfinished PDU. */
export class PduReader {
  maxLength: number = MAX_PDU_LENGTH;
  partial: Buffer = NOTHING;

  /** After an error the stream has no meaning. */
  *read(chunk: Buffer): Generator<Pdu | LdpError> {
    const bytes = this.partial.length > 0 ? Buffer.concat([this.partial, chunk]) : chunk;
    let offset = 0;
    this.partial = NOTHING;
    while (bytes.length - offset >= PREAMBLE) {
      const [version, length] = [bytes.readUInt16BE(offset), bytes.readUInt16BE(offset + 2)];
      const error = this.refusalOf(version, length);
      if (error) return yield error;
      if (offset + PREAMBLE + length > bytes.length) break;
      yield readPdu(new Reader(bytes, offset + PREAMBLE, offset + PREAMBLE + length));
      offset += PREAMBLE + length;
    }
    this.partial = Buffer.from(bytes.subarray(offset));
  }

  private refusalOf(version: number, length: number): LdpError | undefined {
    if (version !== LDP_VERSION)
      return new LdpError(Status.badProtocolVersion, `the version is ${version}, and ours is 1`);
    const fits = length >= IDENTIFIER + SHORTEST_MESSAGE && length <= this.maxLength;
    return fits
      ? undefined
      : new LdpError(Status.badPduLength, `a PDU's length is ${length}, not 14 to ${this.maxLength}`);
  }
}

function readPdu(reader: Reader): Pdu {
  const pdu = { lsrId: reader.u32(), labelSpace: reader.u16(), messages: [] as (Message | BadMessage)[] };
  while (reader.remaining > 0) {
    const message = readMessage(reader);
    if (message) pdu.messages.push(message);
  }
  return pdu;
}

export function decodeDatagram(bytes: Buffer): Pdu | LdpError {
  const [first] = new PduReader().read(bytes);
  return first ?? new LdpError(Status.badPduLength, "the PDU is cut short");
}

/** Numbers messages, and packs them into as few PDUs as will hold them. */
export class PduWriter {
  maxLength: number = MAX_PDU_LENGTH;
  lastId = 0;
  private writer: Writer | undefined;
  private pduStart = 0;

  constructor(private readonly lsrId: Ipv4) {}

  get length(): number {
    return this.writer?.length ?? 0;
  }

  /** Gives the message's id, or nothing for a message that no PDU could hold. */
  add(body: Body): number | undefined {
    const id = (this.lastId % 0xffffffff) + 1;
    this.writer ??= new Writer(1024);
    const { writer } = this;
    const start = writer.length;
    if (start === 0) this.beginPdu(writer);
    const messageStart = writer.length;
    writeMessage(writer, id, body);
    // Some routers count the preamble against the limit, so we do too.
    if (PREAMBLE + IDENTIFIER + writer.length - messageStart > this.maxLength) {
      writer.length = start;
      return undefined;
    }
    if (writer.length - this.pduStart > this.maxLength) {
      writer.length = start;
      writeMessage(this.beginPdu(writer), id, body);
    }
    writer.patch(this.pduStart + 2, writer.length - this.pduStart - PREAMBLE, 2);
    this.lastId = id;
    return id;
  }

  take(): Buffer {
    const bytes = this.writer?.finish() ?? NOTHING;
    this.writer = undefined;
    return bytes;
  }

  private beginPdu(writer: Writer): Writer {
    this.pduStart = writer.length;
    return writer.u16(LDP_VERSION).u16(0).u32(this.lsrId).u16(0);
  }
}
