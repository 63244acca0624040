import type { Host } from "../../lib/daemon/host.ts";
import { Tally } from "../../lib/daemon/metric.ts";
import { type Address, formatAddress } from "../../lib/net/address.ts";
import { seconds } from "../../lib/time/clock.ts";

export const DROP_REASONS = [
  "malformed",
  "checksum",
  "authentication",
  "replay",
  "area",
  "subnet",
  "timers",
  "area-type",
  "mtu",
  "duplicate-router-id",
  "too-many-neighbors",
  "no-adjacency",
  "lsa-checksum",
  "lsa-malformed",
  "lsa-scope",
  "database-full",
] as const;

export type DropReason = (typeof DROP_REASONS)[number];

/** Why a packet or an LSA is refused. The detail has both sides' values. */
export interface Problem {
  readonly reason: DropReason;
  readonly detail: string;
}

interface SeenProblem extends Problem {
  readonly source: string;
  readonly at: number;
}

const MOST_PROBLEMS = 16;
const PROBLEM_LIFETIME = seconds(300);

/** What one interface has refused: counted, logged now and then, and kept for `show`. */
export class Drops {
  readonly counts = new Tally<DropReason>();
  private readonly recent = new Map<string, SeenProblem>();

  constructor(
    private readonly host: Pick<Host, "clock" | "log">,
    private readonly interfaceName: string,
    private readonly totals: Tally<DropReason>,
  ) {}

  /** For what happens in a healthy network too. */
  count(reason: DropReason): void {
    this.counts.add(reason);
    this.totals.add(reason);
  }

  report(from: Address, problem: Problem): void {
    const { reason, detail } = problem;
    const source = formatAddress(from);
    const key = `${source} ${reason}`;
    this.count(reason);
    this.recent.delete(key);
    this.recent.set(key, { ...problem, source, at: this.host.clock.now() });
    if (this.recent.size > MOST_PROBLEMS) this.recent.delete(this.recent.keys().next().value as string);
    const fields = { interface: this.interfaceName, source, reason };
    this.host.log.warnSeldom(
      `${this.interfaceName} ${reason}`,
      fields,
      `Refusing input from ${source} on ${this.interfaceName}: ${detail}.`,
    );
  }

  /** An adjacency has formed with that source, so whatever was wrong with it has been mended. */
  forget(from: Address): void {
    for (const [key, { source }] of this.recent) if (source === formatAddress(from)) this.recent.delete(key);
  }

  problems(): (Problem & { source: string; secondsAgo: number })[] {
    const now = this.host.clock.now();
    return [...this.recent.values()]
      .filter(({ at }) => now - at < PROBLEM_LIFETIME)
      .map(({ at, ...problem }) => ({ ...problem, secondsAgo: Math.floor((now - at) / 1000) }));
  }
}
