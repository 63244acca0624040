import type { Reason } from "../../lib/grace/avoidance/messages.ts";
import { type Arc, Network, type Router } from "../../lib/grace/avoidance/network.ts";
import { Planner, type Question, type Risk, type Verdict, verdictOn } from "../../lib/grace/avoidance/planner.ts";
import { runToEnd } from "../../lib/time/job.ts";
import type { NetworkMap } from "./map.ts";

export type Pair = readonly [string, string];

export interface Outcome {
  readonly verdict: Verdict;
  readonly reason?: Reason;
  /** After the failures. */
  readonly network: Network;
  readonly risks: readonly Risk<string>[];
}

export const joins = ({ from, to }: Arc, [a, b]: Pair): boolean => (from === a && to === b) || (from === b && to === a);

/** One router's restart on a map: what failures during it would do, by the code that the daemons run. */
export class Study {
  private readonly questions: Question<string>[];
  private readonly obstacle: Reason | undefined;

  constructor(
    readonly map: NetworkMap,
    readonly restarting: string,
  ) {
    const before = new Network(map.arcs, map.overloaded);
    const frozen = before.router(restarting) as Router;
    this.questions = map.destinations.map(({ name, exits }) => ({
      destination: name,
      exits,
      frozenHops: [...before.nextHops(frozen, exits)].map(({ node }) => node),
    }));
    const incapable = frozen.outgoing.some(({ to }) => !this.isCapable(to.node));
    if (!this.isCapable(restarting)) this.obstacle = "no-frozen-table";
    else if (map.borders?.includes(restarting)) this.obstacle = "several-areas";
    else if (incapable) this.obstacle = "neighbor-not-capable";
  }

  /** Parallel links count as one. */
  links(): Pair[] {
    const pairs = this.map.arcs.map(({ from, to }): Pair => (from < to ? [from, to] : [to, from]));
    return [...new Map(pairs.map((pair) => [pair.join(" "), pair])).values()];
  }

  fail(failed: readonly Pair[]): Outcome {
    const network = new Network(
      this.map.arcs.filter((arc) => !failed.some((pair) => joins(arc, pair))),
      this.map.overloaded,
    );
    const frozen = network.router(this.restarting);
    const sides: Set<Router>[] = [];
    // Each side of the frozen router plans for itself, and only if it hears of a failure.
    for (const end of frozen ? failed.flat().flatMap((name) => network.router(name) ?? []) : []) {
      if (end !== frozen && !sides.some((side) => side.has(end))) sides.push(network.component(end, frozen));
    }
    const isCapable = (router: string): boolean => this.isCapable(router);
    const risks = sides
      .filter((awake) => frozen?.outgoing.some(({ to }) => awake.has(to)))
      .flatMap((awake) =>
        runToEnd(
          new Planner({ network, frozen: frozen as Router, awake, lostHops: new Set(), isCapable }).plan(
            this.questions,
          ),
        ),
      );
    const verdict = this.obstacle ? "fallback" : verdictOn(risks);
    return { verdict, reason: verdict === "fallback" ? (this.obstacle ?? "unrepairable") : undefined, network, risks };
  }

  private isCapable(router: string): boolean {
    return this.map.capable?.includes(router) ?? true;
  }
}

/** The routers of a loop through the frozen router, from it and back to it. */
export function loopThrough(frozen: Router | undefined, { forwarding }: Risk<unknown>): string[] | undefined {
  const paths = new Map(frozen ? [[frozen, [frozen.node]]] : []);
  for (const [router, path] of paths) {
    for (const next of forwarding.nextFrom(router)) {
      if (next === frozen) return [...path, next.node];
      if (!paths.has(next)) paths.set(next, [...path, next.node]);
    }
  }
  return undefined;
}
