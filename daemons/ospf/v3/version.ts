import { decodeOctets, type Field } from "../../../lib/codec/field.ts";
import { graceLsa } from "../../../lib/codec/ospf/grace.ts";
import { PacketCodec } from "../../../lib/codec/ospf/packet.ts";
import * as wire from "../../../lib/codec/ospf/v3.ts";
import { formatAddress, isLinkLocal } from "../../../lib/net/address.ts";
import { formatPrefix } from "../../../lib/net/prefix.ts";
import type { Scope } from "../database.ts";
import { explainRoute } from "../explain.ts";
import type { Lsa } from "../lsa.ts";
import type { LsaKind, Version } from "../version.ts";
import { authentication } from "./authentication.ts";
import { AREA_OPTIONS, describe, interfaceId, linkLsaOf, optionsIn } from "./describe.ts";
import { nodes } from "./nodes.ts";
import { asbrSummaries, externals, idsFor, summaries } from "./routes.ts";

const { LsaType, Option } = wire;

const TYPES = new Map<number, { readonly kind: LsaKind; readonly format: Field<unknown> }>([
  [LsaType.router, { kind: "router", format: wire.routerLsa }],
  [LsaType.network, { kind: "network", format: wire.networkLsa }],
  [LsaType.summary, { kind: "summary", format: wire.summaryLsa }],
  [LsaType.asbrSummary, { kind: "asbr-summary", format: wire.asbrSummaryLsa }],
  [LsaType.external, { kind: "external", format: wire.externalLsa }],
  [LsaType.nssa, { kind: "nssa", format: wire.externalLsa }],
  [LsaType.link, { kind: "addressing", format: wire.linkLsa }],
  [LsaType.prefixes, { kind: "addressing", format: wire.prefixLsa }],
]);

/** Area scope, flooded if unknown, with a function code from the range for experiments. */
const AVOIDANCE_TYPE = 0xbff0;
const SCOPES = ["link", "area", "as"] as const;

/** An unknown type without the U-bit stays on its link, and the fourth scope is reserved (§4.5.1, §4.5.2). */
function scopeOf(type: number): Scope | undefined {
  const scope = SCOPES[(type >> 13) & 3];
  return scope && (TYPES.has(type) || type & wire.FLOOD_IF_UNKNOWN ? scope : "link");
}

function explain(lsa: Lsa): object {
  const bodyAs = <T>(type: number, format: Field<T>): T | undefined =>
    lsa.type === type ? decodeOctets(format, lsa.body) : undefined;
  const router = bodyAs(LsaType.router, wire.routerLsa);
  const network = bodyAs(LsaType.network, wire.networkLsa);
  const link = bodyAs(LsaType.link, wire.linkLsa);
  const prefixes = bodyAs(LsaType.prefixes, wire.prefixLsa)?.prefixes;
  if (router)
    return {
      flags: router.flags,
      links: router.links.map((entry) => ({ ...entry, neighborId: formatAddress(entry.neighborId) })),
    };
  if (network) return { routers: network.routers.map(formatAddress) };
  if (link)
    return { address: formatAddress(link.address), prefixes: link.prefixes.map(({ prefix }) => formatPrefix(prefix)) };
  if (prefixes)
    return { prefixes: prefixes.map(({ prefix, extra }) => ({ prefix: formatPrefix(prefix), metric: extra })) };
  return bodyAs(LsaType.grace, graceLsa) ?? explainRoute(ospfV3, lsa);
}

export const ospfV3: Version = {
  family: 6,
  allSpfRouters: "ff020000000000000000000000000005",
  allDRouters: "ff020000000000000000000000000006",
  ipHeaderLength: 40,
  codec: new PacketCodec(3),
  authentication,

  // Oldest first, so that one which is added later, as by VRRP, resets nothing. Linux lists the newest first.
  speakingAddresses: (link) => link.addresses.filter(({ address }) => isLinkLocal(address)).reverse(),
  linkData: interfaceId,
  designation: (routerId) => routerId,
  helloLink: interfaceId,
  subnetMismatch: (_iface, source) =>
    isLinkLocal(source) ? undefined : { reason: "subnet", detail: "its address is not link-local" },
  packetOptions: ({ area, config }) => optionsIn(area) | (config.authentication.length > 0 ? Option.trailer : 0),
  lsaOptions: () => 0,
  areaTypeOf: (options) =>
    (["normal", "stub", "nssa"] as const).find(
      (type) => AREA_OPTIONS[type] === (options & (Option.external | Option.nssa)),
    ),
  understands: () => true,

  types: LsaType,
  descriptionTypes: [LsaType.router, LsaType.network, LsaType.prefixes, LsaType.link],
  scopeOf,
  kindOf: (type) => TYPES.get(type)?.kind ?? "opaque",
  isWellFormed({ header, body }): boolean {
    const format = TYPES.get(header.type)?.format;
    return !format || decodeOctets(format, body) !== undefined;
  },
  isFormerlyOurs: () => false,
  graceKey: (iface) => ({ type: LsaType.grace, id: interfaceId(iface) }),
  isGrace: ({ type }) => type === LsaType.grace,
  avoidanceKey: (id) => ({ type: AVOIDANCE_TYPE, id }),
  isAvoidance: ({ type }) => type === AVOIDANCE_TYPE,

  describe,
  nodes,
  // §4.8.2.
  gatewayOn: (iface, routerId, { local }) =>
    linkLsaOf(iface, routerId, local)?.address ?? iface.neighbors.get(routerId)?.address,
  summaries,
  asbrSummaries,
  externals,
  idsFor,
  explain,
};
