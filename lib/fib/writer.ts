import type { Host } from "../daemon/host.ts";
import { counter, gauge, type Metric } from "../daemon/metric.ts";
import { counted } from "../daemon/text.ts";
import { inSeconds, Timer } from "../time/clock.ts";
import { inSteps, Job, runToEnd, type Steps } from "../time/job.ts";
import { LargeMap } from "../time/large-map.ts";
import { sameNextHops } from "./next-hops.ts";
import type { Change, ForwardingTable } from "./table.ts";

const BATCH = 128;
/** Lets a burst of kernel events pass, and the routes that answer them go first. */
const AUDIT_DELAY = 100;
const LONGEST_AUDIT_DELAY = 500;
const TIME_TO_MOVE_AN_ENTRY = 0.015;
const FIRST_RETRY = 250;
const LAST_RETRY = 8000;

const same = (a: unknown, b: unknown): boolean =>
  a === b || (Array.isArray(a) && Array.isArray(b) && sameNextHops(a, b));

/** Keeps a forwarding table equal to what its daemon wants, by writing only the differences. */
export class FibWriter<Key extends number | string, Value> {
  private readonly installed = new LargeMap<Key, Value>();
  private readonly pending = new LargeMap<Key, Value | undefined>();
  private readonly refused = new LargeMap<Key, Value | undefined>();
  private readonly stale = new LargeMap<Key, true>();
  /** What an audit in progress may have read too early. */
  private writtenDuringAudit: Map<Key, true> | undefined;
  private settledCallbacks: (() => void)[] = [];
  private retryDelay = FIRST_RETRY;
  private disturbedAt = 0;
  private wroteAt = Number.NEGATIVE_INFINITY;
  private readonly totals = { writes: 0, refusals: 0, repairs: 0, time: 0 };
  private readonly writing: Job;
  private readonly auditing: Job;
  private readonly auditTimer: Timer;
  private readonly retryTimer: Timer;

  /** Adopts what the table holds. It all stays, marked stale, until it is set again or swept. */
  constructor(
    private readonly host: Pick<Host, "clock" | "log">,
    private readonly table: ForwardingTable<Key, Value>,
  ) {
    this.writing = new Job(host.clock, () => this.writePending());
    this.auditing = new Job(host.clock, () => this.audit());
    this.auditTimer = new Timer(host.clock, () => this.auditWhenQuiet());
    this.retryTimer = new Timer(host.clock, () => this.retry());
    table.onDisturbance(() => {
      if (!this.auditTimer.running) this.disturbedAt = host.clock.now();
      this.auditTimer.within(AUDIT_DELAY);
      this.retryDelay = FIRST_RETRY;
      if (this.refused.size > 0) this.retryTimer.within(AUDIT_DELAY);
    });
    runToEnd(
      table.read((key, value) => {
        this.installed.set(key, value);
        this.stale.set(key, true);
      }),
    );
  }

  /** What the table really holds. */
  get entries(): ReadonlyMap<Key, Value> {
    return this.installed;
  }

  get staleCount(): number {
    return this.stale.size;
  }

  /** For `status`. */
  get progress(): string[] {
    return this.pending.size > BATCH ? [`Writing the forwarding table: ${this.pending.size} changes to go.`] : [];
  }

  get pendingCount(): number {
    return this.pending.size;
  }

  /** Asks for an entry, or with no value for its removal. */
  set(key: Key, value: Value | undefined): void {
    this.stale.delete(key);
    if (this.refused.has(key) && same(this.refused.get(key), value)) return;
    this.refused.delete(key);
    this.enqueue(key, value);
  }

  /** Removes what was adopted and has not been set since. */
  sweep(): void {
    for (const key of this.stale.keys()) this.set(key, undefined);
  }

  withdrawAll(): void {
    this.pending.clear();
    this.refused.clear();
    for (const key of this.installed.keys()) this.set(key, undefined);
  }

  /** Writes what has been asked for without waiting its turn: for a caller that works in slices of its own. */
  flush(): void {
    this.writing.cancel();
    runToEnd(this.writePending());
  }

  /** Calls back once everything asked for so far has been written or refused. */
  whenSettled(callback: () => void): void {
    if (this.pending.size === 0) callback();
    else this.settledCallbacks.push(callback);
  }

  /** Lets go of the table, and leaves its entries in place. */
  close(): void {
    this.writing.cancel();
    this.auditing.cancel();
    this.auditTimer.stop();
    this.retryTimer.stop();
    this.table.close();
  }

  metrics(table: string): Metric[] {
    const labels = { table };
    const { totals } = this;
    return [
      gauge("fib_entries", "Entries in the forwarding table.", [[labels, this.installed.size]]),
      gauge("fib_stale_entries", "Entries adopted at start and not yet confirmed.", [[labels, this.stale.size]]),
      gauge("fib_refused_entries", "Entries that were refused, and are being retried.", [[labels, this.refused.size]]),
      counter("fib_writes_total", "Changes written to the forwarding table.", [[labels, totals.writes]]),
      counter("fib_refusals_total", "Changes that the forwarding table refused.", [[labels, totals.refusals]]),
      counter("fib_repairs_total", "Entries found changed by another hand.", [[labels, totals.repairs]]),
      counter("fib_write_seconds_total", "Time spent writing changes.", [[labels, inSeconds(totals.time)]]),
    ];
  }

  private enqueue(key: Key, value: Value | undefined): void {
    if (same(this.installed.get(key), value)) {
      this.pending.delete(key);
    } else {
      this.pending.set(key, value);
      this.writing.request();
    }
  }

  private *writePending(): Steps {
    let batch: Change<Key, Value>[] = [];
    for (const [key, value] of this.pending) {
      if (batch.push({ key, value, previous: this.installed.get(key) }) < BATCH) continue;
      this.write(batch);
      batch = [];
      yield;
    }
    if (batch.length > 0) this.write(batch);
    if (this.pending.size === 0) for (const callback of this.settledCallbacks.splice(0)) callback();
    else this.writing.request();
  }

  private write(batch: readonly Change<Key, Value>[]): void {
    const began = this.host.clock.now();
    const refusals = this.table.write(batch);
    for (const { key, value } of batch) {
      this.pending.delete(key);
      const reason = refusals.get(key);
      if (reason !== undefined) {
        this.noteRefusal(key, value, reason);
        continue;
      }
      this.totals.writes++;
      this.writtenDuringAudit?.set(key, true);
      this.noteInstalled(key, value);
    }
    this.wroteAt = this.host.clock.now();
    this.totals.time += this.wroteAt - began;
    const fields = { changes: batch.length, refused: refusals.size };
    this.host.log.debug(fields, `Wrote ${counted(batch.length, "change")} to the forwarding table.`);
  }

  private noteInstalled(key: Key, value: Value | undefined): void {
    if (value === undefined) this.installed.delete(key);
    else this.installed.set(key, value);
  }

  private noteRefusal(key: Key, value: Value | undefined, reason: string): void {
    this.totals.refusals++;
    this.refused.set(key, value);
    this.retryTimer.within(this.retryDelay);
    const entry = this.table.describe(key);
    this.host.log.warnSeldom("fib refusal", { entry }, `Cannot write ${entry}: ${reason}. It will be tried again.`);
  }

  private retry(): void {
    this.retryDelay = Math.min(this.retryDelay * 2, LAST_RETRY);
    for (const [key, value] of this.refused) this.enqueue(key, value);
    this.refused.clear();
  }

  /** When a link takes its routes along, the daemon is busy moving them, and a repair would put the old ones back. */
  private auditWhenQuiet(): void {
    const now = this.host.clock.now();
    const patience = Math.max(LONGEST_AUDIT_DELAY, this.installed.size * TIME_TO_MOVE_AN_ENTRY);
    if (now < this.wroteAt + AUDIT_DELAY / 2 && now < this.disturbedAt + patience) this.auditTimer.start(AUDIT_DELAY);
    else this.auditing.request();
  }

  /** Reads the table again, and puts right whatever differs from what we wrote. */
  private *audit(): Steps {
    const found = new LargeMap<Key, Value>();
    const written = new LargeMap<Key, true>();
    const repairsBefore = this.totals.repairs;
    const compare = (key: Key): void => {
      const believed = this.installed.get(key);
      if (written.has(key) || same(found.get(key), believed)) return;
      this.totals.repairs++;
      this.noteInstalled(key, found.get(key));
      if (!this.refused.has(key)) this.enqueue(key, this.pending.has(key) ? this.pending.get(key) : believed);
    };
    this.writtenDuringAudit = written;
    yield* this.table.read((key, value) => found.set(key, value));
    yield* inSteps(this.installed.keys(), compare);
    yield* inSteps(found.keys(), compare);
    this.writtenDuringAudit = undefined;
    const count = this.totals.repairs - repairsBefore;
    if (count > 0)
      this.host.log.warnSeldom(
        "fib repair",
        { count },
        `Repairing ${count} forwarding entries that changed behind our back.`,
      );
  }
}
