import type { Ipv4, Ipv6 } from "../net/address.ts";
import { attempt, DecodeError, fromOctets, type Octets, Reader, toOctets, Writer } from "./cursor.ts";

/** A wire format, declared once for both directions. */
export interface Field<T> {
  read(reader: Reader): T;
  write(writer: Writer, value: T): void;
}

export type ValueOf<F> = F extends Field<infer T> ? T : never;

export const u8: Field<number> = { read: (reader) => reader.u8(), write: (writer, value) => writer.u8(value) };
export const u16: Field<number> = { read: (reader) => reader.u16(), write: (writer, value) => writer.u16(value) };
export const u24: Field<number> = { read: (reader) => reader.u24(), write: (writer, value) => writer.u24(value) };
export const u32: Field<number> = { read: (reader) => reader.u32(), write: (writer, value) => writer.u32(value) };

export const ipv4: Field<Ipv4> = u32;

export const ipv6: Field<Ipv6> = {
  read: (reader) => reader.bytes(16).toString("hex"),
  write: (writer, value) => writer.bytes(Buffer.from(value, "hex")),
};

/** All that is left, as a view of the input. */
export const rest: Field<Buffer> = {
  read: (reader) => reader.bytes(reader.remaining),
  write: (writer, value) => writer.bytes(value),
};

/** A field behind bytes that are sent as zero and ignored on receipt. */
export function afterReserved<T>(count: number, field: Field<T>): Field<T> {
  return {
    read(reader: Reader): T {
      reader.skip(count);
      return field.read(reader);
    },
    write: (writer, value) => field.write(writer.zeros(count), value),
  };
}

/** Fields one after another, in the order written. */
export function struct<T extends object>(fields: { [Name in keyof T]: Field<T[Name]> }): Field<T> {
  const names = Object.keys(fields) as (keyof T)[];
  return {
    read(reader: Reader): T {
      const value = {} as T;
      for (const name of names) value[name] = fields[name].read(reader);
      return value;
    },
    write(writer: Writer, value: T): void {
      for (const name of names) fields[name].write(writer, value[name]);
    },
  };
}

/** Items up to the end of the input, or as many as a count before them says. */
export function list<T>(item: Field<T>, count?: Field<number>): Field<readonly T[]> {
  return {
    read(reader: Reader): T[] {
      const items: T[] = [];
      const expected = count?.read(reader);
      while (expected === undefined ? reader.remaining > 0 : items.length < expected) items.push(item.read(reader));
      return items;
    },
    write(writer: Writer, items: readonly T[]): void {
      count?.write(writer, items.length);
      for (const value of items) item.write(writer, value);
    },
  };
}

/** The same bytes, seen as another type. */
export function mapped<Wire, T>(field: Field<Wire>, from: (wire: Wire) => T, to: (value: T) => Wire): Field<T> {
  return { read: (reader) => from(field.read(reader)), write: (writer, value) => field.write(writer, to(value)) };
}

export const decode = <T>(field: Field<T>, bytes: Buffer): T | DecodeError =>
  attempt(() => field.read(new Reader(bytes)));

export function encode<T>(field: Field<T>, value: T): Buffer {
  const writer = new Writer();
  field.write(writer, value);
  return writer.finish();
}

/** The value of stored bytes, or nothing if they are malformed. */
export function decodeOctets<T>(field: Field<T>, octets: Octets): T | undefined {
  const value = decode(field, fromOctets(octets));
  return value instanceof DecodeError ? undefined : value;
}

export const encodeOctets = <T>(field: Field<T>, value: T): Octets => toOctets(encode(field, value));
