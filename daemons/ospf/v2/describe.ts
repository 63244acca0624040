/** Our router-LSA and network-LSAs (RFC 2328 §12.4.1, §12.4.2). */
import { encodeOctets } from "../../../lib/codec/field.ts";
import { LinkType, LsaType, networkLsa, Option, type RouterLink, routerLsa } from "../../../lib/codec/ospf/v2.ts";
import { hostPrefix, maskOf, type Prefix, prefixAddress, prefixLength } from "../../../lib/net/prefix.ts";
import type { Area } from "../area.ts";
import { advertisedAddresses } from "../attachment.ts";
import type { Database } from "../database.ts";
import type { Interface } from "../interface.ts";
import type { OwnLsa } from "../version.ts";

export const lsaOptions = (area: Area | undefined): number =>
  !area || area.config.type === "normal" ? Option.external : 0;

/** Our address, or on an unnumbered link the interface's index. */
export function linkData({ attachment, virtual }: Interface): number {
  if (!attachment) return 0;
  return attachment.network === undefined && !virtual ? attachment.link.index : (attachment.address as number);
}

export const networkMask = ({ attachment }: Interface): number =>
  attachment?.network === undefined ? 0 : maskOf(prefixLength(attachment.network));

const stub = (prefix: Prefix, metric: number): RouterLink => ({
  id: prefixAddress(prefix) as number,
  data: maskOf(prefixLength(prefix)),
  type: LinkType.stub,
  metric,
});

function linksOf(iface: Interface): RouterLink[] {
  const { attachment, config, ospf } = iface;
  if (!attachment) return [];
  const link = (type: number, id: number): RouterLink => ({
    id,
    data: linkData(iface),
    type,
    metric: iface.transitCost,
  });
  const toNeighbors = (type: number): RouterLink[] => iface.adjacentNeighbors().map(({ id }) => link(type, id));
  if (attachment.type === "virtual") return toNeighbors(LinkType.virtual);

  const addresses = advertisedAddresses(ospf, config, attachment.link);
  if (attachment.type === "loopback") return addresses.map(({ address }) => stub(hostPrefix(address), config.cost));
  const others = addresses.filter(
    ({ address, network }) => address !== attachment.address && network !== attachment.network,
  );
  const secondary = [...new Set(others.map(({ network }) => network))].map((network) => stub(network, config.cost));
  const primary = attachment.network === undefined ? [] : [stub(attachment.network, config.cost)];
  if (attachment.passive) return [...primary, ...secondary];
  if (attachment.type === "point-to-point") return [...toNeighbors(LinkType.pointToPoint), ...primary, ...secondary];
  if (attachment.type === "point-to-multipoint")
    return [stub(hostPrefix(attachment.address), 0), ...toNeighbors(LinkType.pointToPoint), ...secondary];
  return [...(iface.isTransitNetwork ? [link(LinkType.transit, iface.designated)] : primary), ...secondary];
}

export function describe(area: Area): Map<Database, OwnLsa[]> {
  const { routerId } = area.ospf;
  const options = lsaOptions(area);
  const body = encodeOctets(routerLsa, { flags: area.routerFlags(), links: area.interfaces.flatMap(linksOf) });
  const networks = area.interfaces
    .filter((iface) => iface.state === "dr" && iface.isTransitNetwork)
    .map((iface) => {
      const routers = [routerId, ...iface.adjacentNeighbors().map(({ id }) => id)];
      return {
        type: LsaType.network,
        id: iface.designation,
        options,
        body: encodeOctets(networkLsa, { mask: networkMask(iface), routers }),
      };
    });
  return new Map([[area.database, [{ type: LsaType.router, id: routerId, options, body }, ...networks]]]);
}
