/** Netlink's framing (RFC 3549). It is in host byte order, and only little-endian machines are supported. */

export const HEADER_LENGTH = 16;

export const Flag = {
  request: 1,
  replace: 0x100,
  exclusive: 0x200,
  dump: 0x300,
  create: 0x400,
  append: 0x800,
} as const;

export const MessageType = {
  error: 2,
  done: 3,
  newLink: 16,
  getLink: 18,
  newAddress: 20,
  getAddress: 22,
  newRoute: 24,
  deleteRoute: 25,
  getRoute: 26,
  newNeighbor: 28,
  getNeighbor: 30,
} as const;

export interface Message {
  readonly type: number;
  readonly flags: number;
  readonly sequence: number;
  /** Valid only until the next read. */
  readonly body: Buffer;
}

export const align = (length: number): number => (length + 3) & ~3;

export function* splitMessages(bytes: Buffer): Generator<Message> {
  for (let offset = 0; offset + HEADER_LENGTH <= bytes.length; ) {
    const length = bytes.readUInt32LE(offset);
    if (length < HEADER_LENGTH || offset + length > bytes.length) return;
    yield {
      type: bytes.readUInt16LE(offset + 4),
      flags: bytes.readUInt16LE(offset + 6),
      sequence: bytes.readUInt32LE(offset + 8),
      body: bytes.subarray(offset + HEADER_LENGTH, offset + length),
    };
    offset += align(length);
  }
}

/** Visits each attribute between two offsets, with the bounds of its value. */
export function eachAttribute(
  bytes: Buffer,
  start: number,
  end: number,
  visit: (type: number, start: number, end: number) => void,
): void {
  for (let offset = start; offset + 4 <= end; ) {
    const length = bytes.readUInt16LE(offset);
    if (length < 4 || offset + length > end) return;
    visit(bytes.readUInt16LE(offset + 2) & 0x3fff, offset + 4, offset + length);
    offset += align(length);
  }
}

export function attributesOf(bytes: Buffer, start: number): Map<number, Buffer> {
  const attributes = new Map<number, Buffer>();
  eachAttribute(bytes, start, bytes.length, (type, from, to) => attributes.set(type, bytes.subarray(from, to)));
  return attributes;
}

export function attribute(type: number, ...values: Buffer[]): Buffer {
  const length = values.reduce((sum, value) => sum + value.length, 4);
  const bytes = Buffer.concat([Buffer.alloc(4), ...values], align(length));
  bytes.writeUInt16LE(length, 0);
  bytes.writeUInt16LE(type, 2);
  return bytes;
}

export function hostU32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

export const readText = (bytes: Buffer | undefined): string => bytes?.toString().split("\0", 1)[0] ?? "";
