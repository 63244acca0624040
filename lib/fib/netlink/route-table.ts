import { Listeners } from "../../net/listeners.ts";
import { formatPrefix, type Prefix, prefixFamily } from "../../net/prefix.ts";
import type { Cancel } from "../../time/clock.ts";
import type { Steps } from "../../time/job.ts";
import type { NextHops } from "../next-hops.ts";
import type { Change, RouteOwner, RouteTable } from "../table.ts";
import { ignoringPort } from "./filters.ts";
import { Flag, MessageType } from "./message.ts";
import { encodeRoute } from "./route.ts";
import { readRoutes, watchRoutes } from "./route-watch.ts";
import { type Monitor, Netlink, type Request } from "./socket.ts";

/** The kernel's routes with one owner's table, protocol number and metric. */
export class KernelRouteTable implements RouteTable {
  private readonly writer = new Netlink();
  private readonly reader = new Netlink();
  private readonly monitor: Monitor;
  private readonly disturbances = new Listeners();
  /** Prefixes where another owner has a route with our metric. The kernel's replace cannot tell the two apart. */
  private readonly contested = new Set<Prefix>();
  /** Prefixes where another owner's route was written over ours. */
  private readonly usurped = new Set<Prefix>();

  constructor(private readonly owner: RouteOwner) {
    this.monitor = watchRoutes(owner, {
      filter: ignoringPort(this.writer.port),
      uncertain: () => this.disturbances.notify(),
      changed: (route, { type, flags }) => {
        if (route.metric !== owner.metric) return;
        if (route.protocol !== owner.protocol && type === MessageType.newRoute) {
          if (flags & Flag.replace && !this.contested.has(route.prefix)) this.usurped.add(route.prefix);
          this.contested.add(route.prefix);
        }
        this.disturbances.notify();
      },
    });
  }

  *read(found: (prefix: Prefix, hops: NextHops) => void): Steps {
    const vacated = new Set(this.contested);
    yield* readRoutes(this.reader, this.owner, ({ prefix, protocol, metric, nextHops }) => {
      if (metric !== this.owner.metric) return;
      if (protocol === this.owner.protocol) {
        found(prefix, nextHops);
      } else {
        this.contested.add(prefix);
        vacated.delete(prefix);
      }
    });
    for (const prefix of vacated) {
      this.contested.delete(prefix);
      this.usurped.delete(prefix);
    }
  }

  write(changes: readonly Change<Prefix, NextHops>[]): Map<Prefix, string> {
    const requests = changes.flatMap((change) => this.requestsFor(change));
    const refusals = new Map<Prefix, string>();
    for (const [index, error] of this.writer.send(requests)) {
      const request = requests[index];
      const alreadyGone = error.code === "ESRCH" && request?.type === MessageType.deleteRoute;
      if (request && !alreadyGone) refusals.set(request.prefix, error.message.replace(/^.*?: /, "the kernel says "));
    }
    return refusals;
  }

  onDisturbance(listener: () => void): Cancel {
    return this.disturbances.add(listener);
  }

  describe(prefix: Prefix): string {
    return `the route to ${formatPrefix(prefix)}`;
  }

  close(): void {
    this.monitor.close();
    this.writer.close();
    this.reader.close();
  }

  private requestsFor({ key: prefix, value, previous }: Change<Prefix, NextHops>): (Request & { prefix: Prefix })[] {
    const request = (type: number, flags: number, hops?: NextHops): Request & { prefix: Prefix } => ({
      prefix,
      type,
      flags,
      parts: encodeRoute(this.owner, prefix, hops),
    });
    if (!value) return [request(MessageType.deleteRoute, 0)];
    if (!this.contested.has(prefix)) return [request(MessageType.newRoute, Flag.create | Flag.replace, value)];
    if (prefixFamily(prefix) === 6) {
      // IPv6 would merge the two into one multipath route, so ours only takes back a place that it had.
      const wasOurs = this.usurped.delete(prefix);
      if (wasOurs) this.contested.delete(prefix);
      return [request(MessageType.newRoute, Flag.create | (wasOurs ? Flag.replace : Flag.exclusive), value)];
    }
    // IPv4 puts a plain addition in front of its equals. The old route goes only when the new one is in.
    const add = request(MessageType.newRoute, Flag.create, value);
    return previous ? [add, request(MessageType.deleteRoute, 0, previous)] : [add];
  }
}
