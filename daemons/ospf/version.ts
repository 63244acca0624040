import type { Octets } from "../../lib/codec/cursor.ts";
import type { LsaKey, WireLsa } from "../../lib/codec/ospf/lsa.ts";
import type { PacketCodec, PacketHeader } from "../../lib/codec/ospf/packet.ts";
import type { Address, Family } from "../../lib/net/address.ts";
import type { Link, LinkAddress } from "../../lib/net/link.ts";
import type { Prefix } from "../../lib/net/prefix.ts";
import type { Steps } from "../../lib/time/job.ts";
import type { Area } from "./area.ts";
import type { AreaConfig } from "./config.ts";
import type { Database, Scope } from "./database.ts";
import type { Problem } from "./drops.ts";
import type { Interface } from "./interface.ts";
import type { Lsa } from "./lsa.ts";
import type { Neighbor } from "./neighbor.ts";

/** What an LSA is for. `addressing` is OSPFv3's link and intra-area-prefix LSAs, and `opaque` all that routing ignores. */
export type LsaKind = "router" | "network" | "summary" | "asbr-summary" | "external" | "nssa" | "addressing" | "opaque";

export interface LsaContent {
  readonly options: number;
  readonly body: Octets;
}

export interface OwnLsa extends LsaContent {
  readonly type: number;
  readonly id: number;
}

/** A router's id, or a text that names a transit network. */
export type NodeKey = number | string;

export interface NodeLink {
  readonly kind: "point-to-point" | "transit" | "virtual" | "attached";
  readonly target: NodeKey;
  readonly cost: number;
  /** Names the router's own interface, as `Version.linkData` does. */
  readonly local: number;
}

/** A router or a transit network, as its LSAs describe it. */
export interface Node {
  readonly key: NodeKey;
  /** For a network, its designated router. */
  readonly routerId: number;
  readonly flags: number;
  readonly transit: boolean;
  readonly links: readonly NodeLink[];
  readonly prefixes: readonly { readonly prefix: Prefix; readonly cost: number }[];
}

export interface Summary<Destination> {
  readonly destination: Destination;
  readonly metric: number;
}

export interface External {
  readonly prefix: Prefix;
  readonly metric: number;
  readonly metricType: number;
  readonly forwarding: Address | undefined;
  readonly tag: number;
  /** The P-bit of an NSSA's LSA. */
  readonly propagate: boolean;
}

/** Reads and writes the LSAs that each stand for one destination. */
export interface RouteCodec<Route> {
  read(lsa: Lsa): Route | undefined;
  write(route: Route, area: Area | undefined): LsaContent;
}

export interface Authentication {
  /** Whether sequence numbers rise with each packet, and are compared for each type apart (RFC 7166 §4.1). */
  readonly countsEachPacket: boolean;
  /** Bytes that follow the packet. */
  overhead(iface: Interface): number;
  /** Fills in the checksum or the signature. */
  seal(iface: Interface, packet: Buffer, destination: Address): Buffer;
  /** Gives the packet's sequence number if it has one, or why the packet is refused. */
  verify(iface: Interface, header: PacketHeader, bytes: Buffer, source: Address): Problem | bigint | undefined;
}

/** All that differs between OSPFv2 and OSPFv3. */
export interface Version {
  readonly family: Family;
  readonly allSpfRouters: Address;
  readonly allDRouters: Address;
  readonly ipHeaderLength: number;
  readonly codec: PacketCodec;
  readonly authentication: Authentication;

  /** The addresses of a link that may speak OSPF. */
  speakingAddresses(link: Link): LinkAddress[];
  /** How an LSA names our interface. */
  linkData(iface: Interface): number;
  /** How a Hello names a router as designated or backup. On a multi-access link it also tells neighbors apart. */
  designation(routerId: number, address: Address): number;
  /** The first field of our Hellos. */
  helloLink(iface: Interface): number;
  /** Why a packet from that source, or a Hello with that first field, does not belong on the interface. */
  subnetMismatch(iface: Interface, source: Address, helloLink?: number): Problem | undefined;
  packetOptions(iface: Interface, packet: "hello" | "description"): number;
  /** The options in the header of our LSAs. */
  lsaOptions(area: Area | undefined): number;
  areaTypeOf(helloOptions: number): AreaConfig["type"] | undefined;
  /** Whether the neighbor takes LSAs of this type. */
  understands(neighbor: Neighbor, type: number): boolean;

  readonly types: {
    readonly router: number;
    readonly summary: number;
    readonly asbrSummary: number;
    readonly external: number;
    readonly nssa: number;
  };
  /** The types that describe a router itself and its links. */
  readonly descriptionTypes: readonly number[];
  /** Nothing, for a type that has to be refused. */
  scopeOf(type: number): Scope | undefined;
  kindOf(type: number): LsaKind;
  isWellFormed(lsa: WireLsa): boolean;
  /** Whether an LSA from another router id is ours all the same (RFC 2328 §13.4). */
  isFormerlyOurs(key: LsaKey, interfaces: readonly Interface[]): boolean;
  graceKey(iface: Interface): { readonly type: number; readonly id: number };
  isGrace(key: LsaKey): boolean;
  /** The LSAs, of area scope, that carry loop avoidance and that other routers flood unread. */
  avoidanceKey(instance: number): { readonly type: number; readonly id: number };
  isAvoidance(key: LsaKey): boolean;

  /** Our LSAs of `descriptionTypes` for each database of the area. */
  describe(area: Area): Map<Database, OwnLsa[]>;
  nodes(area: Area): Steps<Node[]>;
  /** The address of the router whose `link` leads to a network that we are on. */
  gatewayOn(iface: Interface, routerId: number, link: NodeLink): Address | undefined;
  readonly summaries: RouteCodec<Summary<Prefix>>;
  readonly asbrSummaries: RouteCodec<Summary<number>>;
  readonly externals: RouteCodec<External>;
  /** The LSA ids that can stand for a prefix, best first. */
  idsFor(prefix: Prefix, highestId: number): Iterable<number>;
  /** The body, for `show`. */
  explain(lsa: Lsa): object;
}
