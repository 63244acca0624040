import { seconds } from "../time/clock.ts";
import { RecentMap } from "../time/recent-map.ts";
import type { Host } from "./host.ts";
import { Tally } from "./metric.ts";

/** Why a packet, or a part of one, is refused. The detail has both sides' values. */
export interface Problem<Reason extends string> {
  readonly reason: Reason;
  readonly detail: string;
}

const MOST_PROBLEMS = 16;
const PROBLEM_LIFETIME = seconds(300);

/** What one interface has refused: counted, logged now and then, and kept for `show`. */
export class Drops<Reason extends string> {
  readonly counts = new Tally<Reason>();
  private readonly recent = new RecentMap<string, Problem<Reason> & { source: string; at: number }>(MOST_PROBLEMS);

  constructor(
    private readonly host: Pick<Host, "clock" | "log">,
    private readonly interfaceName: string,
    private readonly totals: Tally<Reason>,
  ) {}

  /** For what happens in a healthy network too. */
  count(reason: Reason): void {
    this.counts.add(reason);
    this.totals.add(reason);
  }

  /** `source` is the sender's address, as operators write it. */
  report(source: string, problem: Problem<Reason>): void {
    const { reason, detail } = problem;
    const name = this.interfaceName;
    const key = `${source} ${reason}`;
    this.count(reason);
    this.recent.set(key, { ...problem, source, at: this.host.clock.now() });
    this.host.log.warnSeldom(
      `${name} ${reason}`,
      { interface: name, source, reason },
      `Refusing input from ${source} on ${name}: ${detail}.`,
    );
  }

  /** An adjacency has formed with that source, so whatever was wrong with it has been mended. */
  forget(source: string): void {
    for (const [key, problem] of this.recent) if (problem.source === source) this.recent.delete(key);
  }

  problems(): (Problem<Reason> & { source: string; secondsAgo: number })[] {
    const now = this.host.clock.now();
    return [...this.recent.values()]
      .filter(({ at }) => now - at < PROBLEM_LIFETIME)
      .map(({ at, ...problem }) => ({ ...problem, secondsAgo: Math.floor((now - at) / 1000) }));
  }
}
