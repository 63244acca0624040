import type { Host } from "../daemon/host.ts";
import { counter, gauge, type Metric, Tally } from "../daemon/metric.ts";
import { inSeconds, Timer } from "../time/clock.ts";

/** A neighbor as operators know it. */
export interface NeighborName {
  readonly id: string;
  readonly interface?: string;
}

interface Help {
  readonly began: number;
  readonly timer: Timer;
}

interface PastHelp extends NeighborName {
  readonly outcome: string;
  readonly seconds: number;
  readonly detail?: string;
}

export interface HelperOptions<Neighbor> {
  readonly name: (neighbor: Neighbor) => NeighborName;
  /** The help is over, for whatever reason: what was kept for the neighbor has to be judged afresh. */
  readonly ended: (neighbor: Neighbor, outcome: string) => void;
}

const HISTORY = 20;

const who = (name: NeighborName): string => (name.interface ? `${name.id} on ${name.interface}` : name.id);

/** The helping role: whom we help and until when, and how each case ended. */
export class Helper<Neighbor> {
  private readonly active = new Map<Neighbor, Help>();
  private readonly history: PastHelp[] = [];
  private readonly outcomes = new Tally(["completed"] as string[]);

  constructor(
    private readonly host: Pick<Host, "clock" | "log">,
    private readonly options: HelperOptions<Neighbor>,
  ) {}

  get neighbors(): Neighbor[] {
    return [...this.active.keys()];
  }

  get count(): number {
    return this.active.size;
  }

  isHelping(neighbor: Neighbor): boolean {
    return this.active.has(neighbor);
  }

  remainingFor(neighbor: Neighbor): number {
    return this.active.get(neighbor)?.timer.remaining ?? 0;
  }

  /** Begins to help, or renews the period. */
  help(neighbor: Neighbor, period: number): void {
    const { clock, log } = this.host;
    let help = this.active.get(neighbor);
    if (!help) {
      help = { began: clock.now(), timer: new Timer(clock, () => this.end(neighbor, "expired")) };
      this.active.set(neighbor, help);
      const name = this.options.name(neighbor);
      log.info({ event: "helper", ...name }, `Helping ${who(name)} restart, for up to ${Math.round(period / 1000)} s.`);
    }
    help.timer.start(period);
  }

  refuse(neighbor: Neighbor, reason: string, detail?: string): void {
    const name = this.remember(neighbor, `refused-${reason}`, 0, detail);
    const fields = { event: "helper", ...name, outcome: `refused-${reason}` };
    this.host.log.warnSeldom(
      `helper ${who(name)} ${reason}`,
      fields,
      `Not helping ${who(name)} restart: ${detail ?? reason}.`,
    );
  }

  /** `outcome` is `completed`, or the reason why not. */
  end(neighbor: Neighbor, outcome: string, detail?: string): void {
    const help = this.active.get(neighbor);
    if (!help) return;
    help.timer.stop();
    this.active.delete(neighbor);
    const name = this.remember(neighbor, outcome, this.host.clock.now() - help.began, detail);
    const fields = { event: "helper", ...name, outcome };
    if (outcome === "completed") this.host.log.info(fields, `${who(name)} has restarted.`);
    else this.host.log.warn(fields, `No longer helping ${who(name)} restart: ${detail ?? outcome}.`);
    this.options.ended(neighbor, outcome);
  }

  view(): { helping: (NeighborName & { remaining: number })[]; helped: readonly PastHelp[] } {
    const helping = [...this.active].map(([neighbor, { timer }]) => ({
      ...this.options.name(neighbor),
      remaining: inSeconds(timer.remaining),
    }));
    return { helping, helped: this.history };
  }

  metrics(): Metric[] {
    const left = this.active.size > 0 ? Math.min(...this.view().helping.map(({ remaining }) => remaining)) : 0;
    return [
      counter("restarts_total", "Graceful restarts that ended.", this.outcomes.samples("outcome", { role: "helper" })),
      gauge("grace_remaining_seconds", "Time left in a grace period.", [[{ role: "helper" }, left]]),
      gauge("helped_neighbors", "Neighbors that we are helping to restart.", this.active.size),
    ];
  }

  private remember(neighbor: Neighbor, outcome: string, duration: number, detail: string | undefined): NeighborName {
    const name = this.options.name(neighbor);
    this.outcomes.add(outcome);
    if (this.history.push({ ...name, outcome, seconds: inSeconds(duration), detail }) > HISTORY) this.history.shift();
    return name;
  }
}
