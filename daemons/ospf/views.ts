import type { Summary, View } from "../../lib/daemon/protocol.ts";
import { counted } from "../../lib/daemon/text.ts";
import { DISCARD, describeNextHops } from "../../lib/fib/next-hops.ts";
import { formatAddress } from "../../lib/net/address.ts";
import { formatPrefix, type Prefix } from "../../lib/net/prefix.ts";
import type { Area } from "./area.ts";
import type { Ospf } from "./instance.ts";
import type { Interface } from "./interface.ts";
import type { Neighbor } from "./neighbor.ts";

const hex = (value: number, digits: number): string => `0x${(value >>> 0).toString(16).padStart(digits, "0")}`;

function roleOf(neighbor: Neighbor): string | undefined {
  if (!neighbor.iface.electsRouters) return undefined;
  if (neighbor.isDesignated) return "dr";
  return neighbor.isBackup ? "backup" : "dr-other";
}

function neighborRow(neighbor: Neighbor): object {
  const { iface } = neighbor;
  const address = formatAddress(neighbor.address);
  return {
    id: neighbor.name,
    state: neighbor.state,
    interface: iface.name,
    address,
    area: iface.area.name,
    role: roleOf(neighbor),
    secondsInState: Math.floor((iface.ospf.host.clock.now() - neighbor.stateSince) / 1000),
    deadIn: Math.ceil(neighbor.inactivityTimer.remaining / 1000),
    retransmissions: neighbor.retransmissions.size,
    requests: neighbor.requests.size,
    helping: neighbor.isHelped,
    problem:
      neighbor.state === "full"
        ? undefined
        : iface.drops.problems().findLast(({ source }) => source === address)?.detail,
  };
}

function interfaceRow(iface: Interface): object {
  const { attachment, config } = iface;
  const holder = (designation: number): string | undefined => {
    if (!iface.electsRouters || designation === 0) return undefined;
    return designation === iface.designation
      ? formatAddress(iface.ospf.routerId)
      : iface.neighbors.get(designation)?.name;
  };
  return {
    name: iface.name,
    state: iface.state,
    area: iface.area.name,
    type: attachment?.type ?? config.type,
    address: attachment && formatAddress(attachment.address),
    cost: iface.virtual ? iface.virtual.path?.cost : config.cost,
    neighbors: iface.neighbors.size,
    designatedRouter: holder(iface.designated),
    backupRouter: holder(iface.backup),
    authentication: config.authentication.map(({ algorithm, keyId }) =>
      algorithm === "simple" ? algorithm : `${algorithm} key ${keyId}`,
    ),
    waitingBecause: iface.whyDown,
    drops: iface.drops.counts.toJSON(),
    problems: iface.drops.problems(),
  };
}

function areaRow(area: Area): object {
  return {
    id: area.name,
    type: area.config.type,
    interfaces: area.interfaces.length,
    routers: (area.tree?.routers.size ?? 0) + 1,
    lsas: area.database.lsas.size,
    borderRouter: area.ospf.isBorderRouter,
    translator: area.config.type === "nssa" ? area.ospf.externals.translator.translates(area) : undefined,
  };
}

function* databaseRows(ospf: Ospf): Iterable<object> {
  const { version, host } = ospf;
  for (const database of ospf.databases()) {
    for (const lsa of database.lsas.values()) {
      yield {
        area: database.area?.name,
        interface: database.scope === "link" ? database.interfaces()[0]?.name : undefined,
        type: lsa.type,
        kind:
          (version.isGrace(lsa) && "grace") ||
          (version.isAvoidance(lsa) && "loop-avoidance") ||
          version.kindOf(lsa.type),
        id: formatAddress(lsa.id),
        router: formatAddress(lsa.router),
        age: lsa.age(host.clock.now()),
        sequence: hex(lsa.sequence, 8),
        checksum: hex(lsa.checksum, 4),
        body: version.explain(lsa),
      };
    }
  }
}

function* routeRows({ routing, fib, host, restart }: Ospf): Iterable<object> {
  const row = (prefix: Prefix, type: string, hops: typeof DISCARD, details: object): object => ({
    prefix: formatPrefix(prefix),
    type,
    ...details,
    nextHops: describeNextHops(hops, host.links),
    installed: fib.entries.get(prefix) === hops,
  });
  if (restart.restarting) {
    for (const [prefix, hops] of fib.entries) yield row(prefix, "stale", hops, {});
    return;
  }
  for (const [prefix, { kind, area, cost, nextHops }] of routing.table.networks)
    yield row(prefix, kind, nextHops, { area: area.name, cost });
  for (const { prefix, area, cost, advertise } of routing.table.activeRanges) {
    if (advertise && !routing.table.networks.has(prefix))
      yield row(prefix, "discard", DISCARD, { area: area.name, cost });
  }
  for (const prefix of routing.externalLsas.prefixes()) {
    const route = routing.externalRouteTo(prefix);
    if (!route) continue;
    const { metricType, metric, tag } = route.external;
    const { area } = route.lsa.database;
    yield row(prefix, `${area ? "nssa" : "external"}-${metricType}`, route.nextHops, {
      area: area?.name,
      cost: route.cost,
      metric,
      tag,
    });
  }
}

export const viewsOf = (ospf: Ospf): Record<string, View> => ({
  neighbors: () => ospf.neighbors().map(neighborRow),
  interfaces: () => ospf.interfaces.map(interfaceRow),
  areas: () => [...ospf.areas.values()].map(areaRow),
  database: () => databaseRows(ospf),
  routes: () => routeRows(ospf),
  restart: () => ({ ...ospf.restart.manager.view(), ...ospf.helper.manager.view(), ...ospf.avoidance.view() }),
  topology: () => ospf.avoidance.topologies(),
});

export function summaryOf(ospf: Ospf): Summary {
  const neighbors = ospf.neighbors();
  const loading = neighbors.some(({ isSynchronizing }) => isSynchronizing);
  const settled = ({ state, isHelped }: Neighbor): boolean => state === "full" || state === "2-way" || isHelped;
  const notes = [
    ospf.capacity.overloaded && ospf.capacity.alarm,
    ospf.drained && "Drained: transit traffic goes elsewhere until `hitless undrain`.",
    ospf.helper.manager.count > 0 && `Helping ${counted(ospf.helper.manager.count, "neighbor")} restart.`,
    loading && `Loading the database: ${counted(ospf.capacity.size, "LSA")} so far.`,
    ...ospf.fib.progress,
    ...ospf.interfaces.flatMap(({ name, whyDown, drops }) => [
      whyDown !== undefined && `${name} is waiting: ${whyDown}.`,
      ...drops
        .problems()
        .slice(-1)
        .map(({ source, detail }) => `${name} refuses ${source}: ${detail}.`),
    ]),
  ];
  return {
    restarting: ospf.restart.restarting,
    neighbors: { up: neighbors.filter(settled).length, total: neighbors.length },
    routes: ospf.fib.entries.size,
    notes: notes.filter((note) => note !== false),
  };
}
