/** A router's addresses, routes and labels: saved, and put into another network namespace. */
import { closeSync, statSync } from "node:fs";
import type { ConfigFile } from "../../lib/daemon/config/common.ts";
import type { Log } from "../../lib/daemon/log.ts";
import { settingsOf } from "../../lib/daemon/protocol.ts";
import { addAddress, setLinkUp } from "../../lib/fib/netlink/configure.ts";
import { readLinks } from "../../lib/fib/netlink/links.ts";
import { KernelRouteTable } from "../../lib/fib/netlink/route-table.ts";
import { readRoutes } from "../../lib/fib/netlink/route-watch.ts";
import { Netlink } from "../../lib/fib/netlink/socket.ts";
import { type NextHop, type NextHops, nextHops } from "../../lib/fib/next-hops.ts";
import type { ForwardingTable } from "../../lib/fib/table.ts";
import { FibWriter } from "../../lib/fib/writer.ts";
import { systemClock as clock } from "../../lib/io/clock.ts";
import { AF, must, SOCK, SOL_SOCKET, sys } from "../../lib/io/syscalls.ts";
import { isHostLocal } from "../../lib/net/address.ts";
import type { Link, LinkAddress } from "../../lib/net/link.ts";
import { runToEnd } from "../../lib/time/job.ts";
import { daemonsIn } from "../config.ts";
import { openTablesOf } from "../mpls.ts";
import type { NetworkImage } from "./image.ts";

const SO_NETNS_COOKIE = 71;
const MAIN_TABLE = 254;
/** Connected routes, and those from router advertisements. */
const KERNEL_PROTOCOLS = [2, 9];

type Entries = NetworkImage["otherRoutes"][number]["entries"];

function withNetlink<T>(use: (netlink: Netlink) => T): T {
  const netlink = new Netlink();
  try {
    return use(netlink);
  } finally {
    netlink.close();
  }
}

export const presentLinks = (): Link[] => withNetlink(readLinks);

/** The inode alone, which is all that older kernels have, is used again once its namespace has gone. */
export function namespaceIdentity(): string {
  const [fd, cookie] = [must("open a socket", sys.socket(AF.inet, SOCK.datagram, 0)), Buffer.alloc(8)];
  sys.getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, cookie);
  closeSync(fd);
  return `${statSync("/proc/self/ns/net").ino} ${cookie.readBigUInt64LE()}`;
}

function interfacesNamedIn(value: unknown): unknown[] {
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) =>
    key === "interfaces" && Array.isArray(inner) ? inner.map(({ name }) => name) : interfacesNamedIn(inner),
  );
}

function entriesOf<Key extends number | string>(table: ForwardingTable<Key, NextHops> | undefined): Entries {
  const entries: Entries = [];
  if (table) runToEnd(table.read((key, hops) => entries.push([key, [...hops]])));
  table?.close();
  return entries;
}

function otherRoutesOf(file: ConfigFile): NetworkImage["otherRoutes"] {
  const owners = daemonsIn(file).map((daemon) => daemon.routeOwner(settingsOf(daemon, file).section));
  const ignored = [...KERNEL_PROTOCOLS, ...owners.map(({ protocol }) => protocol)];
  const groups = new Map<string, NetworkImage["otherRoutes"][number]>();
  for (const table of new Set([MAIN_TABLE, ...owners.map((owner) => owner.table)])) {
    withNetlink((netlink) =>
      runToEnd(
        readRoutes(netlink, { families: [4, 6], table }, ({ prefix, protocol, metric, nextHops: hops }) => {
          if (ignored.includes(protocol)) return;
          const name = `${table} ${protocol} ${metric}`;
          const group = groups.get(name) ?? { table, protocol, metric, entries: [] };
          group.entries.push([prefix, [...hops]]);
          groups.set(name, group);
        }),
      ),
    );
  }
  return [...groups.values()];
}

export function saveNetwork(file: ConfigFile): NetworkImage {
  const named = interfacesNamedIn(file);
  const tables = daemonsIn(file).map((daemon) => {
    const { routes, labels } = openTablesOf(daemon, file);
    return [daemon.name, { routes: entriesOf(routes), labels: entriesOf(labels) }];
  });
  return {
    namespace: namespaceIdentity(),
    links: presentLinks()
      .filter(({ name, kind }) => kind === "loopback" || named.includes(name))
      .map(({ name, index, up, mac, addresses }) => ({ name, index, up, mac, addresses: [...addresses] })),
    tables: Object.fromEntries(tables),
    otherRoutes: otherRoutesOf(file),
  };
}

/** Why the router cannot move into this namespace, if it cannot. */
export function refusalToMove({ links }: NetworkImage): string | undefined {
  const present = presentLinks();
  for (const { name, mac } of links) {
    const link = present.find((other) => other.name === name);
    if (!link) return `it is for a router with an interface ${name}, and this network namespace has none`;
    if (link.mac !== mac) return `its ${name} has the MAC address ${mac}, and ours has ${link.mac}`;
  }
  return undefined;
}

export function restoreAddresses({ links }: NetworkImage): void {
  const present = presentLinks();
  withNetlink((netlink) => {
    const requests = links.flatMap(({ name, up, addresses }) => {
      const { index } = present.find((link) => link.name === name) as Link;
      const own = (addresses as LinkAddress[]).filter(({ address }) => !isHostLocal(address));
      return [...(up ? [setLinkUp(index)] : []), ...own.map((address) => addAddress(index, address))];
    });
    const error = [...netlink.send(requests).values()].find(({ code }) => code !== "EEXIST");
    if (error) throw error;
  });
}

/** Refills each daemon's table that is empty, as after a move or with a new switch. A move brings the other routes too. */
export function restoreTables(network: NetworkImage, file: ConfigFile, hasMoved: boolean, log: Log): void {
  const present = presentLinks();
  const indexes = new Map(
    network.links.map(({ name, index }) => [index, present.find((link) => link.name === name)?.index]),
  );
  const translate = (hop: NextHop): NextHop[] => {
    const ifindex = indexes.get(hop.ifindex);
    return ifindex === undefined ? [] : [{ ...hop, ifindex }];
  };
  const refill = <Key extends number | string>(
    table: ForwardingTable<Key, NextHops> | undefined,
    entries: Entries = [],
    always = false,
  ): void => {
    if (!table) return;
    const fib = new FibWriter({ clock, log }, table);
    for (const [key, saved] of always || fib.entries.size === 0 ? entries : []) {
      const hops = saved.flatMap(translate);
      if (!fib.entries.has(key as Key) && (hops.length > 0 || saved.length === 0)) fib.set(key as Key, nextHops(hops));
    }
    fib.flush();
    fib.close();
  };
  for (const { entries, ...owner } of hasMoved ? network.otherRoutes : [])
    refill(new KernelRouteTable({ ...owner, families: [4, 6] }), entries, true);
  for (const daemon of daemonsIn(file)) {
    const { routes, labels } = openTablesOf(daemon, file);
    refill(labels, network.tables[daemon.name]?.labels);
    refill(routes, network.tables[daemon.name]?.routes);
  }
}
