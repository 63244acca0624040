/** A router's whole process tree is replaced, as a container upgrade does, while all four protocols carry traffic. */

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { kernelHasMpls } from "../../lib/fib/kernel-plane.ts";
import { packageRoot } from "../../lib/io/package.ts";
import { allSections, PROTOCOLS, settle, startAsOne, trafficOfEach } from "./all-protocols.ts";
import { merged } from "./layout.ts";
import { Hitless } from "./routers.ts";
import { Testbed, until } from "./testbed.ts";

/** The processes whose parent this is, each with its state. */
export const childrenOf = (parent: number) =>
  readdirSync("/proc").flatMap((name) => {
    try {
      const [, state, ppid] = /\) (\w) (\d+) [^)]*$/.exec(readFileSync(`/proc/${Number(name)}/stat`, "utf8"));
      return Number(ppid) === parent ? { pid: Number(name), state } : [];
    } catch {
      return [];
    }
  });

/** As a container engine runs it: from a new copy, as process 1, with three capabilities and a read-only /proc/sys. */
function startContainer({ box, configPath }: Hitless, name: string) {
  const copy = join(box.directory, name);
  execFileSync(process.execPath, ["scripts/stage.js", copy], { cwd: packageRoot });
  const script = `mount --bind -o ro /proc/sys /proc/sys
    (sleep 2 &) # an orphan
    exec setpriv --bounding-set -all,+net_admin,+net_raw,+net_bind_service --inh-caps -all ${process.execPath} ${copy}/bin/hitless run -c ${configPath}`;
  const engine = box.spawn(["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-ec", script], {
    log: name,
  });
  const init = () => childrenOf(engine.pid)[0].pid;
  const stop = async () => {
    assert.deepEqual(
      childrenOf(init()).filter(({ state }) => state === "Z"),
      [],
    );
    process.kill(init(), "SIGTERM");
    assert.deepEqual(await once(engine, "exit"), [0, null]);
    rmSync(copy, { recursive: true });
  };
  return { stop };
}

interface Upgrade {
  /** Starts one container of x. */
  start(x: Hitless, name: string): { stop(): Promise<void> } | Promise<{ stop(): Promise<void> }>;
  /** The lines of x's label table. */
  labels(x: Hitless): Promise<string>;
  /** More of x's configuration. */
  keys: object;
  /** Of each stream, in packets a second. */
  rate: number;
}

/** Replaces x, in a-x x-b. Nothing may be lost, and no forwarding entry may change. */
export async function upgradeLosesNothing(bed: Testbed, { start, labels, keys, rate }: Upgrade) {
  const [a, x, b] = bed.boxes.map((box) => {
    const tunnelTo = box.name === "a" ? "10.255.0.3" : "";
    const sections = allSections(box.layout, { tunnelTo, ldp: { "non-stop": box.name === "x" } });
    return new Hitless(box, box.name === "x" ? merged({ ...sections, "on-sigterm": "restart" }, keys) : sections);
  });
  const runDirs = Object.fromEntries(bed.boxes.map(({ name, directory }) => [name, directory]));
  const answering = () =>
    until("x's daemons", () => PROTOCOLS.every((name) => existsSync(join(runDirs.x, `${name}.sock`))));
  const old = await start(x, "old");
  await answering();
  for (const router of [a, b]) {
    if (!kernelHasMpls()) {
      router.start("hitless-switchd");
      await until("the switch", () => router.status("switch"));
    }
    startAsOne(router);
  }
  await settle(runDirs, bed);
  const [table, changes] = [await labels(x), await bed.watchRoutes()];
  for (const label of [/\b1\d{3}\b/, /\b3\d{5}\b/]) assert.match(table, label); // of LDP and of RSVP
  const lost = await trafficOfEach(bed, rate);

  assert.deepEqual(changes, [], `The network had not settled: ${changes}`);
  await old.stop();
  const current = await start(x, "new");
  await answering();
  for (const daemon of PROTOCOLS)
    assert.deepEqual([daemon, (await x.restarted(daemon)).last?.outcome], [daemon, "completed"]);
  await settle(runDirs, bed);
  assert.deepEqual(await lost(), { ldp: 0, isis: 0, ospf: 0, rsvp: 0 });
  assert.deepEqual(changes, []);
  // LDP's connections were frozen and restored, so not even they were lost.
  for (const daemon of ["ospf", "isis", "ldp"])
    for (const router of [a, b])
      assert.deepEqual([daemon, await router.metric(daemon, "adjacency_losses_total")], [daemon, 0]);
  assert.deepEqual((await labels(x)).split("\n").sort(), table.split("\n").sort());
  return { x, current };
}

export async function onTheKernel(context) {
  const bed = await Testbed.build("a-x x-b", context);
  execFileSync("modprobe", ["-d", "/run/m", "xfrm_user"]);
  const sysctls = { "mpls/platform_labels": 400_000, "mpls/conf/eth1/input": 1, "mpls/conf/eth2/input": 1 };
  for (const [name, value] of Object.entries(sysctls)) bed.box("x").sysctl(name, value);
  await upgradeLosesNothing(bed, {
    start: startContainer,
    labels: ({ box }) => box.run(["ip", "-M", "route"]),
    keys: { mpls: { dataplane: "kernel" } },
    rate: 50, // this kernel takes a long time over each system call
  });
}
