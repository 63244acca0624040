import { readFileSync } from "node:fs";
import type { CommonSettings } from "../daemon/config/common.ts";
import { subscribe } from "../daemon/control/subscribe.ts";
import type { Host } from "../daemon/host.ts";
import type { Log } from "../daemon/log.ts";
import { KernelLinks } from "../fib/netlink/links.ts";
import { KernelRouteFeed } from "../fib/netlink/route-feed.ts";
import { KernelRouteTable } from "../fib/netlink/route-table.ts";
import { systemClock } from "./clock.ts";
import { RawIpSocket } from "./ip-socket.ts";
import { DirectoryStore } from "./store.ts";

export function linuxHost({ stateDir, runDir }: CommonSettings, log: Log): Host {
  return {
    clock: systemClock,
    bootId: readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim(),
    log,
    store: new DirectoryStore(stateDir),
    links: new KernelLinks(systemClock),
    random: Math.random,
    openRouteTable: (owner) => new KernelRouteTable(owner),
    followRoutes: (selection) => new KernelRouteFeed(systemClock, selection),
    subscribe: (daemon, feed, subscriber) => subscribe(runDir, daemon, feed, subscriber),
    openIpSocket: (options) => new RawIpSocket(options, log),
  };
}
