import { type Address, addressBits, parseAddress } from "../../lib/net/address.ts";
import { type Link, type LinkAddress, routableAddresses } from "../../lib/net/link.ts";
import { hostPrefix, type Prefix, prefixLength } from "../../lib/net/prefix.ts";
import type { InterfaceConfig } from "./config.ts";
import type { Ospf } from "./instance.ts";

export type NetworkType = NonNullable<InterfaceConfig["type"]> | "virtual" | "loopback";

/** How an interface stands on its link. If any of this changes, its adjacencies start again. */
export interface Attachment {
  readonly link: Link;
  readonly type: NetworkType;
  readonly address: Address;
  /** Absent on an unnumbered or virtual link. */
  readonly network: Prefix | undefined;
  readonly passive: boolean;
}

export const sameAttachment = (a: Attachment, b: Attachment): boolean =>
  a.link.index === b.link.index &&
  a.type === b.type &&
  a.address === b.address &&
  a.network === b.network &&
  a.passive === b.passive;

/** The addresses of the link that no other entry of the configuration has claimed. */
function unclaimed(ospf: Ospf, config: InterfaceConfig, addresses: LinkAddress[]): LinkAddress[] {
  if (config.address) return addresses.filter(({ address }) => address === parseAddress(config.address ?? ""));
  const siblings = ospf.config.areas.flatMap((area) => area.interfaces).filter(({ name }) => name === config.name);
  const claimed = siblings.flatMap(({ address }) => (address ? [parseAddress(address)] : []));
  return addresses.filter(({ address }) => !claimed.includes(address));
}

/** The addresses whose networks this interface advertises. */
export const advertisedAddresses = (ospf: Ospf, config: InterfaceConfig, link: Link): LinkAddress[] =>
  unclaimed(ospf, config, routableAddresses(link, ospf.version.family));

/** The attachment that the kernel's link allows, or what it is waiting for. */
export function attachmentFor(ospf: Ospf, config: InterfaceConfig): Attachment | string {
  const { version } = ospf;
  const link = ospf.host.links.named(config.name);
  if (!link) return "the interface does not exist";
  if (!link.up) return "the link is down";
  const passive = config.passive || link.kind === "loopback";
  const [own] = passive
    ? advertisedAddresses(ospf, config, link)
    : unclaimed(ospf, config, version.speakingAddresses(link));
  if (!own && !(config.unnumbered && !passive))
    return config.address ? `it lacks the address ${config.address}` : `it has no IPv${version.family} address`;
  if (!own) return { link, type: "point-to-point", address: ospf.routerId, network: undefined, passive };

  const hasNoSubnet = prefixLength(own.network) === addressBits(version.family);
  const inferred = link.kind === "point-to-point" || config.unnumbered || hasNoSubnet ? "point-to-point" : "broadcast";
  const type = link.kind === "loopback" ? "loopback" : (config.type ?? inferred);
  // The kernel sends unicast from a subnet's first address, and the neighbors would not know us by that.
  const first = link.addresses.find(({ network }) => network === own.network);
  if (config.address && !passive && type !== "point-to-point" && first?.address !== own.address)
    return `${config.address} is not the first address in its subnet`;
  const unnumbered =
    !passive && type === "point-to-point" && (config.unnumbered || own.network === hostPrefix(own.address));
  return { link, type, address: own.address, network: unnumbered ? undefined : own.network, passive };
}
