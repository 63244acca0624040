import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { stringify } from "yaml";
import { NotRunning } from "../../lib/daemon/control/client.ts";
import { programPath } from "../../lib/io/package.ts";
import { Router } from "../router.ts";
import { type LabPlan, planLab, type RouterPlan, routesDue } from "./plan.ts";
import { SECTIONS } from "./sections.ts";
import type { Topology } from "./topology.ts";
import type { Endpoint } from "./traffic.ts";
import { Box } from "./wiring.ts";

const POLL = 50;
/** Longer than `lsa-interval`, so that no change is still held back. */
const QUIET_TIME = 1500;

/** One router of a lab: a namespace, a configuration and a supervisor. */
export class LabRouter implements Endpoint {
  readonly box = new Box();
  readonly control: Router;
  readonly logPath: string;
  /** One for each start, since the switch outlives its supervisor. */
  private readonly groups: number[] = [];
  private process: ChildProcess | undefined;

  constructor(
    readonly plan: RouterPlan,
    private readonly protocols: Topology["protocols"],
    private readonly directory: string,
  ) {
    mkdirSync(directory);
    this.logPath = join(directory, "log");
    this.box.addAddress("lo", plan.loopback, 32);
    this.control = new Router(this.configure());
  }

  get namespace(): Endpoint["namespace"] {
    return this.box.namespace;
  }

  get address(): string {
    return this.plan.loopback;
  }

  get hasExited(): boolean {
    return this.process?.exitCode !== null;
  }

  /** Writes its file, with these keys added to each named section. Gives the path. */
  configure(additions: Readonly<Record<string, object>> = {}): string {
    const { plan, directory } = this;
    const sections = this.protocols.map((name) => [name, { ...SECTIONS[name](plan), ...additions[name] }]);
    const path = join(directory, "hitless.yaml");
    writeFileSync(
      path,
      stringify({
        "router-id": plan.loopback,
        "run-dir": directory,
        "state-dir": directory,
        ...Object.fromEntries(sections),
      }),
    );
    return path;
  }

  /** It gets a process group, so that Ctrl-C reaches only us, and it dies with us however we die. */
  start(...flags: string[]): void {
    const log = openSync(this.logPath, "a");
    const command = [
      "--pdeathsig",
      "KILL",
      process.execPath,
      programPath("hitless"),
      "run",
      ...flags,
      "-c",
      this.control.configPath,
    ];
    this.process = this.namespace.enter(() =>
      spawn("setpriv", command, { stdio: ["ignore", log, log], detached: true }),
    );
    closeSync(log);
    if (this.process.pid) this.groups.push(this.process.pid);
  }

  destroy(): void {
    for (const group of this.groups) {
      try {
        process.kill(-group, "SIGKILL");
      } catch {
        // Nothing of it is left.
      }
    }
    this.box.close();
  }
}

/** A topology, built from namespaces and real daemons. The process has to be in a namespace of its own. */
export class Lab {
  readonly routers = new Map<string, LabRouter>();
  readonly plan: LabPlan;

  constructor(
    readonly topology: Topology,
    private readonly directory: string,
  ) {
    this.plan = planLab(topology);
  }

  router(name: string): LabRouter {
    const router = this.routers.get(name);
    if (!router) throw new Error(`The lab has no router "${name}".`);
    return router;
  }

  build(): void {
    for (const [index, plan] of this.plan.routers.entries()) {
      this.routers.set(plan.name, new LabRouter(plan, this.topology.protocols, join(this.directory, `r${index + 1}`)));
    }
    for (const [a, b] of this.plan.links) {
      this.router(a.router).box.connect(a.name, this.router(b.router).box, b.name);
      for (const { router, name, address } of [a, b]) this.router(router).box.addAddress(name, address, 24);
    }
  }

  /** Starts every router, and waits until their adjacencies are up and their routes have stopped changing. */
  async start(): Promise<void> {
    for (const router of this.routers.values()) router.start();
    let [last, quietSince] = ["", performance.now()];
    const quiet = async (): Promise<boolean> => {
      const summaries = await Promise.all([...this.routers.values()].map((router) => this.summaryOf(router)));
      const now = summaries.includes(undefined) ? String(performance.now()) : summaries.join();
      if (now !== last) [last, quietSince] = [now, performance.now()];
      return performance.now() - quietSince > QUIET_TIME;
    };
    await this.until("the routers to converge", quiet, 60 + 2 * this.routers.size);
  }

  async until(what: string, condition: () => boolean | Promise<boolean>, limit = 60): Promise<void> {
    for (const deadline = performance.now() + limit * 1000; !(await condition()); await sleep(POLL)) {
      const failed = [...this.routers.values()].find(({ hasExited }) => hasExited);
      if (failed)
        throw new Error(`Router ${failed.plan.name} has exited:\n${readFileSync(failed.logPath, "utf8").slice(-2000)}`);
      if (performance.now() > deadline) throw new Error(`Gave up waiting for ${what} after ${limit} s.`);
    }
  }

  destroy(): void {
    for (const router of this.routers.values()) router.destroy();
    this.routers.clear();
    rmSync(this.directory, { recursive: true, force: true, maxRetries: 3 });
  }

  private async summaryOf({ control, plan }: LabRouter): Promise<string | undefined> {
    try {
      const statuses = [
        ...(await control.askEach<{ neighbors: { up: number }; routes: number }>({ command: "status" })),
      ];
      const neighbors =
        new Set(
          plan.ends.flatMap((end) => this.plan.links.find((link) => link.includes(end))?.map(({ router }) => router)),
        ).size - 1;
      const up =
        statuses.length === this.topology.protocols.length &&
        // RSVP has neighbors only where it has a tunnel.
        statuses.every(([name, status]) => name === "rsvp" || status.neighbors.up >= neighbors);
      const due = routesDue(this.plan, plan);
      const routed = statuses.every(([name, { routes }]) => (name !== "ospf" && name !== "isis") || routes >= due);
      return up && routed ? statuses.map(([, { routes, neighbors }]) => `${routes} ${neighbors.up}`).join() : undefined;
    } catch (error) {
      if (error instanceof NotRunning) return undefined;
      throw error;
    }
  }
}
