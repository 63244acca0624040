/** What this router's LSPs should say. */
import { type NodeId, nodeIdOf } from "../../../lib/codec/isis/ids.ts";
import {
  emptyContent,
  type IpReach,
  type IsReach,
  type LspContent,
  MAX_LINK_METRIC,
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

/** Which prefixes of the other level may be advertised in this one. */
function leakFilter({ isis, number }: Level): ((prefix: Prefix) => boolean) | undefined {
  const { enabled, filter } = number === 1 ? isis.config.leak.intoLevel1 : isis.config.leak.intoLevel2;
  return enabled && isis.levels.size > 1 ? prefixFilter(filter) : undefined;
}

/** A network of the other level alone is leaked as any of its routes is. */
function* connectedPrefixes(level: Level): Iterable<IpReach> {
  const mayLeak = leakFilter(level);
  for (const circuit of level.isis.circuits.toSorted((a, b) => a.config.metric - b.config.metric)) {
    const { metric } = circuit.config;
    for (const prefix of circuit.networks()) {
      if (circuit.levels.includes(level.number)) yield { prefix, metric };
      else if (mayLeak?.(prefix)) yield { prefix, metric, down: level.number === 1 };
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
  const redistributed = (prefix: Prefix): IpReach | undefined => {
    const rule = redistribution.lookup(prefix)?.rule;
    return rule && levelsOf(rule.level ?? config.level).includes(number)
      ? { prefix, metric: rule.metric, external: true }
      : undefined;
  };
  const mayLeak = leakFilter(level);
  // The overload bit does not keep traffic from our own prefixes, and what we leak counts among them.
  const penalty = config.overload || isis.drained ? MAX_LINK_METRIC : 0;
  // RFC 5302 §2: only a route that we use goes to the other level, and what came down never goes up.
  yield* inSteps(mayLeak ? routing.table : [], ([prefix, { level: from, down, attached, cost, external }]) => {
    if (from === number || down || attached || !mayLeak?.(prefix)) return;
    // The route may be our own advertisement, come round by another router of both levels.
    const metric = Math.min(cost + penalty, MAX_PATH_METRIC);
    add(redistributed(prefix) ?? { prefix, metric, down: number === 1, external });
  });
  yield* inSteps(redistribution.prefixes(), (prefix) => {
    const reach = redistributed(prefix);
    if (reach) add(reach);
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
