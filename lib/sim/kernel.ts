import { inRange, type Label, type LabelOwner, type LabelTable } from "../fib/mpls.ts";
import type { NextHops } from "../fib/next-hops.ts";
import {
  type Change,
  isSelected,
  type KernelRoute,
  type RouteFeed,
  type RouteOwner,
  type RouteSelection,
  type RouteTable,
} from "../fib/table.ts";
import type { Address } from "../net/address.ts";
import { Listeners } from "../net/listeners.ts";
import { formatPrefix, longestMatch, type Prefix, prefixFamily } from "../net/prefix.ts";
import type { Cancel, Clock } from "../time/clock.ts";
import type { Steps } from "../time/job.ts";

type Marks = Omit<RouteOwner, "families">;

const isMarked = (route: KernelRoute, marks: Marks): boolean =>
  route.table === marks.table && route.protocol === marks.protocol && route.metric === marks.metric;

/** A machine's routes. As in Linux, they outlive whoever wrote them. */
export class VirtualKernel {
  /** Hears of each change, and of the table that it came through, if any. */
  readonly changes = new Listeners<[Prefix, NextHops | undefined, RouteTable | undefined]>();
  /** Why a route is refused, if it is. */
  refusal: (prefix: Prefix, hops: NextHops) => string | undefined = () => undefined;
  readonly labels = new Map<Label, NextHops>();
  readonly labelChanges = new Listeners<[Label, NextHops | undefined, LabelTable | undefined]>();
  labelRefusal: (label: Label, hops: NextHops) => string | undefined = () => undefined;
  /** The indexes of the links that take in labelled packets. */
  readonly labelledLinks = new Set<number>();
  private readonly routes = new Map<Prefix, KernelRoute[]>();

  all(): KernelRoute[] {
    return [...this.routes.values()].flat();
  }

  lookup(address: Address): KernelRoute | undefined {
    return longestMatch(address, (prefix) => this.routes.get(prefix)?.[0]);
  }

  set(marks: Marks, prefix: Prefix, hops: NextHops | undefined, writer?: RouteTable): void {
    const routes = (this.routes.get(prefix) ?? []).filter((route) => !isMarked(route, marks));
    if (hops)
      routes.push({ prefix, table: marks.table, protocol: marks.protocol, metric: marks.metric, nextHops: hops });
    if (routes.length > 0)
      this.routes.set(
        prefix,
        routes.sort((a, b) => a.metric - b.metric),
      );
    else this.routes.delete(prefix);
    this.changes.notify(prefix, hops, writer);
  }

  removeWhere(doomed: (route: KernelRoute) => boolean): void {
    for (const route of this.all().filter(doomed)) this.set(route, route.prefix, undefined);
  }

  setLabel(label: Label, hops: NextHops | undefined, writer?: LabelTable): void {
    if (hops) this.labels.set(label, hops);
    else this.labels.delete(label);
    this.labelChanges.notify(label, hops, writer);
  }

  /** As a reboot does. */
  clearLabels(): void {
    for (const label of this.labels.keys()) this.setLabel(label, undefined);
  }

  openLabelTable({ range }: LabelOwner, clock: Clock): LabelTable {
    const { labels } = this;
    const disturbances = new Listeners();
    const table: LabelTable = {
      *read(found: (label: Label, hops: NextHops) => void): Steps {
        for (const [label, hops] of labels) if (inRange(range, label)) found(label, hops);
        yield;
      },
      write: (changes) => {
        const refusals = new Map<Label, string>();
        for (const { key, value } of changes) {
          const reason = value && this.labelRefusal(key, value);
          if (reason) refusals.set(key, reason);
          else this.setLabel(key, value, table);
        }
        return refusals;
      },
      onDisturbance: (listener) => disturbances.add(listener),
      describe: (label) => `label ${label}`,
      close: this.labelChanges.add((_label, _hops, writer) => writer || clock.after(0, () => disturbances.notify())),
    };
    return table;
  }

  /** `clock` is the process's, so that its callbacks end with it. */
  openTable(owner: RouteOwner, clock: Clock): RouteTable {
    const kernel = this;
    const subscriptions: Cancel[] = [];
    const table: RouteTable = {
      *read(found: (prefix: Prefix, hops: NextHops) => void): Steps {
        for (const route of kernel.all()) {
          if (isMarked(route, owner) && owner.families.includes(prefixFamily(route.prefix)))
            found(route.prefix, route.nextHops);
        }
        yield;
      },
      write(changes: readonly Change<Prefix, NextHops>[]): Map<Prefix, string> {
        const refusals = new Map<Prefix, string>();
        for (const { key, value } of changes) {
          const reason = value && kernel.refusal(key, value);
          if (reason) refusals.set(key, reason);
          else kernel.set(owner, key, value, table);
        }
        return refusals;
      },
      onDisturbance(listener: () => void): Cancel {
        const cancel = kernel.changes.add((_prefix, _hops, writer) => writer || clock.after(0, listener));
        subscriptions.push(cancel);
        return cancel;
      },
      describe: (prefix) => `the route to ${formatPrefix(prefix)}`,
      close(): void {
        for (const cancel of subscriptions) cancel();
      },
    };
    return table;
  }

  openFeed(selection: RouteSelection, clock: Clock): RouteFeed {
    const listeners = new Listeners<[Prefix]>();
    const routesTo = (prefix: Prefix): KernelRoute[] =>
      (this.routes.get(prefix) ?? []).filter(
        (route) =>
          route.table === selection.table &&
          selection.families.includes(prefixFamily(prefix)) &&
          isSelected(selection, route),
      );
    return {
      prefixes: () => [...this.routes.keys()].filter((prefix) => routesTo(prefix).length > 0),
      routesTo,
      onChange: (listener) => listeners.add(listener),
      close: this.changes.add((prefix) => clock.after(0, () => listeners.notify(prefix))),
    };
  }
}
