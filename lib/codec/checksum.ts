/** The Internet checksum (RFC 1071) over the parts, of which only the last may have an odd length. 0 if it verifies. */
export function internetChecksum(...parts: Uint8Array[]): number {
  let sum = 0;
  for (const bytes of parts) {
    for (let index = 0; index < bytes.length; index += 2) sum += ((bytes[index] ?? 0) << 8) + (bytes[index + 1] ?? 0);
  }
  while (sum > 0xffff) sum = (sum % 0x10000) + Math.floor(sum / 0x10000);
  return ~sum & 0xffff;
}

/** Both Fletcher sums, the second in the high byte. */
function fletcherSums(bytes: Uint8Array, start: number, end: number): number {
  let first = 0;
  let second = 0;
  for (let index = start; index < end; index++) {
    first += bytes[index] ?? 0;
    second += first;
  }
  return ((second % 255) << 8) | (first % 255);
}

export const fletcherVerifies = (bytes: Uint8Array, start: number, end: number): boolean =>
  fletcherSums(bytes, start, end) === 0;

/** The ISO 8473 checksum of the bytes from `start` on, for a field at `offset` that now holds zero. */
export function fletcherChecksum(bytes: Uint8Array, start: number, offset: number): number {
  const sums = fletcherSums(bytes, start, bytes.length);
  const [first, second] = [sums & 255, sums >> 8];
  const nonZero = (value: number): number => ((value % 255) + 255) % 255 || 255;
  const high = nonZero((bytes.length - offset - 1) * first - second);
  return (high << 8) | nonZero(-first - high);
}
