import { Listeners } from "../../net/listeners.ts";
import { type Prefix, prefixFamily } from "../../net/prefix.ts";
import { type Cancel, type Clock, Timer } from "../../time/clock.ts";
import { inSteps, Job, runToEnd, type Steps } from "../../time/job.ts";
import { LargeMap } from "../../time/large-map.ts";
import { sameNextHops } from "../next-hops.ts";
import { isSelected, type KernelRoute, type RouteFeed, type RouteSelection } from "../table.ts";
import { ignoringProtocols } from "./filters.ts";
import { Flag, type Message, MessageType } from "./message.ts";
import { readRoutes, watchRoutes } from "./route-watch.ts";
import { type Monitor, Netlink } from "./socket.ts";

const REREAD_DELAY = 20;

const byMetric = (a: KernelRoute, b: KernelRoute): number => a.metric - b.metric;

const sameRoute = (a: KernelRoute, b: KernelRoute | undefined): boolean =>
  a.metric === b?.metric && a.protocol === b.protocol && sameNextHops(a.nextHops, b.nextHops);

export class KernelRouteFeed implements RouteFeed {
  private readonly routes = new LargeMap<Prefix, readonly KernelRoute[]>();
  private readonly listeners = new Listeners<[Prefix]>();
  private readonly netlink = new Netlink();
  private readonly monitor: Monitor;
  private readonly rereading: Job;
  private readonly rereadTimer: Timer;
  /** What a reading in progress may have seen too early. */
  private changedMeanwhile: Set<Prefix> | undefined;

  constructor(
    clock: Clock,
    private readonly selection: RouteSelection,
  ) {
    this.rereading = new Job(clock, () => this.reread());
    this.rereadTimer = new Timer(clock, () => this.rereading.request());
    this.monitor = watchRoutes(selection, {
      filter: ignoringProtocols(selection.ignoredProtocols ?? []),
      changed: (route, message) => this.apply(route, message),
      uncertain: () => this.rereadTimer.within(REREAD_DELAY),
    });
    runToEnd(this.reread());
  }

  prefixes(): Iterable<Prefix> {
    return this.routes.keys();
  }

  routesTo(prefix: Prefix): readonly KernelRoute[] {
    return this.routes.get(prefix) ?? [];
  }

  onChange(listener: (prefix: Prefix) => void): Cancel {
    return this.listeners.add(listener);
  }

  close(): void {
    this.rereading.cancel();
    this.rereadTimer.stop();
    this.monitor.close();
    this.netlink.close();
  }

  private apply(route: KernelRoute, { type, flags }: Message): void {
    const known = this.routesTo(route.prefix);
    const accepted = isSelected(this.selection, route);
    if (!accepted && known.length === 0) return;
    const equals = known.filter(({ metric }) => metric === route.metric);
    const others = known.filter(({ metric }) => metric !== route.metric);
    const added = type === MessageType.newRoute;
    // A message does not say which of several equals it means, and IPv6 reports a multipath route hop by hop.
    const ambiguous = added
      ? equals.length > (flags & Flag.replace ? 1 : 0)
      : equals.some((equal) => !sameRoute(equal, route));
    const partial = prefixFamily(route.prefix) === 6 && flags & Flag.append;
    if (ambiguous || partial || this.changedMeanwhile) this.rereadTimer.within(REREAD_DELAY);
    if (ambiguous) return;
    this.changedMeanwhile?.add(route.prefix);
    this.update(route.prefix, added && accepted ? [...others, route] : others);
  }

  private update(prefix: Prefix, routes: KernelRoute[]): void {
    const known = this.routesTo(prefix);
    if (routes.length > 1) routes.sort(byMetric);
    if (known.length === routes.length && known.every((route, index) => sameRoute(route, routes[index]))) return;
    if (routes.length > 0) this.routes.set(prefix, routes);
    else this.routes.delete(prefix);
    this.listeners.notify(prefix);
  }

  private *reread(): Steps {
    const found = new LargeMap<Prefix, KernelRoute[]>();
    const changed = new Set<Prefix>();
    const take = (prefix: Prefix): void => {
      if (!changed.has(prefix)) this.update(prefix, found.get(prefix) ?? []);
    };
    this.changedMeanwhile = changed;
    yield* readRoutes(this.netlink, this.selection, (route) => {
      if (isSelected(this.selection, route)) found.set(route.prefix, found.get(route.prefix)?.concat(route) ?? [route]);
    });
    yield* inSteps(this.routes.keys(), take);
    yield* inSteps(found.keys(), (prefix) => this.routes.has(prefix) || take(prefix));
    this.changedMeanwhile = undefined;
  }
}
