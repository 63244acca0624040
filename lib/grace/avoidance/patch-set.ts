import type { Prefix } from "../../net/prefix.ts";
import type { Clock } from "../../time/clock.ts";
import type { Analysis } from "./analysis.ts";
import type { Board, Posting } from "./board.ts";
import type { Document } from "./messages.ts";
import type { Router } from "./network.ts";
import type { Patch } from "./planner.ts";

/** A router without the capability cannot say that it has converged. BIRD calculates once a second. */
const BLIND_WAIT = 1500;
/** How long a removal waits for higher steps that it does not strictly depend on. */
const COURTESY = 1000;
/** A patch that is no longer planned goes after this long whatever the others say, and lower steps later still. */
export const PATIENCE = 4000;
const STAGGER = 500;

type Held = Pick<Patch, "via" | "step">;

const indexes = new WeakMap<Posting<"statement">, Map<Prefix, Held>>();

function patchesIn(statement: Posting<"statement">): Map<Prefix, Held> {
  const entries = (): [Prefix, Held][] =>
    statement.document.patches.flatMap((group) => group.prefixes.map((prefix): [Prefix, Held] => [prefix, group]));
  const index = indexes.get(statement) ?? new Map(entries());
  indexes.set(statement, index);
  return index;
}

/**
 * Our patches, and when each may change. A router moves to its planned next hop only once every router on the path from
 * there has stated that it follows the plan. That one rule orders s1…sn, then sn…s1, and any change of plan in between.
 */
export class PatchSet {
  readonly held = new Map<Prefix, Held & { highestStep: number; unwantedSince?: number }>();

  constructor(
    private readonly clock: Clock,
    private readonly self: string,
    private readonly board: Board,
  ) {}

  /** Makes the moves that are safe now, and gives whether there were any. `since` is when the analysis first held. */
  advance(analysis: Analysis, since: number): boolean {
    const now = this.clock.now();
    const start = analysis.model.network.router(this.self);
    let moved = false;
    for (const prefix of new Set([...this.held.keys(), ...analysis.patches.keys()])) {
      const [held, planned] = [this.held.get(prefix), analysis.patchAt(this.self, prefix)];
      const highestStep = analysis.patches.get(prefix)?.at(-1)?.step ?? 0;
      if (held?.via === planned?.via) {
        if (planned) this.held.set(prefix, { ...planned, highestStep });
        continue;
      }
      if (held) held.unwantedSince ??= now;
      const unwantedFor = now - (held?.unwantedSince ?? now);
      const path = start ? analysis.downstream(start, prefix) : [];
      const isClear = path.every((router) => this.follows(router, prefix, analysis, now - since));
      const isOurTurn = planned || !held || unwantedFor >= COURTESY || !this.outrankedBy(held, prefix, analysis);
      const hasExpired = held && unwantedFor >= PATIENCE + (held.highestStep - held.step) * STAGGER;
      if (isClear && planned) this.held.set(prefix, { ...planned, highestStep });
      else if ((isClear && isOurTurn) || hasExpired) this.held.delete(prefix);
      else continue;
      moved = true;
    }
    return moved;
  }

  /** Whether every planned patch has been stated. */
  isComplete(analysis: Analysis): boolean {
    return [...analysis.patches].every(([prefix, patches]) =>
      patches.every(({ router, via }) => this.stated(router, analysis)?.get(prefix)?.via === via),
    );
  }

  /** Whether any router that we can hear from has a patch. */
  anyStated({ awake, model }: Analysis): boolean {
    return this.board.all("statement").some(({ router, document }) => {
      const vertex = model.network.router(router);
      return router !== this.self && document.patches.length > 0 && vertex !== undefined && awake.has(vertex);
    });
  }

  statement({ digest }: Analysis): Document<"statement"> {
    const groups = new Map<string, Held & { prefixes: Prefix[] }>();
    for (const [prefix, { via, step }] of this.held) {
      const group = groups.get(`${via} ${step}`) ?? { via, step: Math.min(step, 255), prefixes: [] };
      groups.set(`${via} ${step}`, group);
      group.prefixes.push(prefix);
    }
    return { digest, patches: [...groups.values()] };
  }

  private stated(router: string, { digest }: Analysis): Map<Prefix, Held> | undefined {
    const statement = this.board.of("statement", router);
    return statement?.document.digest === digest ? patchesIn(statement) : undefined;
  }

  private follows({ node: router }: Router, prefix: Prefix, analysis: Analysis, waited: number): boolean {
    if (!this.board.of("capability", router)) return waited >= BLIND_WAIT;
    const stated = this.stated(router, analysis);
    return stated !== undefined && stated.get(prefix)?.via === analysis.patchAt(router, prefix)?.via;
  }

  private outrankedBy(held: Held, prefix: Prefix, analysis: Analysis): boolean {
    return this.board
      .all("statement")
      .some(
        (statement) =>
          (patchesIn(statement).get(prefix)?.step ?? 0) > held.step && !analysis.patchAt(statement.router, prefix),
      );
  }
}
