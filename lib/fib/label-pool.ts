import * as z from "zod";
import type { Host } from "../daemon/host.ts";
import { counter, gauge, type Metric } from "../daemon/metric.ts";
import { Listeners } from "../net/listeners.ts";
import { Timer } from "../time/clock.ts";
import { HIGHEST_LABEL, inRange, type Label, type LabelRange } from "./mpls.ts";

/** The pool's part of a restart record. Times are since boot. */
export interface PoolMemory {
  readonly next: Label;
  readonly held: readonly (readonly [first: Label, until: number, count?: number])[];
}

export const poolMemorySchema: z.ZodType<PoolMemory, unknown> = z.object({
  next: z.int(),
  held: z.array(z.tuple([z.int(), z.number(), z.int().max(HIGHEST_LABEL).optional()])),
});

export function* heldIn(memory: PoolMemory | undefined): Iterable<[label: Label, until: number]> {
  for (const [first, until, count = 1] of memory?.held ?? [])
    for (let index = 0; index < count; index++) yield [first + index, until];
}

/** More labels than a process gives out and takes back between two writes of its record. */
const UNRECORDED = 4096;
/** Holds end in batches, this far apart at least. */
const EXPIRY_GRAIN = 250;

const FREE = 0;
const IN_USE = -1;

/** Gives out a daemon's labels in rotation, and holds a freed one back while a neighbor may still send on it. */
export class LabelPool {
  /** Hears when labels can be had again after `allocate` has failed. */
  readonly replenished = new Listeners();
  /** Set from a failed `allocate` until a label is free again. */
  exhausted = false;
  /** For each label of the range, as far as any has been taken: FREE, IN_USE, or the time until which it is held. */
  private states = new Float64Array(0);
  private readonly counts = { used: 0, held: 0 };
  private readonly expiry: Timer;
  private next: Label;
  private limit: number;
  private failures = 0;

  constructor(
    private readonly host: Pick<Host, "clock" | "log">,
    private readonly range: LabelRange,
  ) {
    this.next = range.first;
    this.limit = this.size;
    this.expiry = new Timer(host.clock, () => this.endHolds());
  }

  /**
   * Takes over from the last process. `inherited` are the labels in its table or its record: those that are not
   * claimed stay out of use for `hold`. Pass its memory only if that is from this boot.
   */
  recall(memory: PoolMemory | undefined, inherited: Iterable<Label>, hold: number): void {
    let highest: Label | undefined;
    for (const [label, until] of heldIn(memory)) this.holdUntil(label, until);
    const until = this.host.clock.now() + hold;
    for (const label of inherited) {
      if (!inRange(this.range, label)) continue;
      highest = Math.max(highest ?? 0, label);
      this.holdUntil(label, until);
    }
    const next = memory?.next ?? highest;
    if (next !== undefined && inRange(this.range, next))
      this.next = this.range.first + ((next - this.range.first + UNRECORDED) % this.size);
  }

  /** Caps the labels that are in use or held, below the size of the range. None is taken back. */
  limitTo(count: number): void {
    this.limit = Math.min(count, this.size);
    this.endHolds();
  }

  allocate(): Label | undefined {
    if (this.free === 0) return this.fail();
    for (;;) {
      const label = this.next;
      this.next = label === this.range.last ? this.range.first : label + 1;
      if (this.stateOf(label) !== FREE) continue;
      this.setState(label, IN_USE);
      return label;
    }
  }

  /** Takes back a label for the traffic that it stood for before. Gives false if it is in use, or not ours. */
  claim(label: Label): boolean {
    if (!inRange(this.range, label) || this.isUsed(label)) return false;
    this.setState(label, IN_USE);
    return true;
  }

  /** The label is not given out again for `hold` milliseconds. A label that is not in use, such as a null, is ignored. */
  release(label: Label, hold: number): void {
    if (!this.isUsed(label)) return;
    this.setState(label, FREE);
    this.holdUntil(label, this.host.clock.now() + hold);
  }

  isUsed(label: Label): boolean {
    return this.stateOf(label) === IN_USE;
  }

  memory(): PoolMemory {
    // Labels are given out in order and mostly freed so, and a run of them is recorded as one.
    const held: [Label, number, number][] = [];
    let run: [Label, number, number] | undefined;
    this.eachHeld((label, time) => {
      const until = Math.ceil(time / EXPIRY_GRAIN) * EXPIRY_GRAIN;
      if (run?.[1] === until && run[0] + run[2] === label) {
        run[2]++;
      } else {
        run = [label, until, 1];
        held.push(run);
      }
    });
    return { next: this.next, held };
  }

  /** For `status`. */
  alarms(): string[] {
    const { used, held } = this.counts;
    return this.exhausted ? [`Out of labels: ${used} are in use, and ${held} wait for reuse.`] : [];
  }

  metrics(): Metric[] {
    const counts = { ...this.counts, free: this.free };
    const samples = Object.entries(counts).map(([state, count]) => [{ state }, count] as const);
    return [
      gauge("labels", "Labels of the daemon's range.", samples),
      counter("label_allocation_failures_total", "Times that a label was needed and none was free.", this.failures),
    ];
  }

  private get free(): number {
    return Math.max(0, this.limit - this.counts.used - this.counts.held);
  }

  private get size(): number {
    return this.range.last - this.range.first + 1;
  }

  private stateOf(label: Label): number {
    return this.states[label - this.range.first] ?? FREE;
  }

  private setState(label: Label, state: number): void {
    const index = label - this.range.first;
    if (index >= this.states.length) {
      const grown = new Float64Array(Math.min(2 * index + 1, this.size));
      grown.set(this.states);
      this.states = grown;
    }
    const before = this.stateOf(label);
    if (before !== FREE) this.counts[before === IN_USE ? "used" : "held"]--;
    if (state !== FREE) this.counts[state === IN_USE ? "used" : "held"]++;
    this.states[index] = state;
  }

  private eachHeld(visit: (label: Label, until: number) => void): void {
    const { states } = this;
    for (let index = 0; index < states.length && this.counts.held > 0; index++) {
      const state = states[index] as number;
      if (state > FREE) visit(this.range.first + index, state);
    }
  }

  private fail(): undefined {
    this.failures++;
    this.exhausted = true;
    const message = `${this.alarms()[0]} New paths wait until one is free.`;
    this.host.log.warnSeldom("labels", { event: "alarm" }, message);
  }

  private holdUntil(label: Label, until: number): void {
    if (!inRange(this.range, label) || this.isUsed(label)) return;
    this.setState(label, Math.max(until, this.stateOf(label), 1));
    this.expiry.within(Math.max(until - this.host.clock.now(), EXPIRY_GRAIN));
  }

  private endHolds(): void {
    const now = this.host.clock.now();
    let soonest = Number.POSITIVE_INFINITY;
    this.eachHeld((label, until) => {
      if (until <= now) this.setState(label, FREE);
      else soonest = Math.min(soonest, until);
    });
    if (this.counts.held > 0) this.expiry.start(Math.max(soonest - now, EXPIRY_GRAIN));
    if (!this.exhausted || this.free === 0) return;
    this.exhausted = false;
    this.replenished.notify();
  }
}
