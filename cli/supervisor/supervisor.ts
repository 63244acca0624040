import { renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { changesBetween } from "../../lib/daemon/config/changes.ts";
import { ConfigError } from "../../lib/daemon/config/document.ts";
import { askIfRunning } from "../../lib/daemon/control/client.ts";
import { controlPath } from "../../lib/daemon/control/messages.ts";
import { type Command, command, serveControl } from "../../lib/daemon/control/server.ts";
import type { ReloadReport } from "../../lib/daemon/daemon.ts";
import type { Log } from "../../lib/daemon/log.ts";
import { MetricsEndpoint } from "../../lib/daemon/metrics-endpoint.ts";
import { ProcessLog } from "../../lib/daemon/process-log.ts";
import { type DaemonDefinition, refusalToReload, settingsOf } from "../../lib/daemon/protocol.ts";
import { handleSignals } from "../../lib/daemon/signals.ts";
import { RUNNING_CONFIG, SUPERVISOR } from "../../lib/daemon/supervision.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import { chosenPlane } from "../../lib/fib/data-plane.ts";
import type { DataPlane } from "../../lib/fib/mpls.ts";
import { SWITCH } from "../../lib/fib/switch/messages.ts";
import type { ForwardingTable } from "../../lib/fib/table.ts";
import { FibWriter } from "../../lib/fib/writer.ts";
import { missingCapabilities } from "../../lib/io/capabilities.ts";
import { systemClock as clock } from "../../lib/io/clock.ts";
import { tryLock } from "../../lib/io/lock.ts";
import { Keeper } from "../../lib/io/nonstop/keeper.ts";
import { reapOrphans } from "../../lib/io/reaper.ts";
import { notifySystemd } from "../../lib/io/systemd.ts";
import { runInSlices, runToEnd, type Steps } from "../../lib/time/job.ts";
import { DAEMONS, daemonsIn, type LoadedConfig, readConfig } from "../config.ts";
import type { FreezeReport } from "../freeze/command.ts";
import { freeze, freezeOnExit, type Premises, withDraft } from "../freeze/freeze.ts";
import { planRestoration } from "../freeze/restore.ts";
import { labellingDaemons, openTablesOf } from "../mpls.ts";
import { Child } from "./child.ts";
import { routerMetrics } from "./metrics.ts";
import { SwitchKeeper } from "./switch.ts";

export interface SupervisorStatus {
  readonly pid: number;
  readonly daemons: readonly { name: string; pid: number | undefined; state: string; restarts: number }[];
  readonly dataplane?: DataPlane["kind"];
}

/** How long the daemons of a supervisor that was killed may take to announce their restart and exit. */
const ORPHAN_PATIENCE = 8000;
/** Tens of thousands of tunnels take a while to read. */
const RELOAD_PATIENCE = 120_000;
const EXIT_DELAY = 5;

async function waitForOrphan(runDir: string, name: string): Promise<void> {
  for (const deadline = clock.now() + ORPHAN_PATIENCE; clock.now() < deadline; await sleep(20)) {
    const release = tryLock(runDir, name);
    if (release) return release();
  }
  throw new Error(`Another ${name} daemon is running on ${runDir}. Stop it, or use another run-dir.`);
}

function requireCapabilities(daemons: readonly DaemonDefinition[]): void {
  const missing = missingCapabilities([...new Set(daemons.flatMap(({ capabilities }) => capabilities))]);
  if (missing.length > 0) throw new Error(missing.map((problem) => `Cannot run: ${problem}`).join("\n"));
}

async function empty<Key extends number | string, Value>(table: ForwardingTable<Key, Value>, log: Log): Promise<void> {
  const fib = new FibWriter({ clock, log }, table);
  fib.sweep();
  await new Promise<void>((settled) => fib.whenSettled(settled));
  fib.close();
}

/** `hitless run`: one process for each section of the configuration. It holds no routing state of its own. */
export class Supervisor {
  private config: LoadedConfig;
  private leaving: Promise<void> | undefined;
  /** Reloads, restarts and the exit take turns. */
  private turn: Promise<unknown> = Promise.resolve();
  private readonly runDir: string;
  private readonly children = new Map<string, Child>();
  /** What is held on behalf of each daemon, as the way to close it. */
  private readonly held = new Map<string, () => void>();
  private readonly keepers = new Map<string, Keeper>();
  private switchKeeper: SwitchKeeper | undefined;
  private readonly output: ProcessLog;
  private readonly log: Log;
  private readonly endpoint: MetricsEndpoint;

  constructor(private readonly configPath: string) {
    this.config = runToEnd(this.load());
    this.runDir = this.config.file["run-dir"];
    this.output = new ProcessLog(SUPERVISOR, this.config.file["log-level"]);
    this.log = this.output.log;
    const processes = (): [string, { restarts: number }][] =>
      this.switchKeeper ? [...this.children, [SWITCH, this.switchKeeper]] : [...this.children];
    this.endpoint = new MetricsEndpoint(
      this.log,
      routerMetrics(this.runDir, processes, () => this.output.metrics()),
    );
  }

  async run(restorePath?: string): Promise<void> {
    const { runDir } = this;
    const daemons = daemonsIn(this.config.file);
    requireCapabilities(daemons);
    if (!tryLock(runDir, SUPERVISOR))
      throw new Error(`hitless is already running on ${runDir}. Stop it, or use another run-dir.`);
    for (const { name } of daemons) await waitForOrphan(runDir, name);
    const restoration = planRestoration(this.premises, restorePath);
    handleSignals({
      stop: () => this.leave("stop"),
      restart: () => this.leave("restart"),
      reload: () => this.inTurn(() => this.reload(false)).catch((error) => this.logRefusal(error)),
      onSigterm: () => this.config.file["on-sigterm"],
    });
    await this.inTurn(async () => {
      await this.holdFor(daemons);
      await restoration?.(() => this.keepSwitch(this.publish(this.config)));
      this.adopt(this.config);
    });
    await serveControl(controlPath(runDir, SUPERVISOR), this.commands());
    reapOrphans();
    // A daemon that fails to start does not hold this up, or systemd would end the healthy ones too.
    await Promise.all([...this.children.values()].map((child) => child.whenAnswering()));
    notifySystemd("READY=1");
  }

  private commands(): Record<string, Command> {
    return {
      status: (): SupervisorStatus => ({
        pid: process.pid,
        daemons: [...this.children].map(([name, { pid, state, restarts }]) => ({ name, pid, state, restarts })),
        dataplane: this.dataplane,
      }),
      ...this.output.commands(),
      reload: command({ dryRun: z.boolean() }, ({ dryRun }) => this.inTurn(() => this.reload(dryRun))),
      restart: command({ daemon: z.string(), downFor: z.number().min(0) }, ({ daemon, downFor }) =>
        this.inTurn(() => this.restart(daemon, downFor)),
      ),
      freeze: command({ draft: z.string() }, ({ draft }) => this.inTurn(() => this.freeze(draft))),
      stop: () => this.leave("stop"),
    };
  }

  private inTurn<T>(action: () => Promise<T>): Promise<T> {
    if (this.leaving) return Promise.reject(new Error("hitless is exiting."));
    const result = this.turn.then(action);
    this.turn = result.catch(() => {});
    return result;
  }

  private *load(): Steps<LoadedConfig> {
    const config = yield* readConfig(this.configPath);
    if (daemonsIn(config.file).length > 0) return config;
    throw new ConfigError(
      `${this.configPath} configures no daemon. Add a section: ${DAEMONS.map(({ name }) => name).join(", ")}.`,
    );
  }

  private get dataplane(): DataPlane["kind"] | undefined {
    if (this.switchKeeper) return "software";
    return labellingDaemons(this.config.file).length > 0 ? chosenPlane(this.config.file.mpls) : undefined;
  }

  private async holdFor(daemons: readonly DaemonDefinition[]): Promise<void> {
    for (const daemon of daemons) {
      if (daemon.heldBySupervisor && !this.held.has(daemon.name))
        this.held.set(daemon.name, await daemon.heldBySupervisor());
      if (daemon.keepsConnections && !this.keepers.has(daemon.name))
        this.keepers.set(daemon.name, new Keeper(this.runDir, daemon.name));
    }
  }

  /** Lets go of what only the daemons that are no longer configured needed. */
  private async releaseUnneeded(): Promise<void> {
    for (const [name, close] of this.held) {
      if (name in this.config.file) continue;
      close();
      this.held.delete(name);
    }
    for (const [name, keeper] of this.keepers)
      if (!(name in this.config.file) && this.keepers.delete(name)) keeper.close();
    if (labellingDaemons(this.config.file).length > 0) return;
    await this.switchKeeper?.stop();
    this.switchKeeper = undefined;
  }

  private keepSwitch(configPath: string): void {
    const { file } = this.config;
    if (this.dataplane !== "software") return;
    const periods = labellingDaemons(file).map((daemon) =>
      daemon.gracePeriod(settingsOf(daemon, file).section, "planned"),
    );
    const linger = Math.max(0, ...periods);
    this.switchKeeper ??= new SwitchKeeper(
      this.runDir,
      file.mpls.switch === "external" ? undefined : configPath,
      this.log,
      linger,
    );
    this.switchKeeper.setLinger(linger);
  }

  /** Makes this the configuration that processes start from, and gives its path. */
  private publish(config: LoadedConfig): string {
    const path = join(this.runDir, RUNNING_CONFIG);
    writeFileSync(`${path}.new`, config.text, { mode: 0o600 });
    renameSync(`${path}.new`, path);
    return path;
  }

  /** Also starts the daemons that are new in it. */
  private adopt(config: LoadedConfig): void {
    const path = this.publish(config);
    this.config = config;
    this.output.setLevel(config.file["log-level"]);
    this.keepSwitch(path);
    for (const daemon of daemonsIn(config.file).filter(({ name }) => !this.children.has(name))) {
      const child = this.childFor(daemon, path);
      this.children.set(daemon.name, child);
      child.start();
    }
    this.endpoint.configure(config.file.metrics.listen);
  }

  private childFor(daemon: DaemonDefinition, configPath: string): Child {
    const { runDir, log } = this;
    const { file } = this.config;
    const withdraw = async (): Promise<void> => {
      const { routes, labels } = openTablesOf(daemon, file);
      await empty(routes, log);
      if (labels) await empty(labels, log);
    };
    const gracePeriod: (kind: "planned" | "unplanned") => number = (kind) =>
      daemon.gracePeriod(settingsOf(daemon, this.config.file).section, kind);
    return new Child({ name: daemon.name, command: daemon.command, runDir, configPath, log, gracePeriod, withdraw });
  }

  /** Every daemon agrees to the file before any of them applies it. */
  private async reload(dryRun: boolean): Promise<ReloadReport> {
    const [before, next] = [this.config, await runInSlices(clock, this.load())];
    const refusal = DAEMONS.map((daemon) => refusalToReload(daemon, before.file, next.file)).find(Boolean);
    if (refusal) throw new ConfigError(refusal);
    requireCapabilities(daemonsIn(next.file));
    const removed = [...this.children].filter(([name]) => !(name in next.file));
    const kept = [...this.children].filter(([name]) => name in next.file);
    const tell = (dry: boolean): Promise<(ReloadReport | undefined)[]> =>
      Promise.all(
        kept.map(async ([name, child]) =>
          (await child.whenAnswering())
            ? askIfRunning<ReloadReport>(
                this.runDir,
                name,
                { command: "reload", text: next.text, dryRun: dry },
                { patience: RELOAD_PATIENCE },
              )
            : undefined,
        ),
      );
    const resets = [
      ...(await tell(true)).flatMap((report) => report?.resets ?? []),
      ...removed.map(([name]) => `all of ${name}`),
    ];
    const report = { changes: changesBetween(before.file, next.file), resets };
    if (dryRun) return report;
    await this.holdFor(daemonsIn(next.file));
    const ending = removed.map(([name, child]) => child.end("stop").then(() => this.children.delete(name)));
    this.adopt(next);
    await Promise.all([tell(false), ...ending]);
    await this.releaseUnneeded();
    return report;
  }

  private logRefusal(error: unknown): void {
    this.log.error({ event: "reload" }, `The new configuration is refused, and the old one stays: ${messageOf(error)}`);
  }

  /** Gives the daemons that are restarting. */
  private async restart(daemon: string, downFor: number): Promise<string[]> {
    const chosen = [...this.children].filter(([name]) => daemon === "all" || name === daemon);
    if (chosen.length === 0)
      throw new Error(`${daemon} is not configured. This router runs ${[...this.children.keys()].join(", ")}.`);
    await Promise.all(chosen.map(([, child]) => child.restart(downFor)));
    return chosen.map(([name]) => name);
  }

  private get premises(): Premises {
    return { file: this.config.file, keepers: this.keepers, log: this.log };
  }

  /** If it fails, it has been a graceful restart of every daemon. */
  private freeze(draft: string): Promise<FreezeReport> {
    return withDraft(draft, async (write) => {
      await Promise.all([...this.children.values()].map((child) => child.end("restart")));
      try {
        const report = freeze(this.premises, write);
        this.leave("restart");
        return report;
      } catch (error) {
        for (const child of this.children.values()) child.revive();
        throw new Error(`Cannot freeze: ${messageOf(error)}. The router goes on.`);
      }
    });
  }

  private leave(how: "stop" | "restart"): Promise<void> {
    this.leaving ??= this.turn.then(async () => {
      await Promise.all([...this.children.values()].map((child) => child.end(how)));
      if (how === "stop") await this.switchKeeper?.stop();
      else freezeOnExit(this.premises);
      rmSync(join(this.runDir, RUNNING_CONFIG), { force: true });
      setTimeout(() => process.exit(0), EXIT_DELAY);
    });
    return this.leaving;
  }
}
