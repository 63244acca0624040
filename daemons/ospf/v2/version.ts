import { decodeOctets, type Field } from "../../../lib/codec/field.ts";
import { graceLsa } from "../../../lib/codec/ospf/grace.ts";
import type { LsaKey, WireLsa } from "../../../lib/codec/ospf/lsa.ts";
import { PacketCodec } from "../../../lib/codec/ospf/packet.ts";
import { LinkType, LsaType, networkLsa, Option, opaqueId, opaqueKind, routerLsa } from "../../../lib/codec/ospf/v2.ts";
import { type Address, formatAddress } from "../../../lib/net/address.ts";
import { routableAddresses } from "../../../lib/net/link.ts";
import { formatPrefix, holdsAddress } from "../../../lib/net/prefix.ts";
import type { Scope } from "../database.ts";
import type { Problem } from "../drops.ts";
import { explainRoute } from "../explain.ts";
import type { Interface } from "../interface.ts";
import type { Lsa } from "../lsa.ts";
import type { LsaKind, Version } from "../version.ts";
import { authentication } from "./authentication.ts";
import { describe, linkData, lsaOptions, networkMask } from "./describe.ts";
import { nodes } from "./nodes.ts";
import { asbrSummaries, externals, idsFor, summaries } from "./routes.ts";

interface TypeRow {
  readonly kind: LsaKind;
  readonly scope: Scope;
  /** The shortest body. */
  readonly length: number;
  /** For a body whose length alone does not show that it is whole. */
  readonly format?: Field<unknown>;
}

const TYPES = new Map<number, TypeRow>([
  [LsaType.router, { kind: "router", scope: "area", length: 4, format: routerLsa }],
  [LsaType.network, { kind: "network", scope: "area", length: 8 }],
  [LsaType.summary, { kind: "summary", scope: "area", length: 8 }],
  [LsaType.asbrSummary, { kind: "asbr-summary", scope: "area", length: 8 }],
  [LsaType.external, { kind: "external", scope: "as", length: 16 }],
  [LsaType.nssa, { kind: "nssa", scope: "area", length: 16 }],
  [LsaType.linkOpaque, { kind: "opaque", scope: "link", length: 0 }],
  [LsaType.areaOpaque, { kind: "opaque", scope: "area", length: 0 }],
  [LsaType.asOpaque, { kind: "opaque", scope: "as", length: 0 }],
]);

const GRACE = { type: LsaType.linkOpaque, id: opaqueId(3, 0) };
/** From the range for private use. */
const AVOIDANCE_KIND = 252;
const AREA_OPTIONS = { normal: Option.external, stub: 0, nssa: Option.nssa } as const;

const isGrace = ({ type, id }: LsaKey): boolean => type === GRACE.type && id === GRACE.id;

function isWellFormed({ header, body }: WireLsa): boolean {
  const row = TYPES.get(header.type);
  if (!row || body.length < row.length || (body.length % 4 !== 0 && row.kind !== "opaque")) return false;
  return !row.format || decodeOctets(row.format, body) !== undefined;
}

/** RFC 2328 §8.2, §10.5. The two ends of a point-to-point link need share nothing. */
function subnetMismatch(iface: Interface, source: Address, mask?: number): Problem | undefined {
  const network = iface.attachment?.network;
  if (iface.hasOneNeighbor || network === undefined) return undefined;
  const detail = (text: string): Problem => ({ reason: "subnet", detail: text });
  if (!holdsAddress(network, source)) return detail(`its address is outside our network ${formatPrefix(network)}`);
  if (mask === undefined || mask === networkMask(iface)) return undefined;
  return detail(`its mask is ${formatAddress(mask)} and ours is ${formatAddress(networkMask(iface))}`);
}

function explain(lsa: Lsa): object {
  const router = lsa.type === LsaType.router && decodeOctets(routerLsa, lsa.body);
  const network = lsa.type === LsaType.network && decodeOctets(networkLsa, lsa.body);
  const grace = isGrace(lsa) && decodeOctets(graceLsa, lsa.body);
  if (network) return { mask: formatAddress(network.mask), routers: network.routers.map(formatAddress) };
  if (grace) return { period: grace.period, reason: grace.reason };
  if (!router) return explainRoute(ospfV2, lsa);
  const typeName = (type: number): string =>
    type === LinkType.pointToPoint ? "point-to-point" : (Object.keys(LinkType)[type - 1] ?? `${type}`);
  const links = router.links.map(({ type, id, data, metric }) => ({
    type: typeName(type),
    id: formatAddress(id),
    data: formatAddress(data),
    metric,
  }));
  return { flags: router.flags, links };
}

export const ospfV2: Version = {
  family: 4,
  allSpfRouters: 0xe0000005,
  allDRouters: 0xe0000006,
  ipHeaderLength: 20,
  codec: new PacketCodec(2),
  authentication,

  speakingAddresses: (link) => routableAddresses(link, 4),
  linkData,
  designation: (_routerId, address) => address as number,
  helloLink: networkMask,
  subnetMismatch,
  // The O-bit belongs only in Database Descriptions (RFC 5250 §3.1), and the N-bit only in Hellos (RFC 3101 §A).
  packetOptions: ({ area }, packet) =>
    packet === "hello" ? AREA_OPTIONS[area.config.type] : lsaOptions(area) | Option.opaque,
  lsaOptions,
  areaTypeOf: (options) =>
    (["normal", "stub", "nssa"] as const).find(
      (type) => AREA_OPTIONS[type] === (options & (Option.external | Option.nssa)),
    ),
  understands: (neighbor, type) => type < LsaType.linkOpaque || (neighbor.options & Option.opaque) !== 0,

  types: LsaType,
  descriptionTypes: [LsaType.router, LsaType.network],
  scopeOf: (type) => TYPES.get(type)?.scope,
  kindOf: (type) => TYPES.get(type)?.kind ?? "opaque",
  isWellFormed,
  isFormerlyOurs: ({ type, id }, interfaces) =>
    type === LsaType.network && interfaces.some(({ attachment }) => attachment?.address === id),
  graceKey: () => GRACE,
  isGrace,
  avoidanceKey: (instance) => ({ type: LsaType.areaOpaque, id: opaqueId(AVOIDANCE_KIND, instance) }),
  isAvoidance: ({ type, id }) => type === LsaType.areaOpaque && opaqueKind(id) === AVOIDANCE_KIND,

  describe,
  nodes,
  gatewayOn: (iface, _routerId, { local }) => (subnetMismatch(iface, local) ? undefined : local),
  summaries,
  asbrSummaries,
  externals,
  idsFor,
  explain,
};
