/** `hitless lab up`, `exec` and `down`: a lab that a background process holds between commands. */
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { lstatSync, mkdirSync, readlinkSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { askIfRunning } from "../../lib/daemon/control/client.ts";
import { controlPath } from "../../lib/daemon/control/messages.ts";
import { serveControl } from "../../lib/daemon/control/server.ts";
import { messageOf, suggestion } from "../../lib/daemon/text.ts";
import { tryLock } from "../../lib/io/lock.ts";
import { programPath } from "../../lib/io/package.ts";
import { type OutputOptions, report, table } from "../output.ts";
import { isolated, onAnyExit } from "./isolation.ts";
import { Lab } from "./lab.ts";
import { planLab } from "./plan.ts";
import { readTopology } from "./topology.ts";

interface LabOptions extends OutputOptions {
  readonly name: string;
}

interface Description {
  readonly pid: number;
  readonly routers: readonly {
    name: string;
    loopback: string;
    interfaces: string[];
    config: string;
    log: string;
    fd: number;
  }[];
}

function labsDirectory(): string {
  const directory = join(tmpdir(), `hitless-labs-${process.getuid?.()}`);
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  const { uid, mode } = lstatSync(directory);
  if (uid !== process.getuid?.() || mode & 0o077)
    throw new Error(`${directory} is not private to you. Remove it, or set TMPDIR.`);
  return directory;
}

async function describe(name: string): Promise<Description> {
  const lab = await askIfRunning<Description>(labsDirectory(), name, { command: "describe" });
  if (!lab) throw new Error(`No lab named "${name}" is up. Start one with "hitless lab up".`);
  return lab;
}

/** The background process. It tells its parent when the lab is up, or why it is not. */
export async function hold(topologyPath: string, labs: string, name: string): Promise<void> {
  try {
    if (!tryLock(labs, name))
      throw new Error(`A lab named "${name}" is already up. Take it down, or choose another --name.`);
    const directory = join(labs, name);
    rmSync(directory, { recursive: true, force: true });
    mkdirSync(directory);
    const lab = new Lab(readTopology(topologyPath), directory);
    const abandon = (): never => process.exit(1);
    onAnyExit(() => lab.destroy());
    process.on("disconnect", abandon);
    lab.build();
    await lab.start();
    const routers = [...lab.routers.values()].map(({ plan, control, logPath, namespace }) => {
      const interfaces = plan.ends.map((end) => `${end.name} ${end.address}`);
      return {
        name: plan.name,
        loopback: plan.loopback,
        interfaces,
        config: control.configPath,
        log: logPath,
        fd: namespace.fd,
      };
    });
    await serveControl(controlPath(labs, name), {
      describe: (): Description => ({ pid: process.pid, routers }),
      down: () => void setTimeout(() => process.exit(0), 5),
    });
    process.off("disconnect", abandon).send?.({});
  } catch (error) {
    process.send?.({ error: messageOf(error) }, () => process.exit(1));
  }
}

export async function up(topologyPath: string, options: LabOptions): Promise<void> {
  planLab(readTopology(topologyPath));
  const command = isolated(["lab", "hold", resolve(topologyPath), labsDirectory(), options.name], {
    endsWithUs: false,
  });
  const holder = spawn("unshare", command, { detached: true, stdio: ["ignore", "ignore", "ignore", "ipc"] });
  const [news] = await Promise.race([
    once(holder, "message"),
    once(holder, "exit").then(() => [{ error: "The lab's process has died." }]),
  ]);
  if (news.error) throw new Error(news.error);
  holder.disconnect();
  holder.unref();
  const routers = (await describe(options.name)).routers.map(({ fd: _, ...router }) => router);
  report(
    options,
    { routers },
    () => `${table(routers)}\n\nTry: hitless lab exec ${routers[0]?.name} -- hitless status`,
  );
}

export async function exec(routerName: string, command: readonly string[], options: LabOptions): Promise<void> {
  const { pid, routers } = await describe(options.name);
  const router = routers.find(({ name }) => name === routerName);
  if (!router)
    throw new Error(
      `The lab has no router "${routerName}". ${suggestion(
        routerName,
        routers.map(({ name }) => name),
      )}`,
    );
  const user = `/proc/${pid}/ns/user`;
  const enterUser =
    readlinkSync(user) === readlinkSync("/proc/self/ns/user") ? [] : [`--user=${user}`, "--preserve-credentials"];
  const [program = process.env.SHELL ?? "sh", ...rest] = command;
  const target = program === "hitless" ? [process.execPath, programPath("hitless")] : [program];
  const { status } = spawnSync(
    "nsenter",
    [...enterUser, `--net=/proc/${pid}/fd/${router.fd}`, "--", ...target, ...rest],
    {
      stdio: "inherit",
      env: { ...process.env, HITLESS_CONFIG: router.config },
    },
  );
  process.exitCode = status ?? 1;
}

export async function down({ name }: LabOptions): Promise<void> {
  const labs = labsDirectory();
  await describe(name);
  await askIfRunning(labs, name, { command: "down" });
  for (let poll = 0; poll < 500 && !tryLock(labs, name); poll++) await sleep(10);
  rmSync(join(labs, `${name}.lock`), { force: true });
  console.log("The lab is down.");
}
