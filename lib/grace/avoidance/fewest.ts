import { type ColoringRules, color, type Repair } from "./coloring.ts";
import type { Router } from "./network.ts";

/** The search may visit this many routers for one destination. Past it, the best repair so far stands. */
const SEARCH_BUDGET = 40_000;

function* subsets<T>(items: readonly T[], size: number, start = 0): Generator<T[]> {
  if (size === 0) yield [];
  for (let index = start; size > 0 && index <= items.length - size; index++) {
    for (const rest of subsets(items, size - 1, index + 1)) yield [items[index] as T, ...rest];
  }
}

function reroutingsFor(colors: ReadonlyMap<Router, Repair>, targets: readonly Router[]): Repair[] | undefined {
  if (!targets.every((target) => colors.has(target))) return undefined;
  return [...new Set(targets.flatMap((target) => [...(colors.get(target)?.reroutings ?? [])]))];
}

/**
 * The fewest reroutings that let every target arrive. Along single paths the coloring finds them (Corollary 11). Where
 * branches or several targets can share a rerouting, it may miss that, so smaller sets are tried as well.
 */
export function fewestReroutings(
  rules: ColoringRules,
  colors: ReadonlyMap<Router, Repair>,
  targets: readonly Router[],
): Repair[] | undefined {
  const { forwarding, network } = rules;
  const found = reroutingsFor(colors, targets);
  const troubled = network.routers.filter((router) => colors.get(router)?.step !== 0);
  const isSinglePath =
    targets.length === 1 && troubled.every((router) => new Set(forwarding.nextFrom(router)).size <= 1);
  if (!found || found.length <= 1 || isSinglePath) return found;

  const arrives = (allowed: readonly Router[]): boolean => {
    const pending = new Set(troubled);
    for (let before = -1; before !== pending.size; ) {
      before = pending.size;
      for (const router of pending) {
        const next = forwarding.nextFrom(router);
        const escapes =
          allowed.includes(router) &&
          router.outgoing.some(({ to }) => !pending.has(to) && (to.transit || forwarding.isExit(to)));
        if (escapes || (next.length > 0 && !next.some((hop) => pending.has(hop)))) pending.delete(router);
      }
    }
    return !targets.some((target) => pending.has(target));
  };
  const choices = troubled.filter(rules.mayReroute).sort((a, b) => (a.node < b.node ? -1 : 1));
  let budget = SEARCH_BUDGET;
  for (let size = 1; size < found.length; size++) {
    for (const allowed of subsets(choices, size)) {
      budget -= troubled.length;
      if (budget < 0) return found;
      if (arrives(allowed))
        return reroutingsFor(color({ ...rules, mayReroute: (router) => allowed.includes(router) }), targets);
    }
  }
  return found;
}
