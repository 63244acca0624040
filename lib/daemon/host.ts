import type { RouteFeed, RouteOwner, RouteSelection, RouteTable } from "../fib/table.ts";
import type { IpSocket, IpSocketOptions } from "../net/ip-socket.ts";
import type { Links } from "../net/link.ts";
import type { Cancel, Clock } from "../time/clock.ts";
import type { Subscriber } from "./feed.ts";
import type { Log } from "./log.ts";

/** Named texts that outlive the process. A write is atomic. Either call throws when the medium fails. */
export interface Store {
  read(name: string): string | undefined;
  write(name: string, contents: string): void;
}

/** Everything that protocol code may touch. Production passes the real machine, and the simulator a virtual one. */
export interface Host {
  readonly clock: Clock;
  /** Differs after a reboot, when forwarding state and the clock's zero are both gone. */
  readonly bootId: string;
  readonly log: Log;
  readonly store: Store;
  readonly links: Links;
  /** From 0 up to, but not including, 1. */
  random(): number;
  openRouteTable(owner: RouteOwner): RouteTable;
  followRoutes(selection: RouteSelection): RouteFeed;
  openIpSocket(options: IpSocketOptions): IpSocket;
  subscribe(daemon: string, feed: string, subscriber: Subscriber): Cancel;
}
