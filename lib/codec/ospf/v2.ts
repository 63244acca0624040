/** The bodies of OSPFv2's LSAs (RFC 2328 §A.4, RFC 3101 §C), and its packet checksum. */
import { internetChecksum } from "../checksum.ts";
import type { Reader, Writer } from "../cursor.ts";
import { afterReserved, type Field, ipv4, list, struct, u8, u16, u24, u32 } from "../field.ts";

export const LsaType = {
  router: 1,
  network: 2,
  summary: 3,
  asbrSummary: 4,
  external: 5,
  nssa: 7,
  linkOpaque: 9,
  areaOpaque: 10,
  asOpaque: 11,
} as const;

/** The bit that means "NSSA" in a Hello means "propagate" in a Type-7 LSA. */
export const Option = { external: 0x02, nssa: 0x08, opaque: 0x40 } as const;

export const LinkType = { pointToPoint: 1, transit: 2, stub: 3, virtual: 4 } as const;

export interface RouterLink {
  readonly id: number;
  readonly data: number;
  readonly type: number;
  readonly metric: number;
}

const routerLink: Field<RouterLink> = {
  read(reader: Reader): RouterLink {
    const [id, data, type, tosCount, metric] = [reader.u32(), reader.u32(), reader.u8(), reader.u8(), reader.u16()];
    reader.skip(tosCount * 4);
    return { id, data, type, metric };
  },
  write: (writer: Writer, link: RouterLink) => writer.u32(link.id).u32(link.data).u8(link.type).u8(0).u16(link.metric),
};

export const routerLsa = struct({ flags: u8, links: afterReserved(1, list(routerLink, u16)) });

export const networkLsa = struct({ mask: ipv4, routers: list(u32) });

export const summaryLsa = struct({ mask: ipv4, metric: afterReserved(1, u24) });

export const TYPE_2_METRIC = 0x80;

export const externalLsa = struct({ mask: ipv4, flags: u8, metric: u24, forwarding: ipv4, tag: u32 });

/** An opaque LSA's id is its kind and an instance of that kind (RFC 5250 §3). */
export const opaqueId = (kind: number, instance: number): number => kind * 2 ** 24 + instance;

export const opaqueKind = (id: number): number => id >>> 24;

export const AUTHENTICATION_OFFSET = 16;

/** Over the packet without its authentication field. 0 if it verifies. */
export const packetChecksum = (packet: Buffer): number =>
  internetChecksum(packet.subarray(0, AUTHENTICATION_OFFSET), packet.subarray(AUTHENTICATION_OFFSET + 8));
