/** The routing software that a testbed's box can run: ours, FRR and BIRD. */
import { once } from "node:events";
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { ask } from "../../lib/daemon/control/client.ts";
import { programPath } from "../../lib/io/package.ts";
import { type Box, until } from "./testbed.ts";

const exited = (child) =>
  child.exitCode === null && child.signalCode === null ? once(child, "exit") : Promise.resolve();

export class Hitless {
  readonly configPath: string;
  /** The arguments of the last `start`. */
  started: string[];
  process;

  /** `sections` are the file's keys, beside the router id and the directories. */
  constructor(
    readonly box: Box,
    sections: object,
  ) {
    this.configPath = join(box.directory, "hitless.yaml");
    this.configure(sections);
  }

  configure(sections: object) {
    const { address, directory } = this.box;
    writeFileSync(
      this.configPath,
      stringify({ "router-id": address, "run-dir": directory, "state-dir": join(directory, "state"), ...sections }),
    );
  }

  /** The supervisor, or with a program's name that daemon alone. */
  start(program = "hitless", ...flags: string[]) {
    this.started = [program, ...flags];
    const command = [
      process.execPath,
      programPath(program),
      ...(program === "hitless" ? ["run", ...flags] : flags),
      "-c",
      this.configPath,
    ];
    this.process = this.box.spawn(command, { log: "hitless" });
    return this;
  }

  /** Gives the exit status. */
  async signal(name: string) {
    this.process.kill(name);
    await exited(this.process);
    return this.process.exitCode;
  }

  /** The `hitless` command, as an operator runs it. */
  cli(...args: string[]) {
    return this.box.attempt([process.execPath, programPath("hitless"), ...args, "-c", this.configPath]);
  }

  /** Straight from the control socket, which is cheap enough to poll. */
  show(daemon: string, view: string) {
    return ask(this.box.directory, daemon, { command: "show", view });
  }

  status(daemon: string) {
    return ask(this.box.directory, daemon, { command: "status" });
  }

  async metric(daemon: string, name: string, labels = {}): Promise<number> {
    const metrics = await ask(this.box.directory, daemon, { command: "metrics" });
    const samples = metrics.flatMap((metric) => (metric.name === name ? metric.samples : []));
    return samples
      .filter(([own]) => Object.entries(labels).every(([key, value]) => own[key] === value))
      .reduce((sum, [, value]) => sum + value, 0);
  }

  /** SIGKILL, under the supervisor. Gives the `restart` view once the next process is idle. */
  async kill(daemon: string) {
    const { pid } = await this.status(daemon);
    process.kill(pid, "SIGKILL");
    await until(`${daemon} to start again`, async () => (await this.status(daemon)).pid !== pid);
    return this.restarted(daemon);
  }

  restarted(daemon: string) {
    return until(`the restart of ${daemon} to end`, async () => {
      const view = await this.show(daemon, "restart");
      return view.state === "idle" && view;
    });
  }
}

export class Frr {
  readonly processes = {};

  /** The text of each daemon's file, by the daemon's name. */
  constructor(
    readonly box: Box,
    private readonly configs: Record<string, string>,
  ) {}

  async start() {
    this.startDaemon("zebra");
    await until("zebra", () => existsSync(join(this.box.directory, "zserv.api")));
    for (const name of Object.keys(this.configs).filter((daemon) => daemon !== "zebra")) this.startDaemon(name);
    return this;
  }

  /** FRR keeps its state in /run/frr, so each router sees its own directory there. */
  startDaemon(name: string) {
    const { directory } = this.box;
    const config = join(directory, `${name}.conf`);
    writeFileSync(config, `hostname ${this.box.name}\nlog timestamp precision 3\n${this.configs[name] ?? ""}\n`);
    const mounts = `mount -t tmpfs none /run && mkdir /run/frr && mount --bind ${directory} /run/frr && mount -t tmpfs none /var/tmp`;
    const flags = name === "zebra" ? "--v6-rr-semantics" : ""; // or it deletes an IPv6 route to replace it
    const daemon = `exec /usr/lib/frr/${name} -P 0 -f ${config} --log stdout ${flags}`;
    this.processes[name] = this.box.spawn(["unshare", "--mount", "sh", "-c", `${mounts} && ${daemon}`], { log: name });
  }

  async kill(name: string, signal = "SIGKILL") {
    this.processes[name].kill(signal);
    await exited(this.processes[name]);
  }

  vtysh(...commands: string[]) {
    return this.box.run([
      "vtysh",
      "--vty_socket",
      this.box.directory,
      ...commands.flatMap((command) => ["-c", command]),
    ]);
  }
}

export class Bird {
  process;
  private readonly socket: string;

  constructor(
    readonly box: Box,
    private readonly config: string,
  ) {
    this.socket = join(box.directory, "bird.ctl");
  }

  start(...flags: string[]) {
    const path = join(this.box.directory, "bird.conf");
    writeFileSync(
      path,
      `router id ${this.box.address};\nlog stderr all;\nprotocol device { scan time 1; }\n${this.config}\n`,
    );
    rmSync(this.socket, { force: true });
    this.process = this.box.spawn(["/usr/sbin/bird", "-f", "-c", path, "-s", this.socket, ...flags], { log: "bird" });
    return this;
  }

  birdc(command: string) {
    return this.box.run(["/usr/sbin/birdc", "-s", this.socket, command]);
  }

  /** Announces a graceful restart, and exits. `start("-R")` completes it. */
  async leave() {
    await this.birdc("graceful restart");
    await exited(this.process);
  }
}
