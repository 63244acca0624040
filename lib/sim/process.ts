import type { Feed, Subscriber } from "../daemon/feed.ts";
import type { Host, Store } from "../daemon/host.ts";
import { Log, type LogSink } from "../daemon/log.ts";
import type { RouteFeed, RouteOwner, RouteSelection, RouteTable } from "../fib/table.ts";
import type { IpSocket, IpSocketOptions } from "../net/ip-socket.ts";
import type { Links } from "../net/link.ts";
import type { Cancel, Clock } from "../time/clock.ts";
import { feedsOf } from "./feeds.ts";
import type { Machine } from "./machine.ts";

/** The host of one simulated daemon. Once it is killed, nothing that the daemon does has any effect. */
export class VirtualProcess implements Host {
  alive = true;
  readonly clock: Clock;
  readonly bootId: string;
  readonly log: Log;
  readonly store: Store;
  readonly links: Links;
  private readonly resources: { close(): void }[] = [];

  constructor(
    private readonly machine: Machine,
    clock: Clock,
    readonly random: () => number,
    sink: LogSink,
  ) {
    this.bootId = `boot ${machine.boots}`;
    this.clock = {
      now: () => clock.now(),
      wall: () => clock.wall(),
      after: (delay, callback) => clock.after(delay, () => this.alive && callback()),
    };
    this.log = new Log(clock, sink);
    this.store = {
      read: (name) => machine.files.get(name),
      write: (name, contents) => {
        if (machine.diskFull) throw new Error("ENOSPC: no space left on device");
        if (this.alive) machine.files.set(name, contents);
      },
    };
    this.links = {
      all: () => machine.ports.map((port) => port.link),
      named: (name) => machine.ports.find((port) => port.link.name === name)?.link,
      onChange: (listener) => this.hold({ close: machine.linkChanges.add(() => this.clock.after(1, listener)) }).close,
    };
  }

  openRouteTable(owner: RouteOwner): RouteTable {
    const table = this.hold(this.machine.kernel.openTable(owner, this.clock));
    return { ...table, write: (changes) => (this.alive ? table.write(changes) : new Map()) };
  }

  followRoutes(selection: RouteSelection): RouteFeed {
    return this.hold(this.machine.kernel.openFeed(selection, this.clock));
  }

  openIpSocket(options: IpSocketOptions): IpSocket {
    return this.hold(this.machine.openIpSocket(options));
  }

  /** Lets the machine's other daemons subscribe to these, for as long as this process lives. */
  publish(daemon: string, feeds: Readonly<Record<string, Feed>> = {}): void {
    this.hold({ close: feedsOf(this.machine).publish(daemon, feeds) });
  }

  subscribe(daemon: string, feed: string, subscriber: Subscriber): Cancel {
    return this.hold({ close: feedsOf(this.machine).subscribe(this.clock, daemon, feed, subscriber) }).close;
  }

  kill(): void {
    this.alive = false;
    for (const resource of this.resources.splice(0)) resource.close();
  }

  /** Has the resource closed when the process dies. */
  hold<Resource extends { close(): void }>(resource: Resource): Resource {
    if (this.alive) this.resources.push(resource);
    else resource.close();
    return resource;
  }
}
