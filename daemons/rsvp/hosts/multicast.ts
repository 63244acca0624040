import { type Address, familyOf, parseAddress } from "../../../lib/net/address.ts";
import { holdsAddress, type Prefix, parsePrefix } from "../../../lib/net/prefix.ts";
import type { Hop } from "../hop.ts";
import type { Rsvp } from "../instance.ts";
import { type Interface, RSVP_GROUP } from "../interface.ts";
import type { MulticastRouteConfig } from "./config.ts";

interface Route {
  readonly source: Prefix | undefined;
  readonly from: string;
  readonly to: readonly string[];
}

/** The configured multicast routes, and the groups that we listen to. */
export class Multicast {
  private routes = new Map<Address, Route[]>();

  constructor(private readonly rsvp: Rsvp) {}

  configure(configs: readonly MulticastRouteConfig[]): void {
    this.routes = new Map();
    for (const { group, source, from, to } of configs) {
      const [address, route] = [
        parseAddress(group),
        { source: source === undefined ? undefined : parsePrefix(source), from, to },
      ];
      if (!this.routes.get(address)?.push(route)) this.routes.set(address, [route]);
    }
  }

  /** Joins the groups of the routes, and those of this host's receivers. */
  join(wanted: readonly { readonly group: Address; readonly on: string | undefined }[]): void {
    const routed = [...this.routes].flatMap(([group, routes]) => routes.map(({ from }) => ({ group, on: from })));
    for (const iface of this.rsvp.interfaces)
      iface.setGroups(
        [...routed, ...wanted].flatMap(({ group, on }) => ((on ?? iface.name) === iface.name ? [group] : [])),
      );
  }

  /** Whether a route expects the sender's packets by this interface. */
  comesBy(iface: Interface, group: Address, source: Address): boolean {
    return this.routesFor(group, source).some(({ from }) => from === iface.name);
  }

  /** RFC 2205 §3.1.3. Without a route, a Path is only for this host. */
  accepts(iface: Interface, group: Address, source: Address): boolean {
    return this.routesFor(group, source).length === 0 || this.comesBy(iface, group, source);
  }

  /** A sender on this host has no `incoming` interface. It uses the `named` one, or else the one with its address. */
  nextHops(group: Address, source: Address, incoming: Interface | undefined, named: string | undefined): Hop[] {
    const routed = this.routesFor(group, source).flatMap(({ from, to }) => (from === incoming?.name ? to : []));
    const isWayOut = ({ name, link }: Interface): boolean => {
      if (incoming) return routed.includes(name);
      return named ? name === named : (link?.addresses.some(({ address }) => address === source) ?? false);
    };
    const interfaces = this.rsvp.interfaces.filter((iface) => iface.serves(group) && isWayOut(iface));
    return interfaces.flatMap((iface) => iface.hopAt(RSVP_GROUP[familyOf(group)]) ?? []);
  }

  private routesFor(group: Address, address: Address): Route[] {
    return this.routes.get(group)?.filter(({ source }) => source === undefined || holdsAddress(source, address)) ?? [];
  }
}
