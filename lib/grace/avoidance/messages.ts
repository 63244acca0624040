/** The documents of loop avoidance, and the pieces that they are flooded in. docs/loop-avoidance.md specifies them. */
import { fromOctets, malformed, type Octets, type Reader, toOctets, Writer } from "../../codec/cursor.ts";
import {
  decodeOctets,
  encodeOctets,
  type Field,
  list,
  mapped,
  struct,
  u8,
  u16,
  u32,
  type ValueOf,
} from "../../codec/field.ts";
import { addressBits, addressBytes, readAddress } from "../../net/address.ts";
import { type Prefix, prefixAddress, prefixFamily, prefixLength, prefixOf } from "../../net/prefix.ts";

/** "hl" and the version. Others may use the same private code point, and a piece without this is not ours. */
const MAGIC = "hl\x01";
const PIECE_HEADER_LENGTH = 16;

/** Why a restart is not, or is no longer, covered. The position is the code on the wire. */
export const REASONS = [
  "no-frozen-table",
  "neighbor-not-capable",
  "several-areas",
  "designated-router",
  "table-too-large",
  "second-restart",
  "unrepairable",
  "missing-acknowledgment",
] as const;

export type Reason = (typeof REASONS)[number];

const COVERED = 0xff;

const reason: Field<Reason | undefined> = mapped(
  u8,
  (code) => (code === COVERED ? undefined : (REASONS[code] ?? REASONS[0])),
  (name) => (name ? REASONS.indexOf(name) : COVERED),
);

/** A router's name as operators write it, such as 10.255.0.1 or 0000.0000.0001. */
const name: Field<string> = {
  read: (reader) => reader.octets(reader.u8()),
  write: (writer, value) => writer.u8(value.length).octets(value),
};

/** The length, plus 64 for IPv6, and then the bytes that the length covers. */
const prefix: Field<Prefix> = {
  read(reader: Reader): Prefix {
    const code = reader.u8();
    const [family, length] = code < 64 ? ([4, code] as const) : ([6, code - 64] as const);
    if (length > addressBits(family)) malformed(`a prefix has length ${length}`);
    return prefixOf(readAddress(Buffer.concat([reader.bytes((length + 7) >> 3)], 16), 0, family), length);
  },
  write(writer: Writer, value: Prefix): void {
    const length = prefixLength(value);
    writer
      .u8(length + (prefixFamily(value) === 6 ? 64 : 0))
      .bytes(addressBytes(prefixAddress(value)).subarray(0, (length + 7) >> 3));
  },
};

const digest: Field<Octets> = { read: (reader) => reader.octets(8), write: (writer, value) => writer.octets(value) };

const FORMATS = {
  capability: struct({}),
  /** From a router that is about to restart: the table that it will forward by. */
  notice: struct({
    period: u16,
    uncovered: reason,
    neighbors: list(struct({ router: name, links: u16 }), u16),
    routes: list(struct({ hops: list(name, u8), prefixes: list(prefix, u32) }), u16),
  }),
  /** The topology that a router's table follows, and the patches that are in it. */
  statement: struct({ digest, patches: list(struct({ via: name, step: u8, prefixes: list(prefix, u32) }), u16) }),
  /** Nobody is to patch for this notice. */
  objection: struct({ restarter: name, notice: u32, reason }),
};

export type Kind = keyof typeof FORMATS;

export type Document<K extends Kind> = ValueOf<(typeof FORMATS)[K]>;

const KINDS = Object.keys(FORMATS) as Kind[];

export interface Piece {
  readonly kind: Kind;
  /** Of a router's documents of one kind, the one with the highest serial counts. */
  readonly serial: number;
  readonly index: number;
  readonly count: number;
  readonly data: Octets;
}

export const isOurPiece = (octets: Octets): boolean => octets.startsWith(MAGIC);

export function splitDocument<K extends Kind>(
  kind: K,
  serial: number,
  document: Document<K>,
  largestPiece: number,
): Octets[] {
  const bytes = encodeOctets(FORMATS[kind] as Field<Document<K>>, document);
  const room = (largestPiece & ~3) - PIECE_HEADER_LENGTH;
  const count = Math.max(1, Math.ceil(bytes.length / room));
  return Array.from({ length: count }, (_, index) => {
    const data = bytes.slice(index * room, (index + 1) * room);
    const writer = new Writer()
      .octets(MAGIC)
      .u8(KINDS.indexOf(kind) + 1)
      .uint(serial, 6)
      .u16(index)
      .u16(count)
      .u16(data.length);
    return toOctets(
      writer
        .octets(data)
        .zeros(-data.length & 3)
        .finish(),
    );
  });
}

export function readPiece(octets: Octets): Piece | undefined {
  const kind = KINDS[octets.charCodeAt(MAGIC.length) - 1];
  if (!isOurPiece(octets) || !kind || octets.length < PIECE_HEADER_LENGTH) return undefined;
  const header = fromOctets(octets.slice(0, PIECE_HEADER_LENGTH));
  const [index, count, length] = [header.readUInt16BE(10), header.readUInt16BE(12), header.readUInt16BE(14)];
  const data = octets.slice(PIECE_HEADER_LENGTH, PIECE_HEADER_LENGTH + length);
  return index < count && data.length === length
    ? { kind, serial: header.readUIntBE(4, 6), index, count, data }
    : undefined;
}

export const readDocument = <K extends Kind>(kind: K, data: Octets): Document<K> | undefined =>
  decodeOctets(FORMATS[kind] as Field<Document<K>>, data);
