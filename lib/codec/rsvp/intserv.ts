/** The token bucket in a SENDER_TSPEC or a FLOWSPEC (RFC 2210 §3.1, §3.2). */
import { malformed, type Reader, type Writer } from "../cursor.ts";
import { type Field, struct, u32 } from "../field.ts";
import { bandwidth, f32 } from "../float.ts";

export const Service = { general: 1, guaranteed: 2, controlledLoad: 5, null: 6 } as const;

const TOKEN_BUCKET = 127;

export interface TokenBucket {
  /** Bits a second, as is the peak. */
  readonly rate: number;
  readonly size: number;
  readonly peak: number;
  readonly smallestPacket: number;
  readonly largestPacket: number;
}

export interface TrafficSpec {
  readonly service: number;
  /** The Null Service has none (RFC 2997 §4). */
  readonly bucket: TokenBucket | undefined;
}

const tokenBucket = struct<TokenBucket>({
  rate: bandwidth,
  size: f32,
  peak: bandwidth,
  smallestPacket: u32,
  largestPacket: u32,
});

/** Each level has a byte that names it, a byte of flags, and its length in words. */
function nested(reader: Reader): [number, Reader] {
  const name = reader.u16() >> 8;
  return [name, reader.slice(reader.u16() * 4)];
}

export const trafficSpec: Field<TrafficSpec> = {
  read(reader: Reader): TrafficSpec {
    const [version, services] = nested(reader);
    if (version >> 4 !== 0) malformed(`a traffic specification's version is ${version >> 4}`);
    const [service, parameters] = nested(services);
    while (parameters.remaining > 0) {
      const [parameter, value] = nested(parameters);
      if (parameter === TOKEN_BUCKET) return { service, bucket: tokenBucket.read(value) };
    }
    return { service, bucket: undefined };
  },
  write(writer: Writer, { service, bucket }: TrafficSpec): void {
    const words = bucket ? 6 : 0;
    writer
      .u32(words + 1)
      .u16(service << 8)
      .u16(words);
    if (bucket) tokenBucket.write(writer.u16(TOKEN_BUCKET << 8).u16(5), bucket);
  },
};
