/** A layout as network namespaces, built and watched with iproute2 so that our own netlink code is not the judge. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  appendFileSync,
  chmodSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Traffic } from "../../cli/lab/traffic.ts";
import { Namespace } from "../../lib/io/namespace.ts";
import { layOut, type RouterLayout } from "./layout.ts";

/** Gives the condition's first true value. An exception counts as "not yet". */
export async function until<T>(what: string, condition: () => T | Promise<T>, limit = 90): Promise<T> {
  let problem = "";
  for (const deadline = performance.now() + limit * 1000; performance.now() < deadline; await sleep(100)) {
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      problem = `: ${error.message}`;
    }
  }
  throw new Error(`Gave up waiting for ${what}${problem}`);
}

/** Waits until the reading has stayed the same for that many seconds. */
export async function untilSteady(what: string, read: () => Promise<unknown>, steady: number) {
  let [last, since] = ["", 0];
  await until(what, async () => {
    await sleep(300);
    const now = JSON.stringify(await read());
    if (now !== last) [last, since] = [now, performance.now()];
    return performance.now() - since > steady * 1000;
  });
}

export class Box {
  readonly namespace = new Namespace();
  readonly directory: string;
  readonly name: string;
  readonly address: string;

  constructor(
    readonly bed: Testbed,
    readonly layout: RouterLayout,
  ) {
    this.name = layout.name;
    this.address = layout.id;
    this.directory = join(bed.directory, layout.name);
    mkdirSync(this.directory);
    chmodSync(this.directory, 0o777);
    const forwarding = { "ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1, "ipv6/conf/default/accept_dad": 0 };
    for (const [name, value] of Object.entries({
      ...forwarding,
      "ipv4/conf/all/rp_filter": 0,
      "ipv4/conf/default/rp_filter": 0,
    }))
      this.sysctl(name, value);
  }

  sysctl(name: string, value: number) {
    this.namespace.enter(() => writeFileSync(`/proc/sys/net/${name}`, `${value}`));
  }

  /** Starts a process in a group of its own, which ends with the testbed. With `log`, its output goes to that file. */
  spawn(command: string[], { log = "", ...options } = {}) {
    // The sanitizer, if there is one, is for our programs alone.
    const env = { ...process.env, LD_PRELOAD: command[0] === process.execPath ? process.env.LD_PRELOAD : undefined };
    const child = this.namespace.enter(() => spawn(command[0], command.slice(1), { detached: true, env, ...options }));
    for (const stream of log ? [child.stdout, child.stderr] : []) {
      stream.on("data", (text) => this.bed.closed || appendFileSync(join(this.directory, `${log}.log`), text));
    }
    this.bed.groups.add(child.pid);
    return child;
  }

  async attempt(command: string[], input = "", options = {}) {
    const child = this.spawn(command, options);
    const output = { stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"])
      child[name].on("data", (text) => Object.assign(output, { [name]: output[name] + text }));
    child.stdin.on("error", () => {}).end(input);
    const [status] = await once(child, "close");
    this.bed.groups.delete(child.pid);
    return { status, ...output };
  }

  async run(command: string[], input = "", options = {}): Promise<string> {
    const { status, stdout, stderr } = await this.attempt(command, input, options);
    if (status !== 0) throw new Error(`${command.join(" ")} failed in ${this.name}: ${stderr}${stdout}`);
    return stdout;
  }

  /** Each argument is one command of `ip`. */
  ip(...commands: string[]) {
    return this.run(["ip", "-batch", "-"], `${commands.join("\n")}\n`);
  }

  /** The daemons' routes, as `{ "10.255.0.2/32": "10.0.1.2 10.0.2.2" }`. A link-local gateway shows as its interface. */
  async routes(family: 4 | 6 = 4): Promise<Record<string, string>> {
    const routes = JSON.parse(await this.run(["ip", `-${family}`, "-N", "-j", "route"]));
    const withLength = (dst: string) =>
      dst === "default"
        ? `${family === 4 ? "0.0.0.0" : "::"}/0`
        : dst.includes("/")
          ? dst
          : `${dst}/${family === 4 ? 32 : 128}`;
    const hopsOf = (route) =>
      (route.nexthops ?? [route]).map(({ gateway, dev }) =>
        gateway?.startsWith("fe80") ? dev : (gateway ?? "discard"),
      );
    return Object.fromEntries(
      routes
        .filter(({ protocol }) => Number(protocol) > 4)
        .map((route) => [withLength(route.dst), hopsOf(route).sort().join(" ")]),
    );
  }

  /** Collects the kernel's reports of changes to daemons' routes. */
  async watchRoutes(changes: string[]) {
    let isListening = false;
    this.spawn(["ip", "-N", "-o", "monitor", "route"]).stdout.on("data", (text) => {
      for (const line of String(text).trim().split("\n")) {
        if (line.includes("table 99")) isListening = true;
        else if (Number(/proto (\d+)/.exec(line)?.[1]) > 4) changes.push(`${this.name}: ${line}`);
      }
    });
    await until("the route monitor", async () => {
      await this.ip("route add blackhole 192.0.2.1 table 99", "route del blackhole 192.0.2.1 table 99");
      return isListening;
    });
  }

  /** Captures on an interface. `stop` gives the file. */
  async capture(name: string, filter: string) {
    const file = join(this.directory, `${name}-${Math.round(performance.now())}.pcapng`);
    const child = this.spawn(["dumpcap", "-q", "-i", name, "-f", filter, "-w", "-"]);
    child.stdout.on("data", (bytes) => this.bed.closed || appendFileSync(file, bytes));
    await once(child.stdout, "data");
    const stop = async () => {
      await sleep(1000); // the kernel hands over packets in blocks, a few times a second
      child.kill("SIGINT");
      await once(child, "close");
      return file;
    };
    return { stop };
  }

  /** Fields of the packets in a capture that match a display filter, as tshark decodes them. */
  async dissect(file: string, filter: string, ...fields: string[]): Promise<string[][]> {
    const text = await this.run([
      "tshark",
      "-n",
      "-r",
      file,
      "-Y",
      filter,
      "-T",
      "fields",
      ...fields.flatMap((field) => ["-e", field]),
    ]);
    return text
      .split("\n")
      .filter(Boolean)
      .map((line) => line.split("\t"));
  }

  log(name: string): string {
    return readFileSync(join(this.directory, `${name}.log`), "utf8");
  }
}

export class Testbed {
  readonly directory = mkdtempSync(join(tmpdir(), "hitless-test-"));
  readonly groups = new Set<number>();
  readonly boxes: Box[] = [];
  closed = false;
  private hub: Box;
  private readonly streams: Traffic[] = [];

  /** With a test's context, it closes when the test ends, and shows the logs if that failed. */
  static async build(text: string, context?): Promise<Testbed> {
    const bed = new Testbed();
    context?.onTestFinished(({ task }) => bed.close(task.result?.state === "fail"));
    chmodSync(bed.directory, 0o755);
    const { routers, links } = layOut(text);
    bed.boxes.push(...routers.map((router) => new Box(bed, router)));
    const place = (box: Box) => `netns /proc/${process.pid}/fd/${box.namespace.fd}`;
    bed.hub = new Box(bed, { name: "_hub", number: 0, id: "", loopback6: "", ends: [] });
    const wires = links.flatMap((ends) => {
      const [a, b] = ends.map((end) => `${end.name} ${place(bed.box(end.router))}`);
      if (!ends[0].lan) return [`link add name ${a} type veth peer name ${b}`];
      const bridge = `lan${ends[0].link}`;
      const ports = ends.map(
        (end, index) =>
          `link add name ${bridge}p${index} master ${bridge} up type veth peer name ${end.name} ${place(bed.box(end.router))}`,
      );
      return [`link add name ${bridge} up type bridge mcast_snooping 0`, ...ports];
    });
    await bed.hub.ip(...wires);
    for (const box of bed.boxes) {
      const { id, loopback6, ends } = box.layout;
      const own = ends.flatMap(({ name, address, address6 }) => [
        `addr add ${address}/24 dev ${name}`,
        `addr add ${address6}/64 dev ${name}`,
        `link set ${name} up`,
      ]);
      await box.ip("link set lo up", `addr add ${id}/32 dev lo`, `addr add ${loopback6}/128 dev lo`, ...own);
    }
    return bed;
  }

  box(name: string): Box {
    return this.boxes.find((box) => box.name === name);
  }

  async tables(family: 4 | 6 = 4) {
    return Object.fromEntries(await Promise.all(this.boxes.map(async (box) => [box.name, await box.routes(family)])));
  }

  /** From now on, each change of a daemon's route in any kernel is added to the list that this gives. */
  async watchRoutes(): Promise<string[]> {
    const changes = [];
    await Promise.all(this.boxes.map((box) => box.watchRoutes(changes)));
    return changes;
  }

  /** 1,000 packets a second between two loopbacks, already flowing. */
  async traffic(from: string, to: string, family: 4 | 6 = 4, target?: string, perSecond = 1000): Promise<Traffic> {
    const endpoint = (box: Box, address?: string) => ({
      namespace: box.namespace,
      address: address ?? (family === 4 ? box.address : box.layout.loopback6),
    });
    const traffic = new Traffic(endpoint(this.box(from)), endpoint(this.box(to), target), perSecond);
    this.streams.push(traffic);
    await until(`traffic from ${from} to ${to}`, () => traffic.flowing(perSecond / 10));
    return traffic;
  }

  async close(showLogs = false) {
    this.closed = true;
    await Promise.all(this.streams.map((traffic) => traffic.stop()));
    for (const group of this.groups) {
      try {
        process.kill(-group, "SIGKILL");
      } catch {
        // It has ended already.
      }
    }
    for (const box of showLogs ? this.boxes : []) {
      for (const file of readdirSync(box.directory).filter((name) => name.endsWith(".log"))) {
        const lines = box.log(file.slice(0, -4)).trim().split("\n").slice(-30);
        console.log(
          `--- ${box.name}/${file}\n${lines.map((line) => line.replace(/^\{.*?"time":".{11}(.{12}).*"msg":"(.*)"\}$/, "$1 $2")).join("\n")}`,
        );
      }
    }
    for (const box of [...this.boxes, this.hub]) box?.namespace.close();
    if (!process.env.KEEP_TESTBED) rmSync(this.directory, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** Lets traffic run on, so that what comes late is counted too, and gives the count. */
export async function finish(traffic: Traffic, packets = 2500) {
  const sent = traffic.sent;
  await until("traffic to flow again", () => traffic.sent > sent + packets && traffic.flowing(500));
  return traffic.stop();
}
