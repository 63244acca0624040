/** What an LSP says (RFC 1195 §5, RFC 5301, RFC 5302, RFC 5305 and RFC 5308). */
import { addressBits, addressBytes, type Family, type Ipv4, readAddress } from "../../net/address.ts";
import {
  maskLength,
  maskOf,
  type Prefix,
  prefixAddress,
  prefixFamily,
  prefixLength,
  prefixOf,
} from "../../net/prefix.ts";
import { attempt, DecodeError, fromOctets, malformed, type Octets, type Reader, toOctets, Writer } from "../cursor.ts";
import { encodeOctets, type Field, ipv4, list, u8 } from "../field.ts";
import { readTlvs } from "../tlv.ts";
import { type AreaAddress, type NodeId, nodeId } from "./ids.ts";
import { areaAddress, isisTlvFormat, LONGEST_TLV } from "./tlvs.ts";

/** A link with this metric is left out of SPF (RFC 5305 §3). */
export const MAX_LINK_METRIC = 0xffffff;
/** A prefix with a higher one is (RFC 5305 §4). */
export const MAX_PATH_METRIC = 0xfe000000;

export const LspTlv = {
  areas: 1,
  narrowNeighbors: 2,
  authentication: 10,
  purgeOriginator: 13,
  neighbors: 22,
  narrowInternal: 128,
  protocols: 129,
  narrowExternal: 130,
  addresses: 132,
  ipv4Prefixes: 135,
  hostname: 137,
  ipv6Prefixes: 236,
} as const;

export interface IsReach {
  readonly node: NodeId;
  readonly metric: number;
  readonly subTlvs: Octets;
}

export interface IpReach {
  readonly prefix: Prefix;
  readonly metric: number;
  /** It was leaked from level 2, and must not go back (RFC 5302 §2). */
  readonly down?: boolean;
  /** It comes from another protocol. A wide IPv4 prefix cannot say so. */
  readonly external?: boolean;
  /** Its metric is not comparable with those of links. Only a narrow prefix can say so. */
  readonly externalMetric?: boolean;
}

export interface RawTlv {
  readonly type: number;
  readonly value: Octets;
}

export interface LspContent {
  areas: AreaAddress[];
  protocols: number[];
  hostname?: string;
  addresses: Ipv4[];
  neighbors: IsReach[];
  prefixes: IpReach[];
  /** TLVs that routing does not read. */
  others: RawTlv[];
}

export const emptyContent = (): LspContent => ({
  areas: [],
  protocols: [],
  addresses: [],
  neighbors: [],
  prefixes: [],
  others: [],
});

const wideNeighbor: Field<IsReach> = {
  read: (reader) => ({ node: nodeId.read(reader), metric: reader.u24(), subTlvs: reader.octets(reader.u8()) }),
  write(writer: Writer, { node, metric, subTlvs }: IsReach): void {
    nodeId.write(writer, node);
    writer.u24(metric).u8(subTlvs.length).octets(subTlvs);
  },
};

const scratch = Buffer.alloc(16);

function readPrefix(reader: Reader, family: Family, length: number, hasSubTlvs: number): Prefix {
  if (length > addressBits(family)) malformed(`a prefix is ${length} bits long`);
  reader.bytes(Math.ceil(length / 8)).copy(scratch.fill(0));
  if (hasSubTlvs) reader.skip(reader.u8());
  return prefixOf(readAddress(scratch, 0, family), length);
}

const significantBytes = (prefix: Prefix): Buffer =>
  addressBytes(prefixAddress(prefix)).subarray(0, Math.ceil(prefixLength(prefix) / 8));

const DOWN = 0x80;
const EXTERNAL = 0x40;
const NARROW_METRIC = 0x3f;

const widePrefix: Readonly<Record<Family, Field<IpReach>>> = {
  4: {
    read(reader: Reader): IpReach {
      const [metric, control] = [reader.u32(), reader.u8()];
      return { prefix: readPrefix(reader, 4, control & 0x3f, control & 0x40), metric, down: (control & DOWN) !== 0 };
    },
    write: (writer, { prefix, metric, down }) =>
      writer
        .u32(metric)
        .u8((down ? DOWN : 0) | prefixLength(prefix))
        .bytes(significantBytes(prefix)),
  },
  6: {
    read(reader: Reader): IpReach {
      const [metric, control] = [reader.u32(), reader.u8()];
      const prefix = readPrefix(reader, 6, reader.u8(), control & 0x20);
      return { prefix, metric, down: (control & DOWN) !== 0, external: (control & EXTERNAL) !== 0 };
    },
    write: (writer, { prefix, metric, down, external }) =>
      writer
        .u32(metric)
        .u8((down ? DOWN : 0) | (external ? EXTERNAL : 0))
        .u8(prefixLength(prefix))
        .bytes(significantBytes(prefix)),
  },
};

/** Of the four narrow metrics, only the default one is in use. */
const readNarrowMetric = (reader: Reader): number => reader.u32() >>> 24;

function readNarrowNeighbors(reader: Reader): IsReach[] {
  const neighbors: IsReach[] = [];
  reader.skip(1); // the virtual flag
  while (reader.remaining > 0)
    neighbors.push({ metric: readNarrowMetric(reader) & NARROW_METRIC, node: nodeId.read(reader), subTlvs: "" });
  return neighbors;
}

function readNarrowPrefixes(reader: Reader, external: boolean): IpReach[] {
  const prefixes: IpReach[] = [];
  while (reader.remaining > 0) {
    const [control, address, mask] = [readNarrowMetric(reader), reader.u32(), reader.u32()];
    const externalMetric = (control & EXTERNAL) !== 0;
    if (maskOf(maskLength(mask)) !== mask || (externalMetric && !external)) continue; // RFC 5302 §3.3
    const prefix = prefixOf(address, maskLength(mask));
    prefixes.push({ prefix, metric: control & NARROW_METRIC, down: (control & DOWN) !== 0, external, externalMetric });
  }
  return prefixes;
}

const READERS: Readonly<Record<number, (reader: Reader, into: LspContent) => unknown>> = {
  [LspTlv.areas]: (reader, into) => into.areas.push(...list(areaAddress).read(reader)),
  [LspTlv.protocols]: (reader, into) => into.protocols.push(...list(u8).read(reader)),
  [LspTlv.hostname]: (reader, into) => Object.assign(into, { hostname: reader.bytes(reader.remaining).toString() }),
  [LspTlv.addresses]: (reader, into) => into.addresses.push(...list(ipv4).read(reader)),
  [LspTlv.neighbors]: (reader, into) => into.neighbors.push(...list(wideNeighbor).read(reader)),
  [LspTlv.narrowNeighbors]: (reader, into) => into.neighbors.push(...readNarrowNeighbors(reader)),
  [LspTlv.ipv4Prefixes]: (reader, into) => into.prefixes.push(...list(widePrefix[4]).read(reader)),
  [LspTlv.ipv6Prefixes]: (reader, into) => into.prefixes.push(...list(widePrefix[6]).read(reader)),
  [LspTlv.narrowInternal]: (reader, into) => into.prefixes.push(...readNarrowPrefixes(reader, false)),
  [LspTlv.narrowExternal]: (reader, into) => into.prefixes.push(...readNarrowPrefixes(reader, true)),
  [LspTlv.authentication]: () => undefined,
};

/** A TLV with a bad value is passed over and named in `flaws`: to refuse its LSP would split the network's database. */
export function readContent(reader: Reader): { content: LspContent; flaws: string[] } {
  const content = emptyContent();
  const flaws: string[] = [];
  for (const { type, value } of readTlvs(isisTlvFormat, reader)) {
    const read = READERS[type];
    const result = read
      ? attempt(() => read(value, content))
      : content.others.push({ type, value: value.octets(value.remaining) });
    if (result instanceof DecodeError) flaws.push(`TLV ${type}: ${result.problem}`);
  }
  return { content, flaws };
}

/** The least part of an LSP that can be put in one fragment or another. */
export interface Item extends RawTlv {
  /** Stays the same when only a metric changes. */
  readonly key: string;
}

/** Whether items of this type share TLVs. */
export const isListed = (type: number): boolean => type in READERS && type !== LspTlv.hostname;

/** The items of some content, the most needed first. Only wide metrics are written. */
export function* itemsOf(content: LspContent): Iterable<Item> {
  const seen = new Map<string, number>();
  const item = (type: number, value: Octets, name = value): Item => {
    const key = `${type} ${name}`;
    const count = seen.get(key) ?? 0;
    seen.set(key, count + 1);
    return { type, value, key: `${key} ${count}` };
  };
  for (const area of content.areas) yield item(LspTlv.areas, encodeOctets(areaAddress, area));
  for (const protocol of content.protocols) yield item(LspTlv.protocols, encodeOctets(u8, protocol));
  if (content.hostname) yield item(LspTlv.hostname, toOctets(Buffer.from(content.hostname)));
  for (const address of content.addresses) yield item(LspTlv.addresses, encodeOctets(ipv4, address));
  for (const reach of content.neighbors) yield item(LspTlv.neighbors, encodeOctets(wideNeighbor, reach), reach.node);
  for (const { type, value } of content.others) yield item(type, value, "");
  for (const reach of content.prefixes) {
    const family = prefixFamily(reach.prefix);
    const type = family === 4 ? LspTlv.ipv4Prefixes : LspTlv.ipv6Prefixes;
    yield { type, value: encodeOctets(widePrefix[family], reach), key: `${type} ${reach.prefix}` };
  }
}

/** The same items give the same bytes, in whatever order they come. */
export function encodeItems(items: readonly RawTlv[]): Buffer {
  const tlvs: { type: number; value: Octets }[] = [];
  for (const { type, value } of items.toSorted((a, b) => a.type - b.type || (a.value < b.value ? -1 : 1))) {
    const last = tlvs.at(-1);
    if (last?.type === type && isListed(type) && last.value.length + value.length <= LONGEST_TLV) last.value += value;
    else tlvs.push({ type, value });
  }
  const writer = new Writer();
  for (const { type, value } of tlvs) writer.u8(type).u8(value.length).bytes(fromOctets(value));
  return writer.finish();
}
