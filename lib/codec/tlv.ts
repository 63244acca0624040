import { malformed, type Reader, type Writer } from "./cursor.ts";
import type { Field } from "./field.ts";

export interface TlvFormat {
  /** The size of the type, and of the length. */
  readonly fieldSize: 1 | 2;
  /** Values are padded to a multiple of this, and the length does not count the padding. */
  readonly alignment: number;
}

/** One row of a TLV table. */
export interface Tlv<T> {
  readonly type: number;
  readonly required: boolean;
  initial(): T | undefined;
  /** Folds one more occurrence into the value so far. */
  read(reader: Reader, sofar: T | undefined): T;
  /** Calls `emit` for each occurrence, which writes its value. */
  write(value: T, emit: (writeValue: (writer: Writer) => void) => void): void;
}

/** A TLV that must be there. Of several, the first counts. */
export function tlv<T>(type: number, field: Field<T>): Tlv<T> {
  return {
    type,
    required: true,
    initial: () => undefined,
    read(reader: Reader, sofar: T | undefined): T {
      const value = field.read(reader);
      if (reader.remaining > 0) malformed(`TLV ${type} is ${reader.remaining} bytes too long`);
      return sofar ?? value;
    },
    write: (value, emit) => emit((writer) => field.write(writer, value)),
  };
}

export function optional<T>(row: Tlv<T>): Tlv<T | undefined> {
  return { ...row, required: false, write: (value, emit) => value !== undefined && row.write(value, emit) };
}

export function repeated<T>(row: Tlv<T>): Tlv<T[]> {
  return {
    type: row.type,
    required: false,
    initial: () => [],
    read(reader: Reader, sofar: T[] = []): T[] {
      sofar.push(row.read(reader, undefined));
      return sofar;
    },
    write(values: T[], emit): void {
      for (const value of values) row.write(value, emit);
    },
  };
}

const padding = (format: TlvFormat, length: number): number =>
  (format.alignment - (length % format.alignment)) % format.alignment;

export function* readTlvs(format: TlvFormat, reader: Reader): Generator<{ type: number; value: Reader }> {
  while (reader.remaining > 0) {
    const type = format.fieldSize === 1 ? reader.u8() : reader.u16();
    const length = format.fieldSize === 1 ? reader.u8() : reader.u16();
    yield { type, value: reader.slice(length) };
    reader.skip(Math.min(padding(format, length), reader.remaining));
  }
}

export function writeTlv(format: TlvFormat, writer: Writer, type: number, writeValue: (writer: Writer) => void): void {
  const start = writer.uint(type, format.fieldSize).zeros(format.fieldSize).length;
  writeValue(writer);
  const length = writer.length - start;
  writer.patch(start - format.fieldSize, length, format.fieldSize);
  writer.zeros(padding(format, length));
}

/** TLVs in any order, up to the end of the input. Unknown types are passed over. */
export function tlvSet<T extends object>(format: TlvFormat, rows: { [Name in keyof T]: Tlv<T[Name]> }): Field<T> {
  const names = Object.keys(rows) as (keyof T)[];
  const nameOfType = new Map(names.map((name) => [rows[name].type, name]));
  return {
    read(reader: Reader): T {
      const set: Partial<T> = {};
      for (const name of names) set[name] = rows[name].initial();
      for (const { type, value } of readTlvs(format, reader)) {
        const name = nameOfType.get(type);
        if (name !== undefined) set[name] = rows[name].read(value, set[name]);
      }
      const missing = names.find((name) => rows[name].required && set[name] === undefined);
      return missing === undefined
        ? (set as T)
        : malformed(`TLV ${rows[missing].type} (${String(missing)}) is missing`);
    },
    write(writer: Writer, set: T): void {
      for (const name of names) {
        rows[name].write(set[name], (writeValue) => writeTlv(format, writer, rows[name].type, writeValue));
      }
    },
  };
}
