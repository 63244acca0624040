import type { Host } from "../daemon/host.ts";
import { counter, gauge, type Metric, Tally } from "../daemon/metric.ts";
import { counted } from "../daemon/text.ts";
import { inSeconds, seconds, Timer } from "../time/clock.ts";
import { type MemoryFormat, RecordFile, type RestartRecord } from "./record.ts";
import { type GraceSettings, periodFor, type RestartKind } from "./settings.ts";

/** What the restarter needs of a FIB writer. */
export interface Forwarding {
  readonly entries: { readonly size: number };
  sweep(): void;
}

export interface RestarterOptions<Memory> {
  readonly daemon: string;
  /** A record with another identity is about someone else's forwarding state. */
  readonly identity: unknown;
  readonly format: MemoryFormat<Memory>;
  readonly forwarding: readonly Forwarding[];
  readonly settings: () => GraceSettings;
  /** What the next process should know, as of now. */
  readonly memory: () => Memory;
  /** The deadline has come. The protocol has to bring the restart to an end. */
  readonly expired: () => void;
}

export interface RestartResult {
  readonly kind: RestartKind;
  /** `completed`, or the reason why not. */
  readonly outcome: string;
  readonly seconds: number;
  readonly detail?: string;
}

const COLD_REASONS = {
  rebooted: "the machine has rebooted",
  disabled: "graceful restart is switched off for this kind of restart",
  reconfigured: "the router id or the kernel settings have changed",
  expired: "the grace period has passed",
  "forwarding-lost": "the forwarding entries did not survive",
} as const;

/** No setting allows more, so only a damaged record would ask for it. */
const LONGEST_RESTART = seconds(86_400);
const LONGEST_HEARTBEAT = seconds(5);

/** The restarting role: decides whether a start is graceful, keeps the record and the deadline, and sweeps. */
export class Restarter<Memory> {
  /** What the last process left. It is there after a cold start too, for what must never go back, such as counters. */
  readonly recalled: Memory | undefined;
  /** False when the record's times are from another boot, and so mean nothing. */
  readonly sameBoot: boolean;
  kind: RestartKind = "unplanned";
  last: RestartResult | undefined;
  private phase: RestartRecord<Memory>["phase"] = "running";
  private resumed = false;
  private deadline = 0;
  private readonly began: number;
  private readonly file: RecordFile<Memory>;
  private readonly saveTimer: Timer;
  private readonly deadlineTimer: Timer;
  private readonly outcomes = new Tally(["completed"] as string[]);

  constructor(
    private readonly host: Pick<Host, "clock" | "bootId" | "log" | "store">,
    private readonly options: RestarterOptions<Memory>,
  ) {
    this.began = host.clock.now();
    this.file = new RecordFile(host, options.daemon, options.format);
    this.saveTimer = new Timer(host.clock, () => this.saveNow());
    this.deadlineTimer = new Timer(host.clock, options.expired);
    const record = this.file.read();
    this.recalled = typeof record === "string" ? undefined : record.memory;
    this.sameBoot = typeof record !== "string" && record.bootId === host.bootId;
    if (typeof record === "string") this.startWithoutRecord(record);
    else this.startFrom(record);
    if (!this.restarting) this.sweep();
    this.save();
  }

  get restarting(): boolean {
    return this.resumed;
  }

  /** Of the restart in progress, or the one announced. */
  get remaining(): number {
    return Math.max(0, this.deadline - this.host.clock.now());
  }

  /** Has the record written once the present event is done with. */
  save(): void {
    if (this.phase !== "stopped") this.saveTimer.within(0);
  }

  /** For what must be stored before it is sent. */
  saveNow(): void {
    // The moment of a crash is known only as "before the next heartbeat", so the deadline is counted from that.
    const period = seconds(this.options.settings().gracePeriod);
    const heartbeat = Math.min(period / 4, LONGEST_HEARTBEAT);
    const running = this.phase === "running";
    this.file.write({
      bootId: this.host.bootId,
      identity: JSON.stringify(this.options.identity),
      phase: this.phase,
      kind: running ? "unplanned" : this.kind,
      deadline: Math.round(running ? this.host.clock.now() + heartbeat + period : this.deadline),
      entries: this.entryCount,
      memory: this.options.memory(),
    });
    if (running) this.saveTimer.start(heartbeat);
    else this.saveTimer.stop();
  }

  /** A planned restart is about to be announced. One that interrupts another keeps the first deadline. */
  plan(period: number = seconds(this.options.settings().gracePeriod)): void {
    if (!this.restarting) this.deadline = this.host.clock.now() + period;
    this.phase = "announced";
    this.kind = "planned";
    this.saveNow();
    const fields = { event: "restart", kind: this.kind, period: inSeconds(this.remaining) };
    this.host.log.info(fields, `Announcing a graceful restart of up to ${Math.round(fields.period)} s.`);
  }

  /** Moves the deadline closer, as when a neighbor will not wait that long. */
  shorten(remaining: number): void {
    if (!this.restarting || remaining >= this.remaining) return;
    this.deadline = this.host.clock.now() + remaining;
    this.deadlineTimer.start(remaining);
    this.save();
  }

  /** Ends the restart. The protocol has by now set every entry that it still wants. */
  finish(outcome: string, detail?: string): void {
    this.resumed = false;
    this.deadlineTimer.stop();
    this.sweep();
    if (this.phase === "restarting") this.phase = "running";
    const result = this.conclude(outcome, detail);
    const fields = { event: "restart", ...result };
    if (outcome === "completed")
      this.host.log.info(fields, `The ${this.kind} restart completed in ${result.seconds} s.`);
    else this.host.log.warn(fields, `The ${this.kind} restart ended early: ${detail ?? outcome}.`);
    this.save();
  }

  /** The daemon is withdrawing, so the next start is a cold one. */
  retire(): void {
    this.resumed = false;
    this.deadlineTimer.stop();
    this.phase = "stopped";
    this.saveNow();
  }

  view(): { state: string; kind?: RestartKind; remaining?: number; last: RestartResult | null } {
    const last = this.last ?? null;
    if (!this.restarting) return { state: "idle", last };
    return { state: "restarting", kind: this.kind, remaining: inSeconds(this.remaining), last };
  }

  metrics(): Metric[] {
    const left = this.restarting ? inSeconds(this.remaining) : 0;
    return [
      counter(
        "restarts_total",
        "Graceful restarts that ended.",
        this.outcomes.samples("outcome", { role: "restarter" }),
      ),
      gauge("grace_remaining_seconds", "Time left in a grace period.", [[{ role: "restarter" }, left]]),
      gauge("restart_record_writable", "Whether the restart record could be written.", Number(this.file.writable)),
    ];
  }

  private get entryCount(): number {
    return this.options.forwarding.reduce((sum, { entries }) => sum + entries.size, 0);
  }

  private sweep(): void {
    for (const forwarding of this.options.forwarding) forwarding.sweep();
  }

  private conclude(outcome: string, detail: string | undefined): RestartResult {
    this.outcomes.add(outcome);
    this.last = { kind: this.kind, outcome, seconds: inSeconds(this.host.clock.now() - this.began), detail };
    return this.last;
  }

  private startWithoutRecord(problem: string): void {
    const period = seconds(periodFor(this.options.settings(), "unplanned"));
    const survived = this.entryCount > 0;
    const level = survived || problem !== "missing" ? "warn" : "info";
    const sequel = survived && period > 0 ? "Restarting without it." : "Starting cold.";
    this.host.log[level]({ event: "record" }, `The restart record is ${problem}. ${sequel}`);
    if (survived && period > 0) this.resume(this.began + period);
    else if (survived) this.conclude("disabled", COLD_REASONS.disabled);
  }

  private startFrom(record: RestartRecord<Memory>): void {
    if (record.phase === "stopped") {
      this.host.log.info({ event: "restart" }, "Starting cold: the last run was stopped.");
      return;
    }
    this.kind = record.kind;
    const reason = this.reasonToStartCold(record);
    if (!reason) {
      this.resume(Math.min(record.deadline, this.began + LONGEST_RESTART));
      return;
    }
    const result = this.conclude(reason, COLD_REASONS[reason]);
    this.host.log.warn({ event: "restart", ...result }, `Starting cold: ${result.detail}.`);
  }

  private reasonToStartCold(record: RestartRecord<Memory>): keyof typeof COLD_REASONS | undefined {
    if (!this.sameBoot) return "rebooted";
    if (periodFor(this.options.settings(), record.kind) === 0) return "disabled";
    if (record.identity !== JSON.stringify(this.options.identity)) return "reconfigured";
    if (record.deadline <= this.began) return "expired";
    if (record.entries > 0 && this.entryCount === 0) return "forwarding-lost";
    return undefined;
  }

  private resume(deadline: number): void {
    this.resumed = true;
    this.phase = "restarting";
    this.deadline = deadline;
    this.deadlineTimer.start(this.remaining);
    const fields = {
      event: "restart",
      kind: this.kind,
      entries: this.entryCount,
      remaining: inSeconds(this.remaining),
    };
    this.host.log.info(fields, `Restarting gracefully (${this.kind}), holding ${counted(fields.entries, "route")}.`);
  }
}
