import * as z from "zod";
import { missingCapabilities } from "../io/capabilities.ts";
import { systemClock } from "../io/clock.ts";
import { linuxHost } from "../io/host.ts";
import { tryLock } from "../io/lock.ts";
import { reapOrphans } from "../io/reaper.ts";
import { notifySystemd } from "../io/systemd.ts";
import { seconds } from "../time/clock.ts";
import { runInSlices, runToEnd, type Steps } from "../time/job.ts";
import { changesBetween } from "./config/changes.ts";
import { type ConfigFile, DAEMON_NAMES, fileSchema } from "./config/common.ts";
import { ConfigError, readTextFile, readYamlWithout } from "./config/document.ts";
import { controlPath } from "./control/messages.ts";
import { type Command, command, Subscription, serveControl } from "./control/server.ts";
import type { Metric } from "./metric.ts";
import { MetricsEndpoint } from "./metrics-endpoint.ts";
import { ProcessLog } from "./process-log.ts";
import { watchProcess } from "./process-metrics.ts";
import { type Equip, type Instance, type Protocol, refusalToReload, type Summary, settingsOf } from "./protocol.ts";
import { handleSignals } from "./signals.ts";
import { isSupervised, tellSupervisor } from "./supervision.ts";
import { counted, messageOf, suggestion } from "./text.ts";

export interface DaemonStatus extends Summary {
  readonly pid: number;
  readonly uptime: number;
}

export interface ReloadReport {
  readonly changes: readonly string[];
  readonly resets: readonly string[];
}

/** Lets the reply to the command that ended us reach its client. */
const EXIT_DELAY = 5;
const SETTLED_POLL = 100;

/** One protocol instance as a process: its configuration, lock, log, control socket, metrics and signals. */
export class Daemon<Section, Extras> {
  private file: ConfigFile;
  private leaving: Promise<void> | undefined;
  private lastReload: Promise<unknown> = Promise.resolve();
  private readonly output: ProcessLog;
  private instance!: Instance<Section>;
  private readonly endpoint: MetricsEndpoint;
  private readonly processMetrics = watchProcess();

  constructor(
    private readonly protocol: Protocol<Section, Extras>,
    private readonly configPath: string,
  ) {
    const { name } = protocol;
    reapOrphans();
    this.file = runToEnd(this.parse(readTextFile(configPath)));
    const settings = settingsOf(protocol, this.file);
    const missing = missingCapabilities(protocol.capabilities);
    if (missing.length > 0) throw new Error(missing.map((problem) => `Cannot run ${name}: ${problem}`).join("\n"));
    if (!tryLock(settings.runDir, name)) {
      throw new Error(`Another ${name} daemon is running on ${settings.runDir}. Stop it, or use another run-dir.`);
    }
    this.output = new ProcessLog(name, settings.logLevel);
    this.endpoint = new MetricsEndpoint(this.output.log, {
      collect: async () => ({ [name]: this.metrics() }),
      ready: async () => !this.instance.summary().restarting,
    });
  }

  async serve(equip: Equip<Section, Extras>): Promise<void> {
    const settings = settingsOf(this.protocol, this.file);
    const host = linuxHost(settings, this.output.log);
    this.instance = this.protocol.start({ ...host, ...(await equip(host, settings)) }, settings);
    handleSignals({
      stop: () => this.stop(),
      restart: () => this.restart(0),
      reload: () => this.reloadFromFile(),
      onSigterm: () => this.file["on-sigterm"],
    });
    await serveControl(controlPath(this.file["run-dir"], this.protocol.name), this.commands());
    this.applyCommonSettings();
    if (!isSupervised()) return notifySystemd("READY=1");
    // An orphan makes way for the next supervisor, and leaves forwarding in place for it.
    if (process.connected) process.on("disconnect", () => this.restart(0));
    else this.restart(0);
    tellSupervisor({ type: "started" });
    const reportSettled = (): void => {
      if (this.instance.summary().restarting) setTimeout(reportSettled, SETTLED_POLL);
      else tellSupervisor({ type: "settled" });
    };
    reportSettled();
  }

  private commands(): Record<string, Command> {
    const { instance, output } = this;
    return {
      ...instance.commands,
      status: (): DaemonStatus => ({ pid: process.pid, uptime: Math.round(process.uptime()), ...instance.summary() }),
      show: command({ view: z.string() }, ({ view }) => {
        if (Object.hasOwn(instance.views, view)) return instance.views[view]?.();
        throw new Error(
          `${this.protocol.name} has no view "${view}". ${suggestion(view, Object.keys(instance.views))}`,
        );
      }),
      follow: command({ feed: z.string() }, ({ feed }) => {
        const found = Object.entries(instance.feeds ?? {}).find(([name]) => name === feed);
        if (!found) throw new Error(`${this.protocol.name} has no such feed.`);
        return new Subscription(found[1]);
      }),
      metrics: () => this.metrics(),
      views: () => Object.keys(instance.views),
      ...output.commands(),
      reload: command({ text: z.string(), dryRun: z.boolean() }, ({ text, dryRun }) => this.reload(text, dryRun)),
      drain: command({ drained: z.boolean() }, ({ drained }) => {
        instance.drain?.(drained);
        return instance.drain !== undefined;
      }),
      restart: command({ downFor: z.number().min(0) }, ({ downFor }) => this.restart(seconds(downFor))),
      stop: () => this.stop(),
    };
  }

  private metrics(): Metric[] {
    return [...this.instance.metrics(), ...this.processMetrics(), ...this.output.metrics()];
  }

  private *parse(text: string): Steps<ConfigFile> {
    const { name, schema } = this.protocol;
    const others = DAEMON_NAMES.filter((other) => other !== name);
    const file = yield* readYamlWithout(others, this.configPath, text, fileSchema({ [name]: schema }, "ignore"));
    if (!file[name]) throw new ConfigError(`${this.configPath} has no "${name}" section. Add one.`);
    return file;
  }

  private applyCommonSettings(): void {
    this.output.setLevel(this.file["log-level"]);
    this.endpoint.configure(isSupervised() ? undefined : this.file.metrics.listen);
  }

  /** A large file takes a while to read, and an older one must not overtake a newer. */
  private reload(text: string, dryRun: boolean): Promise<ReloadReport> {
    const report = this.lastReload.then(() => runInSlices(systemClock, this.applyFile(text, dryRun)));
    this.lastReload = report.catch(() => {});
    return report;
  }

  private *applyFile(text: string, dryRun: boolean): Steps<ReloadReport> {
    const file = yield* this.parse(text);
    yield;
    if (this.leaving) throw new Error(`${this.protocol.name} is exiting.`);
    const refusal = refusalToReload(this.protocol, this.file, file);
    if (refusal) throw new ConfigError(refusal);
    const settings = settingsOf(this.protocol, file);
    const report = { changes: changesBetween(this.file, file), resets: this.instance.resetsFor(settings) };
    if (dryRun) return report;
    this.file = file;
    this.applyCommonSettings();
    this.instance.reconfigure(settings);
    const message = `The configuration was reloaded, with ${counted(report.changes.length, "change")}.`;
    this.output.log.info({ event: "reload", ...report }, message);
    return report;
  }

  private async reloadFromFile(): Promise<void> {
    try {
      await this.reload(readTextFile(this.configPath), false);
    } catch (error) {
      this.output.log.error(
        { event: "reload" },
        `The new configuration is refused, and the old one stays: ${messageOf(error)}`,
      );
    }
  }

  private stop(): Promise<void> {
    return this.leave((done) => this.instance.stop(done));
  }

  private restart(downFor: number): Promise<void> {
    return this.leave((done) => this.instance.announceRestart(downFor, done));
  }

  /** The first reason to exit is the one that counts. */
  private leave(prepare: (done: () => void) => void): Promise<void> {
    this.leaving ??= new Promise<void>(prepare).then(() => {
      setTimeout(() => process.exit(0), EXIT_DELAY);
    });
    return this.leaving;
  }
}
