import { FIRST_LSP_ID, formatArea, formatId, LAST_LSP_ID, systemOf } from "../../lib/codec/isis/ids.ts";
import { LspFlag } from "../../lib/codec/isis/pdu.ts";
import type { Summary, View } from "../../lib/daemon/protocol.ts";
import { counted } from "../../lib/daemon/text.ts";
import { describeNextHops } from "../../lib/fib/next-hops.ts";
import { formatAddress } from "../../lib/net/address.ts";
import { formatMac } from "../../lib/net/llc-socket.ts";
import { formatPrefix } from "../../lib/net/prefix.ts";
import type { Adjacency } from "./adjacency.ts";
import { describeKey } from "./authentication.ts";
import type { Circuit } from "./circuit.ts";
import { nameOfLevels } from "./config.ts";
import type { Isis } from "./instance.ts";
import { Lan } from "./lan.ts";
import type { Level } from "./level.ts";
import type { Lsp } from "./lsp.ts";
import { whyOverloaded } from "./origination/describe.ts";
import { patchRows, topologies } from "./restart/avoidance.ts";
import type { Route } from "./routing/table.ts";

function neighborRow(adjacency: Adjacency): object {
  const { circuit, traits, levels, system } = adjacency;
  const { isis } = circuit;
  const mac = formatMac(adjacency.mac);
  return {
    id: adjacency.name,
    hostname: levels.map((level) => isis.levels.get(level)?.hostnameOf(system)).find(Boolean),
    state: adjacency.state,
    interface: circuit.name,
    level: nameOfLevels(levels),
    mac,
    addresses: [...traits.ipv4Addresses, ...traits.ipv6Addresses].map(formatAddress),
    secondsInState: Math.floor((isis.host.clock.now() - adjacency.stateSince) / 1000),
    deadIn: Math.ceil(adjacency.holdTimer.remaining / 1000),
    restartCapable: traits.signalsRestart,
    helping: isis.helper.manager.isHelping(adjacency),
    suppressed: adjacency.suppressed,
    problem: adjacency.isUp ? undefined : circuit.drops.problems().findLast(({ source }) => source === mac)?.detail,
  };
}

function interfaceRow(circuit: Circuit): object {
  const { config, channels, link, drops } = circuit;
  const designated = channels.flatMap((lan) =>
    lan instanceof Lan && lan.lanId ? [[`level${lan.level}`, formatId(lan.lanId)]] : [],
  );
  const activity = channels.length > 0 ? "up" : "passive";
  return {
    name: circuit.name,
    state: link ? activity : "down",
    type: config.type,
    level: nameOfLevels(circuit.levels),
    metric: circuit.metric,
    neighbors: channels.reduce((sum, { adjacencies }) => sum + adjacencies.size, 0),
    lanIds: designated.length > 0 ? Object.fromEntries(designated) : undefined,
    authentication: config.authentication.map(describeKey),
    waitingBecause: circuit.whyDown,
    drops: drops.counts.toJSON(),
    problems: drops.problems(),
  };
}

function lspRow(level: Level, lsp: Lsp): object {
  const { areas, neighbors, prefixes, others } = lsp.content;
  return {
    level: level.number,
    id: formatId(lsp.id),
    hostname: level.hostnameOf(systemOf(lsp.id)),
    sequence: `0x${lsp.sequence.toString(16).padStart(8, "0")}`,
    checksum: `0x${lsp.checksum.toString(16).padStart(4, "0")}`,
    lifetime: lsp.lifetime(level.isis.host.clock.now()),
    length: lsp.bytes.length,
    attached: (lsp.flags & LspFlag.attached) !== 0,
    overload: (lsp.flags & LspFlag.overload) !== 0,
    body: {
      areas: areas.map(formatArea),
      neighbors: neighbors.map(({ node, metric }) => ({ id: formatId(node), metric })),
      prefixes: prefixes.map((reach) => ({ ...reach, prefix: formatPrefix(reach.prefix) })),
      otherTlvs: others.map(({ type }) => type),
    },
  };
}

function* databaseRows({ levels }: Isis): Iterable<object> {
  for (const level of levels.values())
    for (const lsp of level.database.between(FIRST_LSP_ID, LAST_LSP_ID)) yield lspRow(level, lsp);
}

function typeOf({ attached, down, level }: Route): string {
  if (attached) return "attached";
  return down ? "leaked" : `level-${level}`;
}

function* routeRows({ routing, fib, host, restart }: Isis): Iterable<object> {
  if (restart.restarting) {
    for (const [prefix, hops] of fib.entries)
      yield {
        prefix: formatPrefix(prefix),
        type: "stale",
        nextHops: describeNextHops(hops, host.links),
        installed: true,
      };
    return;
  }
  for (const [prefix, route] of routing.table) {
    yield {
      prefix: formatPrefix(prefix),
      type: typeOf(route),
      cost: route.cost,
      nextHops: describeNextHops(route.nextHops, host.links),
      installed: fib.entries.get(prefix) === route.nextHops,
    };
  }
}

export const viewsOf = (isis: Isis): Record<string, View> => ({
  neighbors: () => isis.adjacencies().map(neighborRow),
  interfaces: () => isis.circuits.map(interfaceRow),
  database: () => databaseRows(isis),
  routes: () => routeRows(isis),
  topology: () => topologies(isis),
  restart: () => ({
    ...isis.restart.manager.view(),
    waitingFor: isis.restart.waitingFor(),
    ...isis.helper.manager.view(),
    ...isis.avoidance.view(patchRows(isis)),
  }),
});

function levelNotes(level: Level): (string | undefined | false)[] {
  const [overload, obstacle] = [whyOverloaded(level), level.synchronization?.obstacle()];
  return [
    level.originator.alarm,
    level.isFull && `The level-${level.number} database is full, and further LSPs are refused. Raise max-lsps.`,
    obstacle && `Level ${level.number} is waiting for ${obstacle}, with ${counted(level.database.size, "LSP")} so far.`,
    overload && !level.isis.held && `The overload bit is set at level ${level.number} (${overload}).`,
  ];
}

export function summaryOf(isis: Isis): Summary {
  const adjacencies = isis.adjacencies();
  const helped = isis.helper.manager.count;
  const notes = [
    ...[...isis.levels.values()].flatMap(levelNotes),
    helped > 0 && `Helping ${counted(helped, "neighbor")} restart.`,
    ...isis.fib.progress,
    ...isis.circuits.flatMap(({ name, whyDown, drops }) => {
      const problem = drops.problems().at(-1);
      return [
        whyDown && `${name} is waiting: ${whyDown}.`,
        problem && `${name} refuses ${problem.source}: ${problem.detail}.`,
      ];
    }),
  ];
  return {
    restarting: isis.restart.restarting,
    neighbors: { up: adjacencies.filter(({ isUp }) => isUp).length, total: adjacencies.length },
    routes: isis.fib.entries.size,
    notes: notes.filter((note) => typeof note === "string"),
  };
}
