/** Loop avoidance as the whole router sees it. Each level has its own participant. */
import { formatId, systemOf } from "../../../lib/codec/isis/ids.ts";
import { LspFlag } from "../../../lib/codec/isis/pdu.ts";
import { type NextHops, nextHops } from "../../../lib/fib/next-hops.ts";
import type { PatchRow } from "../../../lib/grace/avoidance/account.ts";
import type { Reason } from "../../../lib/grace/avoidance/messages.ts";
import { MOST_FROZEN_ROUTES } from "../../../lib/grace/avoidance/participant.ts";
import { familyOf } from "../../../lib/net/address.ts";
import { type Prefix, prefixFamily, prefixLength } from "../../../lib/net/prefix.ts";
import type { Isis } from "../instance.ts";
import { Lan } from "../lan.ts";

/** What a notice takes beside its prefixes, with a wide margin. */
const NOTICE_OVERHEAD = 4096;

/** Its safety rests on helpers that stop helping when they have to. */
export const avoidsLoops = ({ config }: Isis): boolean =>
  config.gracefulRestart.loopAvoidance && config.gracefulRestart.helper;

export const patchRows = ({ levels }: Isis): PatchRow[] =>
  [...levels.values()].flatMap(({ participant }) => participant.rows());

export function patchFor({ levels }: Isis, prefix: Prefix): NextHops | undefined {
  for (const { participant } of levels.values()) {
    const hops = participant.patchFor(prefix)?.filter(({ gateway = 0 }) => familyOf(gateway) === prefixFamily(prefix));
    if (hops?.length) return nextHops(hops);
  }
  return undefined;
}

function obstacleFor(isis: Isis): Reason | undefined {
  const [level, other] = isis.levels.values();
  if (!level || other) return "several-areas";
  if (level.channels().some((lan) => lan instanceof Lan && lan.isDesignated && lan.adjacencies.size > 1))
    return "designated-router";
  const prefixes = [...isis.fib.entries.keys()];
  const bytes = prefixes.reduce(
    (sum: number, prefix) => sum + 1 + Math.ceil(prefixLength(prefix) / 8),
    NOTICE_OVERHEAD,
  );
  return prefixes.length > MOST_FROZEN_ROUTES || bytes > level.originator.bulletinRoom ? "table-too-large" : undefined;
}

function frozenTable(isis: Isis): Map<Prefix, readonly string[]> {
  const gateways = isis
    .adjacencies()
    .flatMap((adjacency) =>
      [...adjacency.nextHops(4), ...adjacency.nextHops(6)].map((hop) => ({ ...hop, name: adjacency.name })),
    );
  const namesOf = (hops: NextHops): string[] => {
    const used = gateways.filter(({ ifindex, gateway }) =>
      hops.some((hop) => hop.ifindex === ifindex && hop.gateway === gateway),
    );
    return [...new Set(used.map(({ name }) => name))];
  };
  const names = new Map([...new Set(isis.fib.entries.values())].map((hops) => [hops, namesOf(hops)]));
  return new Map([...isis.fib.entries].map(([prefix, hops]) => [prefix, names.get(hops) ?? []]));
}

export function announceFrozenTable(isis: Isis, period: number): void {
  const obstacle = obstacleFor(isis);
  const table = obstacle ? new Map() : frozenTable(isis);
  for (const { participant } of isis.levels.values()) participant.announce(period, table, obstacle);
}

/** For `hitless plan`. The routers known to be in both levels are those attached, and we ourselves. */
export function topologies(isis: Isis): object[] {
  const attached = [...(isis.levels.get(1)?.database.values() ?? [])].filter(
    ({ flags, purged }) => !purged && flags & LspFlag.attached,
  );
  const borders = [
    ...new Set([...attached.map(({ id }) => systemOf(id)), ...(isis.levels.size > 1 ? [isis.systemId] : [])]),
  ].map(formatId);
  return [...isis.levels.values()].map(({ number, participant }) => ({
    area: `level-${number}`,
    borders,
    ...participant.topology(),
  }));
}
