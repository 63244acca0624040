/** Our router, network, link and intra-area-prefix LSAs (RFC 5340 §4.4.3). */
import { decodeOctets, encodeOctets, type Field, type ValueOf } from "../../../lib/codec/field.ts";
import {
  LinkType,
  LsaType,
  linkLsa,
  networkLsa,
  Option,
  type PrefixEntry,
  PrefixOption,
  prefixLsa,
  routerLsa,
} from "../../../lib/codec/ospf/v3.ts";
import { type Ipv6, isLinkLocal } from "../../../lib/net/address.ts";
import { hostPrefix, type Prefix, prefixAddress } from "../../../lib/net/prefix.ts";
import type { Area } from "../area.ts";
import { advertisedAddresses } from "../attachment.ts";
import type { Database } from "../database.ts";
import type { Interface } from "../interface.ts";
import type { OwnLsa } from "../version.ts";

export const AREA_OPTIONS = { normal: Option.external, stub: 0, nssa: Option.nssa } as const;

export const optionsIn = (area: Area | undefined): number =>
  Option.v6 | Option.router | AREA_OPTIONS[area?.config.type ?? "normal"];

/** The kernel's index, which a restart does not change (RFC 5187 §3.2). */
export const interfaceId = ({ attachment }: Interface): number => attachment?.link.index ?? 0;

export function linkLsaOf(iface: Interface, router: number, id: number): ValueOf<typeof linkLsa> | undefined {
  const lsa = iface.database.lsas.get({ type: LsaType.link, id, router });
  return lsa && !lsa.flushed ? decodeOctets(linkLsa, lsa.body) : undefined;
}

const own = <T>(type: number, id: number, format: Field<T>, body: T): OwnLsa => ({
  type,
  id,
  options: 0,
  body: encodeOctets(format, body),
});

const addressesOf = ({ ospf, config, attachment }: Interface): ReturnType<typeof advertisedAddresses> =>
  attachment ? advertisedAddresses(ospf, config, attachment.link) : [];

/** Sorted, since the kernel may list the same addresses in another order. */
const networksOf = (iface: Interface, metric: number): PrefixEntry[] =>
  [...new Set(addressesOf(iface).map(({ network }) => network))]
    .sort()
    .map((prefix) => ({ prefix, options: 0, extra: metric }));

function linksOf(iface: Interface): ValueOf<typeof routerLsa>["links"] {
  const common = { metric: iface.transitCost, interfaceId: interfaceId(iface) };
  if (!iface.electsRouters) {
    return iface
      .adjacentNeighbors()
      .map(({ id, link }) => ({ ...common, type: LinkType.pointToPoint, neighborInterfaceId: link, neighborId: id }));
  }
  const neighborInterfaceId = iface.neighbors.get(iface.designated)?.link ?? common.interfaceId;
  return iface.isTransitNetwork
    ? [{ ...common, type: LinkType.transit, neighborInterfaceId, neighborId: iface.designated }]
    : [];
}

function stubsOf(iface: Interface): PrefixEntry[] {
  const type = iface.attachment?.type;
  if (type !== "loopback" && (type !== "point-to-multipoint" || iface.config.passive))
    return iface.isTransitNetwork ? [] : networksOf(iface, iface.config.cost);
  const hosts = addressesOf(iface).map(({ address }) => hostPrefix(address));
  // Without the LA-bit: FRR 8.4 copies it into summaries, and ignores summaries that have it.
  return hosts.sort().map((prefix) => ({ prefix, options: 0, extra: type === "loopback" ? iface.config.cost : 0 }));
}

function prefixLsas(id: number, type: number, router: number, prefixes: readonly PrefixEntry[]): OwnLsa[] {
  return prefixes.length > 0
    ? [own(LsaType.prefixes, id, prefixLsa, { referenced: { type, id, router }, prefixes })]
    : [];
}

/** As designated router we speak for the link, with what its routers' link-LSAs say (§4.4.3.3, §4.4.3.9). */
function describeNetwork(iface: Interface): OwnLsa[] {
  const { routerId } = iface.ospf;
  const neighbors = iface.adjacentNeighbors();
  const theirs = neighbors.flatMap(({ id, link }) => linkLsaOf(iface, id, link) ?? []);
  const merged = new Map<Prefix, number>();
  for (const { prefix, options } of [...networksOf(iface, 0), ...theirs.flatMap(({ prefixes }) => prefixes)]) {
    if (options & (PrefixOption.noUnicast | PrefixOption.localAddress) || isLinkLocal(prefixAddress(prefix))) continue;
    merged.set(prefix, (merged.get(prefix) ?? 0) | options);
  }
  const options = theirs.reduce((all, link) => all | link.options, optionsIn(iface.area));
  return [
    own(LsaType.network, interfaceId(iface), networkLsa, {
      options,
      routers: [routerId, ...neighbors.map(({ id }) => id)],
    }),
    ...prefixLsas(
      interfaceId(iface),
      LsaType.network,
      routerId,
      [...merged].map(([prefix, flags]) => ({ prefix, options: flags, extra: 0 })),
    ),
  ];
}

function describeLink(iface: Interface): OwnLsa[] {
  const { attachment, config, area } = iface;
  if (!attachment || attachment.passive) return [];
  const body = {
    priority: config.priority,
    options: optionsIn(area),
    address: attachment.address as Ipv6,
    prefixes: networksOf(iface, 0),
  };
  return [own(LsaType.link, interfaceId(iface), linkLsa, body)];
}

export function describe(area: Area): Map<Database, OwnLsa[]> {
  const { interfaces, ospf } = area;
  const inArea = [
    own(LsaType.router, 0, routerLsa, {
      flags: area.routerFlags(),
      options: optionsIn(area),
      links: interfaces.flatMap(linksOf),
    }),
    ...prefixLsas(0, LsaType.router, ospf.routerId, interfaces.flatMap(stubsOf)),
    ...interfaces.filter((iface) => iface.state === "dr" && iface.isTransitNetwork).flatMap(describeNetwork),
  ];
  return new Map([
    [area.database, inArea],
    ...interfaces.map((iface): [Database, OwnLsa[]] => [iface.database, describeLink(iface)]),
  ]);
}
