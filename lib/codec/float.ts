import type { Reader, Writer } from "./cursor.ts";
import { type Field, mapped } from "./field.ts";

const scratch = Buffer.alloc(4);

/** IEEE 754, single precision. */
export const f32: Field<number> = {
  read: (reader: Reader) => reader.buffer.readFloatBE(reader.skip(4)),
  write(writer: Writer, value: number): void {
    scratch.writeFloatBE(value);
    writer.bytes(scratch);
  },
};

/** Bits a second, which the wire has as a float of bytes a second. */
export const bandwidth: Field<number> = mapped(
  f32,
  (bytes) => Math.round(bytes * 8),
  (bits) => bits / 8,
);

/** What a rate becomes on the wire, where it has seven significant digits. */
export const asSignalled = (bits: number): number => Math.round(Math.fround(bits / 8) * 8);

/** Whether a demand fits, allowing for what those seven digits lose of the capacity. */
export const fitsWithin = (demand: number, available: number, capacity: number): boolean =>
  demand <= available + capacity * 2 ** -23;
