/** What this router's LSPs should say. */
import { type NodeId, nodeIdOf } from "../../../lib/codec/isis/ids.ts";
import {
  emptyContent,
  type IpReach,
  type IsReach,
  type LspContent,
  MAX_PATH_METRIC,
} from "../../../lib/codec/isis/lsp-content.ts";
import { LspFlag } from "../../../lib/codec/isis/pdu.ts";
import { Nlpid } from "../../../lib/codec/isis/tlvs.ts";
import { type Family, unspecified } from "../../../lib/net/address.ts";
import { type Prefix, prefixOf } from "../../../lib/net/prefix.ts";
import { prefixFilter } from "../../../lib/policy/prefix-filter.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Channel } from "../channel.ts";
import { levelsOf } from "../config.ts";
import type { Isis } from "../instance.ts";
import { Lan } from "../lan.ts";
import type { Level } from "../level.ts";

export interface OwnLink extends IsReach {
  readonly channel: Channel;
}

export function ownLinks(level: Level): OwnLink[] {
  return level.channels().flatMap((channel) => {
    const node = channel.farEnd(level.number);
    return node ? [{ node, metric: channel.circuit.metric, subTlvs: "", channel }] : [];
  });
}

/** The members of each LAN whose designated router we are (ISO 10589 §7.3.8). */
export function ownPseudonodes(level: Level): Map<NodeId, IsReach[]> {
  const pseudonodes = new Map<NodeId, IsReach[]>();
  for (const lan of level.channels()) {
    if (!(lan instanceof Lan && lan.lanId && lan.isDesignated)) continue;
    const others = lan.upAt(level.number).filter(({ suppressed }) => !suppressed);
    const systems = new Set([level.isis.systemId, ...others.map(({ system }) => system)]);
    pseudonodes.set(
      lan.lanId,
      [...systems].map((system) => ({ node: nodeIdOf(system), metric: 0, subTlvs: "" })),
    );
  }
  return pseudonodes;
}

export function whyOverloaded(level: Level): string | undefined {
  const { config, drained, restart } = level.isis;
  if (config.overload) return "configured";
  if (drained) return "drained";
  if (level.isFull) return "database-full";
  return restart.isStarting || level.synchronization ? "synchronizing" : undefined;
}

export const typeFlags = ({ levels }: Isis): number => (levels.has(2) ? LspFlag.level2 : LspFlag.level1);

/** Those of our own fragment 0. */
export function ownFlags(level: Level): number {
  const attached = level.number === 1 && level.isis.routing.attached;
  return typeFlags(level.isis) | (attached ? LspFlag.attached : 0) | (whyOverloaded(level) ? LspFlag.overload : 0);
}

const familiesOf = ({ circuits }: Isis): Family[] =>
  circuits.some(({ families }) => families.includes(6)) ? [4, 6] : [4];

function* connectedPrefixes(level: Level): Iterable<IpReach> {
  const { circuits, config } = level.isis;
  const { enabled, filter } = config.leak.intoLevel2;
  const mayRise = prefixFilter(filter);
  for (const circuit of circuits.toSorted((a, b) => a.config.metric - b.config.metric)) {
    for (const prefix of circuit.networks()) {
      if (circuit.levels.includes(level.number) || (level.number === 2 && enabled && mayRise(prefix)))
        yield { prefix, metric: circuit.config.metric };
    }
  }
}

function* defaultPrefixes({ isis, number }: Level): Iterable<IpReach> {
  const { originate, metric, level = isis.config.level } = isis.config.defaultRoute;
  if (originate === "never" || !levelsOf(level).includes(number)) return;
  for (const family of familiesOf(isis)) {
    const prefix = prefixOf(unspecified(family), 0);
    if (originate === "always" || isis.redistribution.hasDefault(prefix)) yield { prefix, metric, external: true };
  }
}

/** Fills in the content of our own node. Prefixes come in the order in which they are worth keeping. */
export function* describeRouter(level: Level, content: LspContent): Steps {
  const { isis, number } = level;
  const { config, redistribution, routing } = isis;
  const prefixes = new Map<Prefix, IpReach>();
  const add = (reach: IpReach): unknown => prefixes.has(reach.prefix) || prefixes.set(reach.prefix, reach);
  for (const reach of [...connectedPrefixes(level), ...defaultPrefixes(level)]) add(reach);
  const leak = number === 1 ? config.leak.intoLevel1 : config.leak.intoLevel2;
  const mayLeak = prefixFilter(leak.filter);
  // RFC 5302 §2: only a route that we use goes to the other level, and what came down never goes up.
  yield* inSteps(leak.enabled && isis.levels.size > 1 ? routing.table : [], ([prefix, route]) => {
    if (route.level === number || route.down || route.attached || !mayLeak(prefix)) return;
    add({ prefix, metric: Math.min(route.cost, MAX_PATH_METRIC), down: number === 1, external: route.external });
  });
  yield* inSteps(redistribution.prefixes(), (prefix) => {
    const rule = redistribution.lookup(prefix)?.rule;
    if (rule && levelsOf(rule.level ?? config.level).includes(number))
      add({ prefix, metric: rule.metric, external: true });
  });
  Object.assign(content, emptyContent(), {
    areas: [isis.area],
    protocols: familiesOf(isis).map((family) => Nlpid[family]),
    hostname: config.hostname ?? isis.host.hostname,
    addresses: [isis.routerId],
    neighbors: ownLinks(level),
    others: [...level.originator.bulletin.capability],
    prefixes: [...prefixes.values()],
  });
  isis.trafficEngineering.describe(level, content);
}
