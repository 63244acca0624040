import type { Log } from "../../daemon/log.ts";
import { counter, gauge, type Metric, Tally } from "../../daemon/metric.ts";
import { REASONS, type Reason } from "./messages.ts";

const EXPLANATIONS: Readonly<Record<Reason, string>> = {
  "no-frozen-table": "it has not flooded its table, so it crashed or lacks loop avoidance",
  "neighbor-not-capable": "one of its neighbors lacks loop avoidance",
  "several-areas": "it is in several areas or levels",
  "designated-router": "it is the designated router of a LAN",
  "table-too-large": "its table is too large to flood",
  "second-restart": "a second router is restarting",
  unrepairable: "its frozen table makes a loop or a dead end that no patch can mend",
  "missing-acknowledgment": "a router has not acknowledged its part in time",
};

export const explain = (reason: Reason): string => EXPLANATIONS[reason];

export interface PatchRow {
  readonly prefix: string;
  readonly via: string;
  readonly step: number;
}

/** What loop avoidance has done in one daemon, over all its areas. */
export class Account {
  private readonly fallbacks = new Tally(REASONS);
  private lastFallback: { router: string; reason: Reason; detail: string } | undefined;
  private changes = 0;

  constructor(private readonly log: Log) {}

  fellBack(router: string, reason: Reason): void {
    this.fallbacks.add(reason);
    this.lastFallback = { router, reason, detail: explain(reason) };
    this.log.warn(
      { event: "patch", router, reason },
      `Loop avoidance cannot keep ${router} on the path: ${explain(reason)}.`,
    );
  }

  patchesChanged(patches: readonly PatchRow[]): void {
    const vias = [...new Set(patches.map(({ via }) => via))];
    this.changes++;
    const message =
      patches.length > 0
        ? `Patched: ${patches.length} of our routes go via ${vias.join(", ")}.`
        : "Our patches are removed.";
    this.log.info({ event: "patch", patches: patches.length, vias }, message);
  }

  view(patches: readonly PatchRow[]): object {
    return { patches, lastFallback: this.lastFallback ?? null };
  }

  metrics(patches: readonly PatchRow[]): Metric[] {
    return [
      gauge("patches", "Routes that loop avoidance has rerouted.", patches.length),
      counter("patch_changes_total", "Times that patches were applied or removed.", this.changes),
      counter(
        "loop_avoidance_fallbacks_total",
        "Restarts that loop avoidance gave up on, by reason.",
        this.fallbacks.samples("reason"),
      ),
    ];
  }
}
