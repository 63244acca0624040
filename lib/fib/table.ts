import type { Family } from "../net/address.ts";
import type { Prefix } from "../net/prefix.ts";
import type { Cancel } from "../time/clock.ts";
import type { Steps } from "../time/job.ts";
import type { NextHops } from "./next-hops.ts";

export interface Change<Key, Value> {
  readonly key: Key;
  /** Absent to remove the entry. */
  readonly value: Value | undefined;
  /** What the table is believed to hold now. */
  readonly previous: Value | undefined;
}

/** One daemon's share of a forwarding table, which outlives the daemon. */
export interface ForwardingTable<Key, Value> {
  read(found: (key: Key, value: Value) => void): Steps;
  /** Applies each change atomically, and gives the reason for each that was refused. */
  write(changes: readonly Change<Key, Value>[]): Map<Key, string>;
  /** Calls back whenever the entries may have changed by another hand. */
  onDisturbance(listener: () => void): Cancel;
  describe(key: Key): string;
  close(): void;
}

export type RouteTable = ForwardingTable<Prefix, NextHops>;

/** What marks a kernel route as one daemon's. */
export interface RouteOwner {
  readonly families: readonly Family[];
  readonly table: number;
  readonly protocol: number;
  readonly metric: number;
}

export interface KernelRoute {
  readonly prefix: Prefix;
  readonly table: number;
  readonly protocol: number;
  readonly metric: number;
  readonly nextHops: NextHops;
}

export interface RouteSelection {
  readonly families: readonly Family[];
  readonly table: number;
  /** Their routes are passed over unread, so a large table of them costs next to nothing. */
  readonly ignoredProtocols?: readonly number[];
  readonly accepts?: (route: KernelRoute) => boolean;
}

export const isSelected = ({ ignoredProtocols, accepts }: RouteSelection, route: KernelRoute): boolean =>
  !ignoredProtocols?.includes(route.protocol) && (accepts?.(route) ?? true);

/** Other owners' routes, followed live. It is complete from the moment it is opened. */
export interface RouteFeed {
  prefixes(): Iterable<Prefix>;
  /** Lowest metric first. */
  routesTo(prefix: Prefix): readonly KernelRoute[];
  onChange(listener: (prefix: Prefix) => void): Cancel;
  close(): void;
}
