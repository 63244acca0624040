import { isDeepStrictEqual } from "node:util";
import { type Scalar, scalar } from "../daemon/config/values.ts";
import type { Host } from "../daemon/host.ts";
import type { NextHops } from "../fib/next-hops.ts";
import type { KernelRoute, RouteFeed, RouteOwner } from "../fib/table.ts";
import { isHostLocal, isLinkLocal, isMulticast } from "../net/address.ts";
import { connectedNetworks } from "../net/link.ts";
import { type Prefix, prefixAddress, prefixFamily, prefixLength } from "../net/prefix.ts";
import { type FilterRule, prefixFilter } from "./prefix-filter.ts";

/** `ip route add` marks its routes "boot" (3) and network managers "static" (4). FRR's staticd uses 196. */
const PROTOCOLS = { static: [3, 4, 196], ospf: [188], isis: [187], bgp: [186] } as const;

export type Source = "connected" | keyof typeof PROTOCOLS | number;

const SOURCE_NAMES = ["connected", ...Object.keys(PROTOCOLS)];

export const routeSource = (): Scalar<Source> =>
  scalar(
    `${SOURCE_NAMES.join(", ")}, or a kernel protocol number`,
    { anyOf: [{ enum: SOURCE_NAMES }, { type: "integer", minimum: 1, maximum: 255 }] },
    (text) => {
      const word = text.trim().toLowerCase();
      if (SOURCE_NAMES.includes(word)) return word as Source;
      return /^[1-9]\d*$/.test(word) && Number(word) <= 255 ? Number(word) : undefined;
    },
  );

export interface RedistributionRule {
  readonly source: Source;
  readonly filter: readonly FilterRule[];
}

export interface Redistributed<Rule> {
  readonly rule: Rule;
  /** Absent for a connected network. */
  readonly nextHops: NextHops | undefined;
}

function isFrom(source: Source, route: KernelRoute): boolean {
  if (typeof source === "number") return source === route.protocol;
  return source !== "connected" && (PROTOCOLS[source] as readonly number[]).includes(route.protocol);
}

function isAdvertisable(prefix: Prefix): boolean {
  const address = prefixAddress(prefix);
  return !isHostLocal(address) && !isLinkLocal(address) && !isMulticast(address);
}

/** Which of the kernel's other routes a daemon should advertise, followed live. */
export class Redistribution<Rule extends RedistributionRule> {
  private rules: { rule: Rule; permits: (prefix: Prefix) => boolean }[] = [];
  private wantsDefault = false;
  private feed: RouteFeed | undefined;
  private connected = new Set<Prefix>();

  constructor(
    private readonly host: Pick<Host, "links" | "followRoutes">,
    private readonly owner: RouteOwner,
    private readonly changed: (prefix: Prefix) => void,
  ) {
    host.links.onChange(() => this.followLinks());
  }

  /** Reports every prefix that was or may now be redistributed. With `wantsDefault`, default routes are followed too. */
  configure(rules: readonly Rule[], wantsDefault: boolean): void {
    if (
      wantsDefault === this.wantsDefault &&
      isDeepStrictEqual(
        rules,
        this.rules.map(({ rule }) => rule),
      )
    )
      return;
    const before = [...this.prefixes()];
    this.rules = rules.map((rule) => ({ rule, permits: prefixFilter(rule.filter) }));
    this.wantsDefault = wantsDefault;
    this.feed?.close();
    const needsRoutes = wantsDefault || rules.some(({ source }) => source !== "connected");
    this.feed = needsRoutes
      ? this.host.followRoutes({
          ...this.owner,
          ignoredProtocols: [this.owner.protocol],
          accepts: (route) => this.follows(route),
        })
      : undefined;
    this.feed?.onChange(this.changed);
    this.followLinks();
    for (const prefix of [...before, ...this.prefixes()]) this.changed(prefix);
  }

  /** The first rule that takes the prefix. A default route is never redistributed: that takes a setting of its own. */
  lookup(prefix: Prefix): Redistributed<Rule> | undefined {
    if (prefixLength(prefix) === 0 || !isAdvertisable(prefix)) return undefined;
    const isConnected = this.connected.has(prefix);
    for (const route of isConnected ? [undefined] : (this.feed?.routesTo(prefix) ?? [])) {
      const match = this.rules.find(
        ({ rule, permits }) => (route ? isFrom(rule.source, route) : rule.source === "connected") && permits(prefix),
      );
      if (match) return { rule: match.rule, nextHops: route?.nextHops };
    }
    return undefined;
  }

  /** Whether another owner has this default route in the kernel. */
  hasDefault(prefix: Prefix): boolean {
    return (this.feed?.routesTo(prefix).length ?? 0) > 0;
  }

  *prefixes(): Iterable<Prefix> {
    yield* this.connected;
    if (this.feed) yield* this.feed.prefixes();
  }

  private follows(route: KernelRoute): boolean {
    if (!this.owner.families.includes(prefixFamily(route.prefix))) return false;
    if (prefixLength(route.prefix) === 0) return this.wantsDefault;
    return this.rules.some(({ rule }) => isFrom(rule.source, route));
  }

  private followLinks(): void {
    const before = this.connected;
    this.connected = new Set(this.owner.families.flatMap((family) => [...connectedNetworks(this.host.links, family)]));
    for (const prefix of before) if (!this.connected.has(prefix)) this.changed(prefix);
    for (const prefix of this.connected) if (!before.has(prefix)) this.changed(prefix);
  }
}
