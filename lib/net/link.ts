import type { Cancel } from "../time/clock.ts";
import { type Address, type Family, familyOf, isHostLocal, isLinkLocal } from "./address.ts";
import { holdsAddress, type Prefix } from "./prefix.ts";

export interface LinkAddress {
  readonly address: Address;
  /** The connected network. For an address with a peer, it is the peer's. */
  readonly network: Prefix;
}

/** A network interface as the kernel has it. A change makes a new object. */
export interface Link {
  readonly name: string;
  readonly index: number;
  /** Enabled, and with a carrier. */
  readonly up: boolean;
  readonly mtu: number;
  readonly kind: "loopback" | "point-to-point" | "broadcast";
  /** 12 hexadecimal digits, or empty. */
  readonly mac: string;
  /** Primary addresses come first. */
  readonly addresses: readonly LinkAddress[];
}

export interface Links {
  all(): Iterable<Link>;
  named(name: string): Link | undefined;
  onChange(listener: () => void): Cancel;
}

/** The addresses that other routers can be told of. */
export const routableAddresses = (link: Link, family: Family): LinkAddress[] =>
  link.addresses.filter(
    ({ address }) => familyOf(address) === family && !isHostLocal(address) && !isLinkLocal(address),
  );

export const isOnLink = (link: Link, address: Address): boolean =>
  isLinkLocal(address) || link.addresses.some(({ network }) => holdsAddress(network, address));

export function connectedNetworks(links: Links, family: Family): Set<Prefix> {
  const up = [...links.all()].filter((link) => link.up);
  return new Set(up.flatMap((link) => routableAddresses(link, family).map(({ network }) => network)));
}
