/** Why bytes could not be decoded. It has no stack trace, so that a flood of junk costs little. */
export class DecodeError {
  constructor(readonly problem: string) {}
}

/** Runs a decoder, and turns its refusal into a value. */
export function attempt<T>(decoder: () => T): T | DecodeError {
  try {
    return decoder();
  } catch (error) {
    if (error instanceof DecodeError) return error;
    throw error;
  }
}

export function malformed(problem: string): never {
  throw new DecodeError(problem);
}

/** Reads big-endian values in order, and refuses to pass the end. */
export class Reader {
  constructor(
    readonly buffer: Buffer,
    public offset: number = 0,
    private readonly end: number = buffer.length,
  ) {}

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Moves on, and gives the offset that was passed. */
  skip(count: number): number {
    if (count < 0) malformed("a length is shorter than its own header");
    if (count > this.remaining) malformed(`cut short: ${count} bytes needed, ${this.remaining} left`);
    this.offset += count;
    return this.offset - count;
  }

  u8(): number {
    return this.buffer[this.skip(1)] as number;
  }

  u16(): number {
    const offset = this.skip(2);
    return ((this.buffer[offset] as number) << 8) | (this.buffer[offset + 1] as number);
  }

  u24(): number {
    return this.buffer.readUIntBE(this.skip(3), 3);
  }

  u32(): number {
    const { buffer } = this;
    const at = this.skip(4);
    const high = ((buffer[at] as number) << 24) | ((buffer[at + 1] as number) << 16);
    return (high | ((buffer[at + 2] as number) << 8) | (buffer[at + 3] as number)) >>> 0;
  }

  /** A view of the input, not a copy. */
  bytes(count: number): Buffer {
    return this.buffer.subarray(this.skip(count), this.offset);
  }

  /** Gives `likely` itself if the bytes are the same, which saves making and keeping a copy. */
  octets(count: number, likely: Octets = ""): Octets {
    const start = this.skip(count);
    let same = 0;
    while (likely.length === count && same < count && likely.charCodeAt(same) === this.buffer[start + same]) same++;
    return same === count && likely.length === count ? likely : this.buffer.toString("latin1", start, this.offset);
  }

  /** A reader of the next bytes alone. */
  slice(count: number): Reader {
    return new Reader(this.buffer, this.skip(count), this.offset);
  }
}

/** Appends big-endian values to a buffer that grows. */
export class Writer {
  length = 0;
  private buffer: Buffer;

  constructor(capacity = 64) {
    this.buffer = Buffer.allocUnsafe(capacity);
  }

  uint(value: number, size: number): this {
    const offset = this.reserve(size);
    this.patch(offset, value, size);
    return this;
  }

  u8(value: number): this {
    return this.uint(value, 1);
  }

  u16(value: number): this {
    return this.uint(value, 2);
  }

  u24(value: number): this {
    return this.uint(value, 3);
  }

  u32(value: number): this {
    return this.uint(value, 4);
  }

  bytes(value: Uint8Array): this {
    const offset = this.reserve(value.length);
    this.buffer.set(value, offset);
    return this;
  }

  octets(value: Octets): this {
    const offset = this.reserve(value.length);
    this.buffer.write(value, offset, "latin1");
    return this;
  }

  zeros(count: number): this {
    const offset = this.reserve(count);
    this.buffer.fill(0, offset, this.length);
    return this;
  }

  /** Fills in a field, such as a length, that was not known when it was passed. */
  patch(offset: number, value: number, size: number): void {
    const { buffer } = this;
    // Node.js checks its arguments at several times the cost of writing them.
    if (size === 1 && (value & 0xff) === value) buffer[offset] = value;
    else if (size === 2 && (value & 0xffff) === value) {
      buffer[offset] = value >> 8;
      buffer[offset + 1] = value;
    } else if (size === 4 && value >>> 0 === value) {
      this.patch(offset, value >>> 16, 2);
      this.patch(offset + 2, value & 0xffff, 2);
    } else buffer.writeUIntBE(value, offset, size);
  }

  finish(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  private reserve(count: number): number {
    const offset = this.length;
    this.length += count;
    if (this.length > this.buffer.length) {
      const grown = Buffer.allocUnsafe(this.length * 2);
      this.buffer.copy(grown, 0, 0, offset);
      this.buffer = grown;
    }
    return offset;
  }
}

/** Bytes kept as a Latin-1 string: immutable, compared with `===`, and a fraction of a Buffer's size. */
export type Octets = string;

export const toOctets = (bytes: Buffer): Octets => bytes.toString("latin1");

export const fromOctets = (octets: Octets): Buffer => Buffer.from(octets, "latin1");
