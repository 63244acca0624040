import { FAULTS, type Fault } from "../../lib/codec/rsvp/errors.ts";
import { type Ipv4Hop, ipv4Hop, isIpv4Hop, type Subobject } from "../../lib/codec/rsvp/routes.ts";
import type { RouteFeed } from "../../lib/fib/table.ts";
import type { Address, Ipv4 } from "../../lib/net/address.ts";
import { holdsAddress, longestMatch, prefixOf } from "../../lib/net/prefix.ts";
import { TeDatabase } from "../../lib/te/database.ts";
import { follow, TE_DATABASE, type TeTopology } from "../../lib/te/feeds.ts";
import { Timer } from "../../lib/time/clock.ts";
import { inSteps, Job } from "../../lib/time/job.ts";
import type { Hop } from "./hop.ts";
import type { Rsvp } from "./instance.ts";
import type { Interface } from "./interface.ts";
import { repairPath } from "./path.ts";

const IGPS = ["ospf", "isis"];
/** Lets the IGP finish a change before paths follow it (RFC 2205 §3.6). */
export const REPAIR_DELAY = 2000;

/** Where a Path goes from here. */
export interface Route {
  readonly hop: Hop;
  /** What is left of the explicit route. */
  readonly explicitRoute: readonly Subobject[];
  readonly routed: boolean;
}

export interface Gateway {
  readonly iface: Interface;
  readonly address: Address;
}

const names = ({ address, length }: Ipv4Hop, other: Address): boolean => holdsAddress(prefixOf(address, length), other);

/** Chooses next hops, from explicit routes, the kernel's routes and the IGPs' TE databases. */
export class Routing {
  database = new TeDatabase([]);
  private readonly routes: RouteFeed;

  constructor(private readonly rsvp: Rsvp) {
    const { host, config } = rsvp;
    const { table, protocol } = config.kernel;
    this.routes = host.followRoutes({ families: [4, 6], table, ignoredProtocols: [protocol] });
    const repair = new Job(host.clock, () => inSteps(rsvp.sessions.paths, (path) => repairPath(rsvp, path)));
    const repairTimer = new Timer(host.clock, () => {
      repair.request();
      rsvp.tunnels.routesChanged();
      rsvp.flows.routesChanged();
    });
    this.routes.onChange(() => repairTimer.within(REPAIR_DELAY));
    const topologies = new Map<string, TeTopology>();
    for (const igp of IGPS) {
      follow(host, igp, TE_DATABASE, (topology) => {
        topologies.set(igp, topology ?? { routers: [], links: [] });
        this.database = new TeDatabase(topologies.values());
        rsvp.neighbors.bind();
        rsvp.tunnels.retryPathless();
      });
    }
  }

  /** Whom to hand a packet for this address to: on this link, or if it may `travel`, wherever the route leads. */
  gatewayTo(address: Address, iface: Interface, travel: boolean): Gateway {
    const gateways = iface.reaches(address) ? [] : this.toward(address);
    return (
      gateways.find((gateway) => gateway.iface === iface) ?? (travel ? gateways[0] : undefined) ?? { iface, address }
    );
  }

  /** RFC 3209 §4.3.4.1, for a Path that was received. Nothing, if it ends here. */
  onward(
    endpoint: Ipv4,
    explicitRoute: readonly Subobject[] | undefined,
    preferred: Hop | undefined,
  ): Route | Fault | undefined {
    if (explicitRoute) {
      const [first] = explicitRoute;
      if (!isIpv4Hop(first)) return FAULTS.badExplicitRoute;
      if (!this.isUs(first))
        return first.loose ? this.select(endpoint, explicitRoute, preferred) : FAULTS.badInitialSubobject;
    }
    return this.select(endpoint, explicitRoute ?? [], preferred);
  }

  /** The same, from step 2. Of several ways that are as good, the preferred one is taken. */
  select(endpoint: Ipv4, explicitRoute: readonly Subobject[], preferred: Hop | undefined): Route | Fault | undefined {
    const passed = explicitRoute.findIndex((hop) => !isIpv4Hop(hop) || !this.isUs(hop));
    const rest = passed < 0 ? [] : explicitRoute.slice(passed);
    const [next] = rest;
    if (!next && this.rsvp.ownAddresses.has(endpoint)) return undefined;
    if (next && !isIpv4Hop(next)) return FAULTS.badExplicitRoute;

    const routed = !next || next.loose;
    const gateways = routed ? this.toward(next?.address ?? endpoint) : this.adjacentIn(next);
    const gateway =
      gateways.find(({ iface, address }) => iface.hops.get(address) === preferred && preferred) ?? gateways[0];
    if (!gateway) return next ? FAULTS[routed ? "badLooseNode" : "badStrictNode"] : FAULTS.noRoute;
    const hop = gateway.iface.hopAt(gateway.address);
    if (!hop) return FAULTS.tooMuchState;
    // Step 6: the next hop must find itself in the first subobject.
    return {
      hop,
      explicitRoute: next?.loose && !names(next, hop.address) ? [ipv4Hop(hop.address as Ipv4), ...rest] : rest,
      routed,
    };
  }

  private isUs(hop: Ipv4Hop): boolean {
    const { ownAddresses } = this.rsvp;
    return hop.length === 32 ? ownAddresses.has(hop.address) : [...ownAddresses].some((address) => names(hop, address));
  }

  private onLink(address: Address): Gateway[] {
    return this.rsvp.interfaces.filter((iface) => iface.reaches(address)).map((iface) => ({ iface, address }));
  }

  /** A strict hop names a neighbor by its address on the link, by its Node-ID, or by a prefix that holds either. */
  private adjacentIn(node: Ipv4Hop): Gateway[] {
    const direct = node.length === 32 ? this.onLink(node.address) : [];
    if (direct.length > 0) return direct;
    const nodeId = this.database.nodeIdOf(node.address);
    if (nodeId !== undefined) return this.database.addressesOf(nodeId).flatMap((address) => this.onLink(address));
    // Without TE data, the neighbor that the route leads to is asked. If it is not that node, it says so.
    return this.toward(node.address);
  }

  /** A route into a label-switched path has no gateway on our links, so the one behind it counts. */
  toward(address: Address): Gateway[] {
    const direct = this.onLink(address);
    if (direct.length > 0) return direct;
    const routes = longestMatch(address, (prefix) => {
      const found = this.routes.routesTo(prefix);
      return found.length > 0 ? found : undefined;
    });
    const gateways = (routes ?? []).map(({ nextHops }) =>
      nextHops.flatMap(({ ifindex, gateway }) => {
        const iface = this.rsvp.interfaceAt(ifindex);
        return iface?.serves(address) && gateway !== undefined && typeof gateway === typeof address
          ? [{ iface, address: gateway }]
          : [];
      }),
    );
    return gateways.find(({ length }) => length > 0) ?? [];
  }
}
