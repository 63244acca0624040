import { DISCARD, type NextHop } from "../../lib/fib/next-hops.ts";
import type { RouteFeed } from "../../lib/fib/table.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import { connectedNetworks } from "../../lib/net/link.ts";
import { holdsAddress, longestMatch, type Prefix } from "../../lib/net/prefix.ts";
import { prefixFilter } from "../../lib/policy/prefix-filter.ts";
import type { Fec } from "./fec.ts";
import type { Ldp } from "./instance.ts";

/** The kernel's routes, from whichever IGP, as the source of FECs. */
export class Routes {
  private feed: RouteFeed | undefined;
  private ignored = "";
  private connected = new Set<Prefix>();
  private permits: (prefix: Prefix) => boolean = () => true;
  private transportAddresses: readonly Ipv4[] = [];
  /** The routes that the sessions with link neighbors take. */
  private sessionRoutes = new Set<Prefix | undefined>();

  constructor(private readonly ldp: Ldp) {}

  reconfigure(): void {
    const { host, config, bindings } = this.ldp;
    const ignored = [config.kernel.protocol, ...config.ignoredProtocols];
    this.permits = prefixFilter(config.filter);
    if (ignored.join() !== this.ignored) {
      this.ignored = ignored.join();
      this.feed?.close();
      this.feed = host.followRoutes({
        families: [4],
        table: config.kernel.table,
        ignoredProtocols: ignored,
        accepts: ({ nextHops }) => nextHops.every(({ label }) => label === undefined),
      });
      this.feed.onChange((prefix) => this.routeChanged(prefix));
    }
    bindings.touchAll();
    // A wider filter may let in more. At start there is nobody yet to keep waiting.
    if (bindings.fecs.size === 0) for (const prefix of this.feed?.prefixes() ?? []) bindings.fecAt(prefix);
    else bindings.consider(this.feed?.prefixes() ?? []);
    this.linksChanged();
  }

  linksChanged(): void {
    const { host, bindings } = this.ldp;
    this.connected = connectedNetworks(host.links, 4);
    for (const prefix of this.connected) bindings.fecAt(prefix);
    this.findSessionRoutes();
    bindings.touchAll();
  }

  /** Takes note of the neighbors on our links, by their transport addresses. */
  setNeighbors(transportAddresses: readonly Ipv4[]): void {
    this.transportAddresses = transportAddresses;
    this.findSessionRoutes();
  }

  /** Such a prefix gets no label route, so that TTL checks hold and no session depends on a label. */
  leadsToNeighbor({ prefix }: Fec): boolean {
    return this.sessionRoutes.has(prefix);
  }

  reaches(address: Ipv4): boolean {
    return this.routeTo(address) !== undefined;
  }

  /** Brings a FEC's route up to date. A prefix of our own has one with no next hop. */
  refresh(fec: Fec): void {
    const { prefix } = fec;
    const best = this.connected.has(prefix) ? DISCARD : this.feed?.routesTo(prefix)[0]?.nextHops;
    fec.route = best && this.permits(prefix) ? best : undefined;
    fec.isEgress = fec.route !== undefined && !fec.route.some((hop) => this.isInsideMpls(fec, hop));
  }

  close(): void {
    this.feed?.close();
  }

  /** RFC 5036 §2.6.1.2. It rests on the configuration where it can, so that a label does not change with a session. */
  private isInsideMpls(fec: Fec, hop: NextHop): boolean {
    const { ldp } = this;
    if (hop.gateway === undefined) return false;
    if (ldp.interfaceAt(hop.ifindex) || ldp.addresses.ownerOf(hop)) return true;
    return ldp.restart.preserved.labelVia(fec.merged, hop) !== undefined;
  }

  private routeChanged(prefix: Prefix): void {
    const { bindings } = this.ldp;
    bindings.touch(bindings.fecAt(prefix));
    if (this.transportAddresses.some((address) => holdsAddress(prefix, address))) this.findSessionRoutes();
  }

  private routeTo(address: Ipv4): Prefix | undefined {
    return longestMatch(address, (prefix) =>
      this.connected.has(prefix) || this.feed?.routesTo(prefix).length ? prefix : undefined,
    );
  }

  private findSessionRoutes(): void {
    const { bindings } = this.ldp;
    const before = this.sessionRoutes;
    this.sessionRoutes = new Set(this.transportAddresses.map((address) => this.routeTo(address)));
    for (const prefix of [...before, ...this.sessionRoutes]) {
      if (prefix !== undefined && before.has(prefix) !== this.sessionRoutes.has(prefix))
        bindings.touch(bindings.fecAt(prefix));
    }
  }
}
