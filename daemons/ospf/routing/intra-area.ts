import { hopVia, type NextHop, type NextHops, nextHops } from "../../../lib/fib/next-hops.ts";
import { firstHops } from "../../../lib/graph/first-hops.ts";
import type { Edge } from "../../../lib/graph/graph.ts";
import { type ShortestPaths, shortestPaths } from "../../../lib/graph/shortest-paths.ts";
import type { Address } from "../../../lib/net/address.ts";
import { hostPrefix, type Prefix } from "../../../lib/net/prefix.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Area } from "../area.ts";
import { advertisedAddresses } from "../attachment.ts";
import { RouterFlag } from "../constants.ts";
import type { Interface } from "../interface.ts";
import type { Node, NodeLink } from "../version.ts";
import { offerRoute, type RouterRoute, type RoutingTable } from "./table.ts";
import type { AreaVertex, Topology } from "./topology.ts";

type AreaEdge = Edge<Node, NodeLink>;

/** The shortest-path tree of one area (RFC 2328 §16.1). */
export class AreaTree {
  readonly routers = new Map<number, RouterRoute>();
  /** TransitCapability: a virtual link crosses the area. */
  readonly carriesTransit: boolean;
  private readonly paths: ShortestPaths<Node, NodeLink> | undefined;
  private readonly hops: Map<AreaVertex, NextHops>;
  private readonly interfaces = new Map<number, Interface[]>();

  constructor(
    private readonly area: Area,
    readonly topology: Topology,
  ) {
    const { version, routerId } = area.ospf;
    for (const iface of area.interfaces.filter(({ attachment }) => attachment && !attachment.passive)) {
      this.interfaces.set(version.linkData(iface), [...(this.interfaces.get(version.linkData(iface)) ?? []), iface]);
    }
    const root = this.topology.byKey.get(routerId);
    // MinLSInterval can hold our router-LSA back, but we know at once when one of its links has failed.
    this.paths =
      root && shortestPaths(this.topology, root, (edge) => edge.from !== root || this.resolve(edge).length > 0);
    this.hops = this.paths ? firstHops(this.paths, (out, across) => this.resolve(out, across)) : new Map();
    this.carriesTransit = this.paths?.order.some(({ node }) => node.flags & RouterFlag.virtual) ?? false;
    for (const [vertex, hops] of this.hops) {
      const { routerId: id, flags } = vertex.node;
      if (!vertex.isNetwork)
        this.routers.set(id, { kind: "intra-area", area, cost: this.distanceTo(vertex), nextHops: hops, flags });
    }
  }

  /** Step 4 and the second stage. */
  *addRoutes(table: RoutingTable): Steps {
    const { area } = this;
    const routers = table.routersIn(area);
    for (const [id, route] of this.routers)
      if (route.flags & (RouterFlag.border | RouterFlag.external)) routers.set(id, route);
    const own = this.ownHops();
    yield* inSteps(this.paths?.order ?? [], (vertex) => {
      for (const { prefix, cost } of vertex.node.prefixes) {
        const hops = vertex === this.paths?.order[0] ? own.get(prefix) : this.hops.get(vertex);
        if (hops)
          offerRoute(table.networks, prefix, {
            kind: "intra-area",
            area,
            cost: this.distanceTo(vertex) + cost,
            nextHops: hops,
          });
      }
    });
  }

  /** The address of the router's interface that points back along the tree. */
  addressFacingUs(routerId: number): Address | undefined {
    const vertex = this.topology.byKey.get(routerId);
    const parent = vertex && this.paths?.parentsOf(vertex)[0]?.from;
    const local = vertex?.outgoing.find(({ to }) => to === parent)?.label.local;
    // An unnumbered link has an interface index there, so the router id is the best guess.
    return local !== undefined && local < 2 ** 24 ? routerId : local;
  }

  /** The next hops of a path that begins with these edges (§16.1.1). */
  resolve(out: AreaEdge, across?: AreaEdge): NextHop[] {
    const { version } = this.area.ospf;
    const named = this.interfaces.get(out.label.local) ?? [];
    // Where tunnels share their local address, the cost tells them apart.
    const exact = named.filter(({ transitCost }) => transitCost === out.cost);
    return (named.length > 1 && exact.length > 0 ? exact : named).flatMap((iface): readonly NextHop[] => {
      const link = iface.attachment?.link;
      if (!link || (out.label.kind === "virtual") !== (iface.virtual !== undefined)) return [];
      if (out.label.kind !== "transit") {
        const neighbor = iface.adjacentNeighbors().find(({ id }) => id === out.label.target);
        return neighbor ? (iface.virtual?.path?.nextHops ?? [hopVia(link, neighbor.address)]) : [];
      }
      if (!across) return [{ ifindex: link.index }];
      const back = across.to.outgoing.filter(({ to }) => to === across.from);
      const gateways = back.map(({ label }) => version.gatewayOn(iface, across.to.node.routerId, label));
      return gateways.flatMap((gateway) => (gateway === undefined ? [] : [hopVia(link, gateway)]));
    });
  }

  private distanceTo(vertex: AreaVertex): number {
    return this.paths?.distanceTo(vertex) ?? Number.POSITIVE_INFINITY;
  }

  private ownHops(): Map<Prefix, NextHops> {
    const hops = new Map<Prefix, NextHops>();
    for (const { attachment, config, virtual } of this.area.interfaces) {
      if (!attachment || virtual) continue;
      const direct = nextHops([{ ifindex: attachment.link.index }]);
      for (const { address, network } of advertisedAddresses(this.area.ospf, config, attachment.link))
        hops.set(network, direct).set(hostPrefix(address), direct);
    }
    return hops;
  }
}
