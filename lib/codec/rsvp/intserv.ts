/** The Integrated Services objects (RFC 2210 §3), with the Null Service (RFC 2997 §4). */
import { malformed, type Octets, type Reader, type Writer } from "../cursor.ts";
import { type Field, list, struct, u32 } from "../field.ts";
import { bandwidth, f32 } from "../float.ts";

export const Service = { general: 1, guaranteed: 2, controlledLoad: 5, null: 6 } as const;

export const Parameter = {
  hops: 4,
  bandwidth: 6,
  latency: 8,
  mtu: 10,
  tokenBucket: 127,
  nullTspec: 128,
  rspec: 130,
} as const;

const BREAK_BIT = 0x80;

export interface TokenBucket {
  /** Bits a second, as is the peak. */
  readonly rate: number;
  readonly size: number;
  readonly peak: number;
  readonly smallestPacket: number;
  readonly largestPacket: number;
}

export interface Rspec {
  readonly rate: number;
  readonly slack: number;
}

/** A SENDER_TSPEC or a FLOWSPEC. */
export interface TrafficSpec {
  /** The first that it names. */
  readonly service: number;
  readonly bucket?: TokenBucket;
  /** For the Guaranteed service. */
  readonly rspec?: Rspec;
  /** The largest packet of the Null Service, which a sender may offer beside a token bucket. */
  readonly nullPacket?: number;
}

/** One service's part of an ADSPEC. That of an unknown service cannot be looked into. */
export interface Fragment {
  readonly service: number;
  /** Some hop does not give the service. */
  readonly broken: boolean;
  readonly body: Octets;
}

const tokenBucket = struct<TokenBucket>({
  rate: bandwidth,
  size: f32,
  peak: bandwidth,
  smallestPacket: u32,
  largestPacket: u32,
});

const rspec = struct<Rspec>({ rate: bandwidth, slack: u32 });

/** Each level has a byte that names it, a byte of flags, and its length in words. */
export function* levelsIn(reader: Reader): Iterable<[name: number, content: Reader, flags: number]> {
  while (reader.remaining > 0) {
    const [name, flags] = [reader.u8(), reader.u8()];
    yield [name, reader.slice(reader.u16() * 4), flags];
  }
}

export function writeLevel(writer: Writer, name: number, writeContent: () => void, flags = 0): void {
  const start = writer.u8(name).u8(flags).u16(0).length;
  writeContent();
  writer.patch(start - 2, (writer.length - start) / 4, 2);
}

function versioned<T>(field: Field<T>): Field<T> {
  return {
    read(reader: Reader): T {
      const version = reader.u16() >> 12;
      if (version !== 0) malformed(`an Integrated Services object's version is ${version}`);
      return field.read(reader.slice(reader.u16() * 4));
    },
    write: (writer, value) => writeLevel(writer, 0, () => field.write(writer, value)),
  };
}

export const trafficSpec: Field<TrafficSpec> = versioned({
  read(reader: Reader): TrafficSpec {
    const spec: { -readonly [Key in keyof TrafficSpec]: TrafficSpec[Key] } = { service: 0 };
    for (const [service, parameters] of levelsIn(reader)) {
      spec.service ||= service;
      if (service !== spec.service && service !== Service.null) continue;
      for (const [parameter, value] of levelsIn(parameters)) {
        if (parameter === Parameter.tokenBucket) spec.bucket = tokenBucket.read(value);
        else if (service === Service.guaranteed && parameter === Parameter.rspec) spec.rspec = rspec.read(value);
        else if (service === Service.null && parameter === Parameter.nullTspec) spec.nullPacket = value.u32();
      }
    }
    return spec;
  },
  write(writer: Writer, spec: TrafficSpec): void {
    const parameter = <T>(name: number, field: Field<T>, value: T | undefined): void => {
      if (value !== undefined) writeLevel(writer, name, () => field.write(writer, value));
    };
    if (spec.service !== Service.null) {
      writeLevel(writer, spec.service, () => {
        parameter(Parameter.tokenBucket, tokenBucket, spec.bucket);
        parameter(Parameter.rspec, rspec, spec.rspec);
      });
    }
    if (spec.service === Service.null || spec.nullPacket !== undefined)
      writeLevel(writer, Service.null, () => parameter(Parameter.nullTspec, u32, spec.nullPacket));
  },
});

export const adspec: Field<readonly Fragment[]> = versioned(
  list<Fragment>({
    read(reader: Reader): Fragment {
      const [service, flags] = [reader.u8(), reader.u8()];
      return { service, broken: (flags & BREAK_BIT) !== 0, body: reader.octets(reader.u16() * 4) };
    },
    write: (writer, { service, broken, body }) =>
      writeLevel(writer, service, () => writer.octets(body), broken ? BREAK_BIT : 0),
  }),
);
