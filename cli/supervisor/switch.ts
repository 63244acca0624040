import { type ChildProcess, spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { ask, askIfRunning } from "../../lib/daemon/control/client.ts";
import type { Log } from "../../lib/daemon/log.ts";
import { supervisedEnvironment } from "../../lib/daemon/supervision.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import { SWITCH, SWITCH_PROGRAM } from "../../lib/fib/switch/messages.ts";
import { programPath } from "../../lib/io/package.ts";

const POLL = 20;
const LONGEST_BACK_OFF = 10_000;

/**
 * Keeps a software switch running. It may be one that an earlier supervisor left, so it is held by a connection and
 * not as a child: either side learns of the other's end when that closes.
 */
export class SwitchKeeper {
  restarts = 0;
  private spawned: ChildProcess | undefined;
  private failures = 0;
  private isWanted = true;
  private connection = new AbortController();
  private linger = 0;
  private readonly running: Promise<void>;

  constructor(
    private readonly runDir: string,
    /** Absent where someone else starts and stops the switch. */
    private readonly configPath: string | undefined,
    private readonly log: Log,
    linger: number,
  ) {
    this.linger = linger;
    this.running = this.keep();
  }

  /** How many seconds the switch goes on forwarding without a supervisor. */
  setLinger(linger: number): void {
    if (linger === this.linger) return;
    this.linger = linger;
    this.connection.abort();
  }

  async stop(): Promise<void> {
    this.isWanted = false;
    const stopped =
      this.configPath && (await askIfRunning(this.runDir, SWITCH, { command: "stop" }).catch(() => undefined));
    if (stopped === undefined) {
      this.spawned?.kill("SIGKILL");
      this.connection.abort();
    }
    await this.running;
  }

  private async keep(): Promise<void> {
    while (this.isWanted) {
      const answered = await this.hold();
      if (!this.isWanted || this.connection.signal.aborted) continue;
      if (answered) {
        this.restarts++;
        this.log.warn({ event: "daemon", name: SWITCH }, "The switch has exited.");
      } else if (!this.configPath) {
        const message = `No switch is running on ${this.runDir}, and mpls.switch is external. Start "hitless switch".`;
        this.log.warnSeldom(SWITCH, { name: SWITCH }, message);
      } else if (!this.spawned) {
        this.spawn(this.configPath);
      }
      await sleep(Math.min(POLL * 2 ** this.failures, LONGEST_BACK_OFF), undefined, this.connection).catch(() => {});
    }
  }

  /** Lasts as long as the switch does, and gives whether there was one. */
  private async hold(): Promise<boolean> {
    let answered = false;
    this.connection = new AbortController();
    const onRow = (): void => {
      answered = true;
      this.failures = 0;
    };
    // A change of `linger` lets go for a moment, which the switch must survive.
    const request = { command: "supervise", linger: Math.max(this.linger, 1) };
    await ask(this.runDir, SWITCH, request, { patience: 0, onRow, signal: this.connection.signal }).catch(() => {});
    return answered;
  }

  private spawn(configPath: string): void {
    const child = spawn(process.execPath, [programPath(SWITCH_PROGRAM), "-c", configPath], {
      stdio: ["ignore", "inherit", "inherit"],
      env: supervisedEnvironment(),
    });
    const gone = (failed: boolean): void => {
      if (this.spawned === child) this.spawned = undefined;
      if (failed) this.failures++;
    };
    this.spawned = child;
    child.on("exit", (code) => gone(Boolean(code)));
    child.on("error", (error) => {
      this.log.error({ name: SWITCH }, `Cannot start the switch: ${messageOf(error)}`);
      gone(true);
    });
    this.log.info(
      { event: "daemon", name: SWITCH, daemonPid: child.pid },
      `Started the switch as process ${child.pid}.`,
    );
  }
}
