/** The TLVs of Hellos and sequence-number PDUs. */
import type { Ipv4, Ipv6 } from "../../net/address.ts";
import type { Mac } from "../../net/llc-socket.ts";
import { malformed, type Reader, type Writer } from "../cursor.ts";
import { type Field, ipv4, ipv6, list, struct, u8, u16, u32 } from "../field.ts";
import { optional, type Tlv, type TlvFormat, tlv, tlvSet } from "../tlv.ts";
import { type AreaAddress, hexBytes, type LspId, lspId, type SystemId, systemId } from "./ids.ts";

export const isisTlvFormat: TlvFormat = { fieldSize: 1, alignment: 1 };

export const LONGEST_TLV = 255;
export const PADDING_TLV = 8;
export const Nlpid = { 4: 0xcc, 6: 0x8e } as const;

/** Items of at most `size` bytes, in as many TLVs as they need. */
function spread<T>(type: number, item: Field<T>, size: number): Tlv<T[]> {
  const perTlv = Math.floor(LONGEST_TLV / size);
  const items = list(item);
  return {
    type,
    required: false,
    initial: () => [],
    read: (reader, sofar = []) => sofar.concat(items.read(reader)),
    write(values, emit): void {
      for (let at = 0; at < values.length; at += perTlv)
        emit((writer) => items.write(writer, values.slice(at, at + perTlv)));
    },
  };
}

export const areaAddress: Field<AreaAddress> = {
  read(reader: Reader): AreaAddress {
    const length = reader.u8();
    return length >= 1 && length <= 13
      ? hexBytes(length).read(reader)
      : malformed(`an area address has ${length} bytes`);
  },
  write: (writer, area) => writer.u8(area.length / 2).bytes(Buffer.from(area, "hex")),
};

const THREE_WAY_STATES = ["up", "initializing", "down"] as const;

export type AdjacencyState = (typeof THREE_WAY_STATES)[number];

/** RFC 5303 §3.1. Each field may be left out, with those after it. */
export interface ThreeWay {
  readonly state: AdjacencyState;
  readonly circuit?: number;
  readonly neighbor?: SystemId;
  readonly neighborCircuit?: number;
}

const ifPresent = <T>(reader: Reader, field: Field<T>): T | undefined =>
  reader.remaining > 0 ? field.read(reader) : undefined;

const threeWay: Field<ThreeWay> = {
  read: (reader) => ({
    state: THREE_WAY_STATES[reader.u8()] ?? malformed("the three-way state is invalid"),
    circuit: ifPresent(reader, u32),
    neighbor: ifPresent(reader, systemId),
    neighborCircuit: ifPresent(reader, u32),
  }),
  write(writer: Writer, { state, circuit, neighbor, neighborCircuit }: ThreeWay): void {
    writer.u8(THREE_WAY_STATES.indexOf(state));
    if (circuit !== undefined) writer.u32(circuit);
    if (neighbor !== undefined) systemId.write(writer, neighbor);
    if (neighborCircuit !== undefined) writer.u32(neighborCircuit);
  },
};

export const RestartFlag = { rr: 0x01, ra: 0x02, sa: 0x04, pr: 0x08, pa: 0x10 } as const;

const KNOWN_FLAGS = 0x1f;

/** The Restart TLV (RFC 8706 §3.2). */
export interface RestartSignal {
  readonly flags: number;
  /** In seconds. */
  readonly remaining?: number;
  /** Whom an acknowledgment is for. */
  readonly neighbor?: SystemId;
}

/** Only RR and SA go together, and three of the flags need a time. Any other TLV is to be ignored. */
export function isValidSignal({ flags, remaining }: RestartSignal): boolean {
  const { rr, ra, sa, pr, pa } = RestartFlag;
  return (flags & ~(rr | sa)) === 0 || (remaining !== undefined && (flags === ra || flags === pr || flags === pa));
}

const restartSignal: Field<RestartSignal> = {
  read: (reader) => ({
    flags: reader.u8() & KNOWN_FLAGS,
    remaining: ifPresent(reader, u16),
    neighbor: ifPresent(reader, systemId),
  }),
  write(writer: Writer, { flags, remaining, neighbor }: RestartSignal): void {
    writer.u8(flags);
    if (remaining !== undefined) writer.u16(remaining);
    if (neighbor !== undefined) systemId.write(writer, neighbor);
  },
};

export interface HelloTlvs {
  protocols: number[];
  areas: AreaAddress[];
  lanNeighbors: Mac[];
  threeWay: ThreeWay | undefined;
  restart: RestartSignal | undefined;
  ipv4Addresses: Ipv4[];
  ipv6Addresses: Ipv6[];
}

export const helloTlvs: Field<HelloTlvs> = tlvSet<HelloTlvs>(isisTlvFormat, {
  protocols: spread(129, u8, 1),
  areas: spread(1, areaAddress, 14),
  lanNeighbors: spread(6, hexBytes(6), 6),
  threeWay: optional(tlv(240, threeWay)),
  restart: optional(tlv(211, restartSignal)),
  ipv4Addresses: spread(132, ipv4, 4),
  ipv6Addresses: spread(232, ipv6, 16),
});

/** What tells one instance of an LSP from another. */
export interface LspEntry {
  /** In seconds. With 0, it is a purge. */
  readonly lifetime: number;
  readonly id: LspId;
  readonly sequence: number;
  readonly checksum: number;
}

const ENTRY_LENGTH = 16;

export const lspEntry: Field<LspEntry> = struct<LspEntry>({ lifetime: u16, id: lspId, sequence: u32, checksum: u16 });

export const snpTlvs: Field<{ entries: LspEntry[] }> = tlvSet(isisTlvFormat, {
  entries: spread(9, lspEntry, ENTRY_LENGTH),
});

/** How many entries surely fit in that many bytes of TLVs. */
export const entriesFitting = (room: number): number => Math.floor((room - 2 * Math.ceil(room / 240)) / ENTRY_LENGTH);
