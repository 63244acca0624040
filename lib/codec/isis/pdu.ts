/** The PDUs of ISO 10589 §9 (RFC 1142 §9). */
import type { Key } from "../../daemon/config/keys.ts";
import { fletcherChecksum, fletcherVerifies } from "../checksum.ts";
import { attempt, type DecodeError, malformed, Reader, Writer } from "../cursor.ts";
import { readTlvs } from "../tlv.ts";
import { AUTHENTICATION_TLV, blankValue, sign, verifies } from "./authentication.ts";
import {
  type LevelNumber,
  type LspId,
  lspId,
  type NodeId,
  nodeId,
  nodeIdOf,
  type SystemId,
  systemId,
  systemOf,
} from "./ids.ts";
import { type LspContent, readContent } from "./lsp-content.ts";
import {
  type HelloTlvs,
  helloTlvs,
  isisTlvFormat,
  LONGEST_TLV,
  type LspEntry,
  lspEntry,
  PADDING_TLV,
  snpTlvs,
} from "./tlvs.ts";

export const PDU_TYPES = ["hello", "lsp", "csnp", "psnp"] as const;

export const DISCRIMINATOR = 0x83;
export const HEADER_LENGTH = { lanHello: 27, pointToPointHello: 20, lsp: 27, csnp: 33, psnp: 17 } as const;
export const LspFlag = { level1: 0x01, level2: 0x03, overload: 0x04, attached: 0x08 } as const;

const LspOffset = { lifetime: 10, id: 12, checksum: 24 } as const;
const POINT_TO_POINT_HELLO = 17;
const CODES = { lanHello: [15, 16], lsp: [18, 20], csnp: [24, 25], psnp: [26, 27] } as const;

export interface Hello extends HelloTlvs {
  readonly type: "hello";
  /** Those that the sender runs on the circuit. */
  readonly levels: readonly LevelNumber[];
  readonly source: SystemId;
  readonly holdingTime: number;
  /** Absent in a point-to-point Hello. */
  readonly lan?: { readonly level: LevelNumber; readonly priority: number; readonly id: NodeId };
}

export interface LspHeader extends LspEntry {
  readonly type: "lsp";
  readonly level: LevelNumber;
  readonly flags: number;
}

export interface Snp {
  readonly type: "csnp" | "psnp";
  readonly level: LevelNumber;
  readonly source: SystemId;
  /** Of a CSNP: it lists every LSP that its sender has from the first id to the last. */
  readonly range?: readonly [LspId, LspId];
  readonly entries: LspEntry[];
}

export interface Envelope {
  /** The PDU, without what the link has padded it with. */
  readonly bytes: Buffer;
  readonly authentication: { readonly offset: number; readonly value: Buffer } | undefined;
}

export type LspPdu = LspHeader & Envelope & { readonly content: LspContent; readonly flaws: readonly string[] };

export type Pdu = ((Hello | Snp) & Envelope) | LspPdu;

/** Checks the two lengths of a PDU whose fixed part has been read, and finds its TLVs. */
function open(header: Reader, length: number): Envelope & { tlvs: Reader } {
  const { buffer, offset } = header;
  if (buffer[1] !== offset) malformed(`its header length is ${buffer[1]}, not ${offset}`);
  const tlvs = header.slice(length - offset);
  let authentication: Envelope["authentication"];
  for (const { type, value } of readTlvs(isisTlvFormat, new Reader(buffer, offset, length))) {
    if (type === AUTHENTICATION_TLV) authentication ??= { offset: value.offset, value: value.bytes(value.remaining) };
  }
  return { bytes: buffer.subarray(0, length), authentication, tlvs };
}

function readHello(reader: Reader, level: LevelNumber | undefined): Pdu {
  const circuitType = reader.u8() & 3 || malformed("its circuit type is 0");
  const levels = ([1, 2] as const).filter((number) => circuitType & number);
  const [source, holdingTime, length] = [systemId.read(reader), reader.u16(), reader.u16()];
  const priority = reader.u8() & 0x7f; // or the local circuit id, which RFC 5303 supersedes
  const lan = level && { level, priority, id: nodeId.read(reader) };
  const { tlvs, ...envelope } = open(reader, length);
  return { type: "hello", levels, source, holdingTime, lan, ...helloTlvs.read(tlvs), ...envelope };
}

function readLsp(reader: Reader, level: LevelNumber): LspPdu {
  const [length, entry, flags] = [reader.u16(), lspEntry.read(reader), reader.u8()];
  const { tlvs, ...envelope } = open(reader, length);
  return { type: "lsp", level, ...entry, flags, ...readContent(tlvs), ...envelope };
}

function readSnp(reader: Reader, type: Snp["type"], level: LevelNumber): Pdu {
  const [length, source] = [reader.u16(), systemOf(nodeId.read(reader))];
  const range = type === "csnp" ? ([lspId.read(reader), lspId.read(reader)] as const) : undefined;
  const { tlvs, ...envelope } = open(reader, length);
  return { type, level, source, range, ...snpTlvs.read(tlvs), ...envelope };
}

function readPdu(reader: Reader): Pdu {
  const [discriminator, , extension, idLength = 0, typeByte = 0, version, , mostAreas] = reader.bytes(8);
  if (discriminator !== DISCRIMINATOR) malformed("it is not IS-IS");
  if (extension !== 1 || version !== 1) malformed(`its version is ${extension}.${version}, and ours is 1.1`);
  if (idLength !== 0 && idLength !== 6) malformed(`its system ids have ${idLength} bytes, and ours have 6`);
  if (mostAreas !== 0 && mostAreas !== 3) malformed(`it allows ${mostAreas} area addresses, and we allow 3`);
  const code = typeByte & 0x1f;
  if (code === POINT_TO_POINT_HELLO) return readHello(reader, undefined);
  for (const level of [1, 2] as const) {
    if (code === CODES.lanHello[level - 1]) return readHello(reader, level);
    if (code === CODES.lsp[level - 1]) return readLsp(reader, level);
    if (code === CODES.csnp[level - 1]) return readSnp(reader, "csnp", level);
    if (code === CODES.psnp[level - 1]) return readSnp(reader, "psnp", level);
  }
  return malformed(`PDU type ${code} is unknown`);
}

/** The result holds views of the input. */
export const decodePdu = (bytes: Buffer): Pdu | DecodeError => attempt(() => readPdu(new Reader(bytes)));

/** A purge's checksum means nothing, since its body may have been removed (ISO 10589 §7.3.16.4). */
export const checksumVerifies = ({ lifetime, checksum, bytes }: LspPdu): boolean =>
  lifetime === 0 || (checksum !== 0 && fletcherVerifies(bytes, LspOffset.id, bytes.length));

export function isSignedWith(pdu: Pdu, key: Key): boolean {
  if (!pdu.authentication) return false;
  const scratch = Buffer.from(pdu.bytes);
  if (pdu.type === "lsp")
    for (const offset of [LspOffset.lifetime, LspOffset.checksum]) scratch.writeUInt16BE(0, offset);
  return verifies(pdu.authentication.value, scratch, pdu.authentication.offset, key);
}

function begin(kind: keyof typeof HEADER_LENGTH, level: LevelNumber): Writer {
  const code = kind === "pointToPointHello" ? POINT_TO_POINT_HELLO : CODES[kind][level === 1 ? 0 : 1];
  return new Writer(256).bytes(Uint8Array.of(DISCRIMINATOR, HEADER_LENGTH[kind], 1, 0, code, 1, 0, 0));
}

/** Adds the TLVs to a fixed part, fills in the length, and signs. */
function seal(writer: Writer, lengthOffset: number, key: Key | undefined, writeTlvs: () => void): Buffer {
  const valueOffset = writer.length + 2;
  const blank = key && blankValue(key);
  if (blank) writer.u8(AUTHENTICATION_TLV).u8(blank.length).bytes(blank);
  writeTlvs();
  writer.patch(lengthOffset, writer.length, 2);
  const bytes = writer.finish();
  if (key) sign(bytes, valueOffset, key);
  return bytes;
}

function pad(writer: Writer, size: number): void {
  for (let room = size - writer.length - 2; room >= 0; room = size - writer.length - 2) {
    const length = room === LONGEST_TLV + 1 ? LONGEST_TLV - 1 : Math.min(room, LONGEST_TLV); // no TLV fills one byte
    writer.u8(PADDING_TLV).u8(length).zeros(length);
  }
}

export function encodeHello(hello: Hello, key?: Key, padTo = 0): Buffer {
  const { lan } = hello;
  const writer = lan ? begin("lanHello", lan.level) : begin("pointToPointHello", 1);
  systemId.write(writer.u8(hello.levels.reduce((bits: number, level) => bits | level, 0)), hello.source);
  const lengthOffset = writer.u16(hello.holdingTime).length;
  writer.u16(0).u8(lan?.priority ?? (hello.threeWay?.circuit ?? 0) & 0xff);
  if (lan) nodeId.write(writer, lan.id);
  return seal(writer, lengthOffset, key, () => {
    helloTlvs.write(writer, hello);
    pad(writer, padTo);
  });
}

export function encodeSnp(snp: Snp, key?: Key): Buffer {
  const writer = begin(snp.type, snp.level).u16(0);
  nodeId.write(writer, nodeIdOf(snp.source));
  for (const id of snp.range ?? []) lspId.write(writer, id);
  return seal(writer, 8, key, () => snpTlvs.write(writer, snp));
}

export function encodeLsp(header: Omit<LspHeader, "type" | "checksum">, tlvs: Buffer, key?: Key): Buffer {
  const writer = begin("lsp", header.level).u16(0);
  lspEntry.write(writer, { ...header, lifetime: 0, checksum: 0 });
  const bytes = seal(writer.u8(header.flags), 8, key, () => writer.bytes(tlvs));
  bytes.writeUInt16BE(header.lifetime, LspOffset.lifetime);
  bytes.writeUInt16BE(fletcherChecksum(bytes, LspOffset.id, LspOffset.checksum), LspOffset.checksum);
  return bytes;
}

/** A copy of an LSP, as it is sent on with less time to live. */
export function withLifetime(lsp: Buffer, lifetime: number): Buffer {
  const copy = Buffer.from(lsp);
  copy.writeUInt16BE(lifetime, LspOffset.lifetime);
  return copy;
}

/** Whether two LSPs differ in nothing but their remaining lifetime. */
export const isSameInstance = (a: Buffer, b: Buffer): boolean =>
  a.subarray(LspOffset.id).equals(b.subarray(LspOffset.id));
