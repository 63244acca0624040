/** A journal's records. Each is its payload's length, its kind, a CRC-32 of those and one of the payload, and the payload. */
import { crc32 } from "node:zlib";
import type { Positions } from "../net/transport.ts";

const JOURNAL_VERSION = 1;
const HEADER_LENGTH = 13;

/** A kind is stored as its place in this list. */
const KINDS = [
  /** The first record: the version, and the stream positions at which `input` and `output` go on. */
  "base",
  /** A piece of what the protocol made of all that came before the base. */
  "summary",
  /** The end of the output before the base, which the kernel had not taken yet. */
  "unsent",
  /** What the protocol knows that is in neither stream. The last one counts. */
  "note",
  "input",
  /** Either of these says that all input before it has been dealt with. A `reply` was written in doing so. */
  "output",
  "reply",
  /** A successor's progress, by which the next one knows where it failed. */
  "adopted",
  "replaying",
  "replayed",
  "trusted",
] as const;

export type Kind = (typeof KINDS)[number];

export interface JournalRecord {
  readonly kind: Kind;
  readonly payload: Buffer;
  /** The offset after it. */
  readonly end: number;
}

export function encodeRecord(kind: Kind, payload: Buffer = Buffer.alloc(0)): Buffer {
  const bytes = Buffer.allocUnsafe(HEADER_LENGTH + payload.length);
  bytes.writeUInt32BE(payload.length, 0);
  bytes.writeUInt8(KINDS.indexOf(kind), 4);
  bytes.writeUInt32BE(crc32(bytes.subarray(0, 5)), 5);
  bytes.writeUInt32BE(crc32(payload), 9);
  bytes.set(payload, HEADER_LENGTH);
  return bytes;
}

export const encodeBase = (positions: Positions): Buffer =>
  encodeRecord("base", Buffer.from(JSON.stringify({ version: JOURNAL_VERSION, ...positions })));

export function decodeBase({ kind, payload }: JournalRecord): Positions {
  const { version, read, written } = kind === "base" ? JSON.parse(payload.toString()) : ({} as never);
  if (version > JOURNAL_VERSION) throw new Error("its journal is from a newer version");
  if (![version, read, written].every(Number.isSafeInteger)) throw new Error("its journal has no beginning");
  return { read, written };
}

/** Throws at a damaged record. A last one that a crash cut short was never acted on, and is passed over. */
export function* readRecords(bytes: Buffer): Generator<JournalRecord> {
  for (let start = 0; start + HEADER_LENGTH <= bytes.length; ) {
    const kind = KINDS[bytes.readUInt8(start + 4)];
    const end = start + HEADER_LENGTH + bytes.readUInt32BE(start);
    const payload = bytes.subarray(start + HEADER_LENGTH, end);
    const hasGoodHeader = crc32(bytes.subarray(start, start + 5)) === bytes.readUInt32BE(start + 5);
    if (hasGoodHeader && end > bytes.length) return;
    if (!kind || !hasGoodHeader || crc32(payload) !== bytes.readUInt32BE(start + 9))
      throw new Error(`its journal is damaged at byte ${start}`);
    yield { kind, payload, end };
    start = end;
  }
}
