import { type ChildProcess, spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { askIfRunning, type Request } from "../../lib/daemon/control/client.ts";
import type { Log } from "../../lib/daemon/log.ts";
import { type DaemonNews, supervisedEnvironment } from "../../lib/daemon/supervision.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import type { RestartKind } from "../../lib/grace/settings.ts";
import { systemClock as clock } from "../../lib/io/clock.ts";
import { programPath } from "../../lib/io/package.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";

export interface ChildOptions {
  readonly name: string;
  readonly command: readonly [string, ...string[]];
  readonly runDir: string;
  readonly configPath: string;
  readonly log: Log;
  /** In seconds. */
  readonly gracePeriod: (kind: RestartKind) => number;
  /** Removes the forwarding entries of a daemon that is not there to do it. */
  readonly withdraw: () => Promise<void>;
}

/** A process that exits before it has settled or lived this long is in a crash loop. */
const STABLE_AFTER = seconds(10);
const FREE_RETRIES = 2;
const FIRST_BACK_OFF = 500;
const LONGEST_BACK_OFF = seconds(30);
/** How long a process may take to start answering, or to exit when told. */
const PATIENCE = seconds(30);

/** One supervised daemon: it is started again whenever it exits, and its routes go if it stays away too long. */
export class Child {
  restarts = 0;
  private process: ChildProcess | undefined;
  private exited: Promise<void> = Promise.resolve();
  private answering: Promise<boolean> = Promise.resolve(false);
  private withdrawing: Promise<void> = Promise.resolve();
  private failures = 0;
  private isWanted = true;
  /** Set while it is exiting for a planned restart. */
  private downFor: number | undefined;
  /** When its forwarding entries stop being good. A crash loop does not move it. */
  private deadline: number | undefined;
  private readonly startTimer = new Timer(clock, () => this.withdrawing.then(() => this.isWanted && this.start()));
  private readonly deadlineTimer = new Timer(clock, () => this.withdraw());

  constructor(private readonly options: ChildOptions) {}

  get pid(): number | undefined {
    return this.process?.pid;
  }

  /** What it is doing, when it does not answer. */
  get state(): "starting" | "restarting" | "backing-off" {
    if (this.process) return "starting";
    return this.failures > FREE_RETRIES ? "backing-off" : "restarting";
  }

  /** Gives false if it is down, or goes down first. */
  whenAnswering(): Promise<boolean> {
    return this.process
      ? Promise.race([this.answering, sleep(PATIENCE, false, { ref: false })])
      : Promise.resolve(false);
  }

  start(): void {
    if (this.process) return;
    const { name, command, configPath, log } = this.options;
    const [program, ...flags] = command;
    const startedAt = clock.now();
    const child = spawn(process.execPath, [programPath(program), ...flags, "-c", configPath], {
      stdio: ["ignore", "inherit", "inherit", "ipc"],
      env: supervisedEnvironment(),
    });
    let settled = false;
    this.process = child;
    this.deadlineTimer.stop(); // from here on, the daemon keeps to its own deadline
    this.exited = new Promise((resolve) => {
      const gone = (how: string): void => {
        if (this.process === child) this.onExit(how, settled, clock.now() - startedAt);
        resolve();
      };
      child.on("exit", (code, signal) => gone(signal ?? `status ${code}`));
      child.on("error", (error) => child.pid === undefined && gone(messageOf(error)));
    });
    this.answering = new Promise((resolve) => {
      this.exited.then(() => resolve(false));
      child.on("message", (news: DaemonNews) => {
        if (news.type === "started") resolve(true);
        if (news.type === "settled") settled = true;
      });
    });
    log.info({ event: "daemon", name, daemonPid: child.pid }, `Started ${name} as process ${child.pid}.`);
  }

  /** A planned restart. It resolves once the old process is gone. */
  async restart(downFor: number): Promise<void> {
    if (!this.process) return this.startTimer.start(seconds(downFor));
    this.downFor = downFor;
    await this.tellToExit({ command: "restart", downFor });
  }

  /** Ends it for good. With `restart` its forwarding entries stay, for the next supervisor. */
  async end(how: "stop" | "restart"): Promise<void> {
    this.isWanted = false;
    this.startTimer.stop();
    this.deadlineTimer.stop();
    await this.tellToExit({ command: how, downFor: 0 });
    if (how === "stop") await this.withdraw(false);
  }

  /** Takes back an `end`. */
  revive(): void {
    this.isWanted = true;
    this.start();
  }

  private async tellToExit(request: Request): Promise<void> {
    const { process: child, exited } = this;
    const { runDir, name, log } = this.options;
    if (!child) return;
    const force = setTimeout(() => child.kill("SIGKILL"), PATIENCE);
    try {
      if (await this.whenAnswering()) await askIfRunning(runDir, name, request, { patience: PATIENCE });
    } catch (error) {
      log.warn({ name }, messageOf(error));
    }
    await exited;
    clearTimeout(force);
  }

  private onExit(how: string, settled: boolean, lifetime: number): void {
    const { name, log, gracePeriod } = this.options;
    const planned = this.downFor !== undefined || how === "status 0";
    this.process = undefined;
    if (!this.isWanted) return;
    this.restarts++;
    // An operator may kill a healthy daemon as often as they like. One that ends by itself, again and again, is looping.
    const healthy = planned || lifetime > STABLE_AFTER || (settled && how === "SIGKILL");
    this.failures = healthy ? 0 : this.failures + 1;
    const backOff =
      this.failures > FREE_RETRIES
        ? Math.min(FIRST_BACK_OFF * 2 ** (this.failures - FREE_RETRIES - 1), LONGEST_BACK_OFF)
        : 0;
    const delay = this.downFor === undefined ? backOff : seconds(this.downFor);
    this.downFor = undefined;
    if (settled || this.deadline === undefined)
      this.deadline = clock.now() + seconds(gracePeriod(planned ? "planned" : "unplanned"));
    const message = `${name} has exited (${how}). It starts again ${delay > 0 ? `in ${delay / 1000} s` : "now"}.`;
    log[planned ? "info" : "warn"]({ event: "daemon", name, how }, message);
    if (delay === 0) {
      this.start();
      return;
    }
    this.startTimer.start(delay);
    this.deadlineTimer.start(this.deadline - clock.now());
  }

  private withdraw(overdue = true): Promise<void> {
    const { name, log, withdraw } = this.options;
    if (overdue)
      log.warn({ event: "daemon", name }, `${name} has stayed down past its grace period. Withdrawing its routes.`);
    this.withdrawing = withdraw().catch((error) =>
      log.error({ name }, `Cannot withdraw the routes of ${name}: ${messageOf(error)}`),
    );
    return this.withdrawing;
  }
}
