/** The bodies of OSPFv3's LSAs (RFC 5340 §A.4), and its packet checksum. */
import { addressBytes, type Ipv6 } from "../../net/address.ts";
import { type Prefix, prefixAddress, prefixLength, prefixOf } from "../../net/prefix.ts";
import { internetChecksum } from "../checksum.ts";
import { malformed, type Reader, Writer } from "../cursor.ts";
import { afterReserved, type Field, ipv6, list, struct, u8, u16, u24, u32 } from "../field.ts";

export const LsaType = {
  link: 0x0008,
  grace: 0x000b,
  router: 0x2001,
  network: 0x2002,
  summary: 0x2003,
  asbrSummary: 0x2004,
  nssa: 0x2007,
  prefixes: 0x2009,
  external: 0x4005,
} as const;

/** The U-bit: a router that does not know the type floods it all the same (§A.4.2.1). */
export const FLOOD_IF_UNKNOWN = 0x8000;

export const Option = {
  v6: 0x01,
  external: 0x02,
  nssa: 0x08,
  router: 0x10,
  linkLocalSignalling: 0x200,
  trailer: 0x400,
} as const;

export const PrefixOption = { noUnicast: 0x01, localAddress: 0x02, propagate: 0x08 } as const;

export const LinkType = { pointToPoint: 1, transit: 2, virtual: 4 } as const;

export interface PrefixEntry {
  readonly prefix: Prefix;
  readonly options: number;
  /** A metric, a referenced LSA type, or nothing, by the LSA. */
  readonly extra: number;
}

const wordsFor = (length: number): number => (length + 31) >> 5;

/** §A.4.1. */
const prefixEntry: Field<PrefixEntry> = {
  read(reader: Reader): PrefixEntry {
    const [length, options, extra] = [reader.u8(), reader.u8(), reader.u16()];
    if (length > 128) malformed(`a prefix has length ${length}`);
    return {
      prefix: prefixOf(
        reader
          .bytes(wordsFor(length) * 4)
          .toString("hex")
          .padEnd(32, "0"),
        length,
      ),
      options,
      extra,
    };
  },
  write(writer: Writer, { prefix, options, extra }: PrefixEntry): void {
    const length = prefixLength(prefix);
    writer
      .u8(length)
      .u8(options)
      .u16(extra)
      .bytes(addressBytes(prefixAddress(prefix)).subarray(0, wordsFor(length) * 4));
  },
};

const routerLink = struct({
  type: u8,
  metric: afterReserved(1, u16),
  interfaceId: u32,
  neighborInterfaceId: u32,
  neighborId: u32,
});

export const routerLsa = struct({ flags: u8, options: u24, links: list(routerLink) });

export const networkLsa = struct({ options: afterReserved(1, u24), routers: list(u32) });

export const summaryLsa = struct({ metric: afterReserved(1, u24), entry: prefixEntry });

export const asbrSummaryLsa = struct({ options: afterReserved(1, u24), metric: afterReserved(1, u24), routerId: u32 });

export const linkLsa = struct({ priority: u8, options: u24, address: ipv6, prefixes: list(prefixEntry, u32) });

export interface PrefixLsa {
  /** The router-LSA or network-LSA that the prefixes belong to. */
  readonly referenced: { readonly type: number; readonly id: number; readonly router: number };
  readonly prefixes: readonly PrefixEntry[];
}

const reference = struct({ type: u16, id: u32, router: u32 });

export const prefixLsa: Field<PrefixLsa> = {
  read(reader: Reader): PrefixLsa {
    const count = reader.u16();
    return {
      referenced: reference.read(reader),
      prefixes: Array.from({ length: count }, () => prefixEntry.read(reader)),
    };
  },
  write(writer: Writer, { referenced, prefixes }: PrefixLsa): void {
    reference.write(writer.u16(prefixes.length), referenced);
    for (const entry of prefixes) prefixEntry.write(writer, entry);
  },
};

export interface ExternalLsa {
  readonly isType2: boolean;
  readonly metric: number;
  readonly entry: PrefixEntry;
  readonly forwarding: Ipv6 | undefined;
  readonly tag: number | undefined;
}

const ExternalFlag = { tag: 1, forwarding: 2, type2: 4 } as const;

export const externalLsa: Field<ExternalLsa> = {
  read(reader: Reader): ExternalLsa {
    const [flags, metric, entry] = [reader.u8(), reader.u24(), prefixEntry.read(reader)];
    const forwarding = flags & ExternalFlag.forwarding ? ipv6.read(reader) : undefined;
    return {
      isType2: (flags & ExternalFlag.type2) !== 0,
      metric,
      entry,
      forwarding,
      tag: flags & ExternalFlag.tag ? reader.u32() : undefined,
    };
  },
  write(writer: Writer, { isType2, metric, entry, forwarding, tag }: ExternalLsa): void {
    const flags =
      (isType2 ? ExternalFlag.type2 : 0) |
      (forwarding ? ExternalFlag.forwarding : 0) |
      (tag === undefined ? 0 : ExternalFlag.tag);
    prefixEntry.write(writer.u8(flags).u24(metric), entry);
    if (forwarding) ipv6.write(writer, forwarding);
    if (tag !== undefined) writer.u32(tag);
  },
};

const OSPF_PROTOCOL = 89;

/** Over the packet and IPv6's pseudo-header (§A.3.1). 0 if it verifies. */
export function packetChecksum(source: Ipv6, destination: Ipv6, packet: Buffer): number {
  const pseudoHeader = new Writer()
    .bytes(addressBytes(source))
    .bytes(addressBytes(destination))
    .u32(packet.length)
    .u32(OSPF_PROTOCOL);
  return internetChecksum(pseudoHeader.finish(), packet);
}
