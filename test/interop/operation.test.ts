/** The commands, signals and supervisor, as an operator uses them. */
import { once } from "node:events";
import { appendFileSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ask } from "../../lib/daemon/control/client.ts";
import { programPath } from "../../lib/io/package.ts";
import { testWith } from "../support/needs.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { Hitless } from "../support/routers.ts";
import { finish, Testbed, until, untilSteady } from "../support/testbed.ts";

const test = testWith("namespaces", "iproute2");
const soon = { timeout: 30_000, interval: 200 };
const HITLESS = [process.execPath, programPath("hitless")];

const isAlive = (pid: number) => {
  try {
    return !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, "utf8"));
  } catch {
    return false;
  }
};

/** a and b are standalone daemons. x is not started. */
async function line(context, options = {}, common = {}) {
  const bed = await Testbed.build("a-x x-b", context);
  const sections = (name: string, more = {}) => ({
    ospf: ospfSection(bed.box(name).layout, { "lsa-interval": 1, each: { "dead-interval": 8 }, ...options, ...more }),
    ...common,
  });
  const [a, x, b] = bed.boxes.map((box) => new Hitless(box, sections(box.name)));
  for (const router of [a, b]) router.start("hitless-ospfd");
  const settled = async () => {
    await until(
      "a route across",
      async () => "10.255.0.3/32" in (await a.box.routes()) && "10.255.0.1/32" in (await b.box.routes()),
    );
    await untilSteady(
      "the databases",
      async () => (await x.show("ospf", "database")).map(({ sequence }) => sequence),
      1.5,
    );
  };
  return { bed, a, x, b, sections, settled };
}

test("status, show, reload, metrics and stop", async (context) => {
  const { expect } = context;
  const { bed, a, x, sections, settled } = await line(context, {}, { metrics: { listen: "127.0.0.1:9342" } });
  const json = async (router, ...args: string[]) => JSON.parse((await router.cli(...args, "--json")).stdout);
  const get = (router, path: string) =>
    router.box.run([
      process.execPath,
      "-e",
      `fetch("http://127.0.0.1:9342${path}").then(async (r) => console.log(r.status, await r.text()))`,
    ]);
  expect(await x.cli("status")).toMatchObject({ status: 1, stderr: expect.stringContaining("is not running") });
  x.start();
  await settled();

  expect((await json(x, "status")).daemons).toMatchObject([
    { name: "ospf", pid: expect.any(Number), state: "running", restarts: 0 },
  ]);
  expect((await json(a, "status")).daemons).toMatchObject([{ name: "ospf", pid: a.process.pid, state: "running" }]);
  expect(await json(a, "show", "ospf", "neighbors")).toMatchObject([{ id: "10.255.0.2", state: "full" }]);
  expect((await x.cli("show", "ospf", "routes")).stdout).toMatch(
    /^PREFIX +TYPE.*\n(.*\n)*10\.255\.0\.3\/32 +intra-area .*via 10\.0\.2\.2/,
  );
  expect(await x.cli("show", "ospf", "neighbours")).toMatchObject({
    stderr: expect.stringContaining('Did you mean "neighbors"?'),
  });
  expect([(await x.cli("restart")).status, (await x.cli("frobnicate")).status]).toEqual([2, 2]);
  expect(statSync(join(x.box.directory, "ospf.sock")).mode & 0o777).toBe(0o660);
  for (const router of [a, x])
    expect(await get(router, "/metrics")).toMatch(/hitless_neighbors\{daemon="ospf",state="full"\} [12]/);
  expect(await get(x, "/readyz")).toMatch(/^200/);

  x.configure(sections("x", { interface: { eth2: { cost: 7 } } }));
  expect(await json(x, "reload", "--dry-run")).toEqual({
    changes: ["ospf.areas[0.0.0.0].interfaces[eth2].cost: 10 -> 7"],
    resets: [],
  });
  x.process.kill("SIGHUP");
  await expect
    .poll(async () => (await a.show("ospf", "routes")).find(({ prefix }) => prefix === "10.255.0.3/32").cost, soon)
    .toBe(17);
  appendFileSync(x.configPath, "ospff: 1\n");
  expect(await x.cli("reload")).toMatchObject({ status: 1, stderr: expect.stringContaining('Did you mean "ospf"?') });
  // A crashed daemon comes back from the last good file.
  expect((await x.kill("ospf")).last.outcome).toBe("completed");
  expect(await a.metric("ospf", "adjacency_losses_total")).toBe(0);

  expect(await x.cli("stop")).toMatchObject({ status: 0 });
  expect(await x.box.routes()).toEqual({});
  await expect.poll(() => a.box.routes(), soon).toEqual({});
  expect(await a.signal("SIGTERM")).toBe(0);
  expect(
    bed
      .box("x")
      .log("hitless")
      .trim()
      .split("\n")
      .map((text) => JSON.parse(text).daemon),
  ).toContain("ospf");
});

test("signals hand forwarding from one process to the next, whoever is killed", async (context) => {
  const { expect } = context;
  const { bed, x, settled } = await line(context, {}, { "on-sigterm": "restart" });
  x.start("hitless-ospfd");
  await settled();
  const changes = await bed.watchRoutes();
  const traffic = await bed.traffic("a", "b");
  const second = await x.box.attempt([process.execPath, programPath("hitless-ospfd"), "-c", x.configPath]);
  expect(second).toMatchObject({ status: 1, stderr: expect.stringContaining("Another ospf daemon is running") });

  const steps = [
    ["SIGUSR2", 0, "hitless-ospfd", "planned"],
    ["SIGKILL", null, "hitless", "unplanned"],
    ["SIGTERM", 0, "hitless", "planned"],
    ["SIGKILL", null, "hitless", "planned"],
  ];
  for (const [signal, status, next, kind] of steps) {
    const { pid } = await x.status("ospf");
    expect(await x.signal(signal)).toBe(status);
    x.start(next);
    await until("the old daemon to be gone", () => !isAlive(pid));
    expect((await x.restarted("ospf")).last).toMatchObject({ kind, outcome: "completed" });
  }
  expect(await x.cli("run")).toMatchObject({ status: 1, stderr: expect.stringContaining("already running") });
  expect((await finish(traffic)).lost).toBe(0);
  expect(changes).toEqual([]);
});

test("the supervisor backs off from a crash loop, and withdraws the routes when the grace period ends", async (context) => {
  const { expect } = context;
  const { x, settled } = await line(context, { "graceful-restart": { "grace-period": 6 } });
  x.start();
  await settled();
  const running = join(x.box.directory, "running.yaml");
  const good = readFileSync(running);
  writeFileSync(running, "broken");
  process.kill((await x.status("ospf")).pid, "SIGKILL");
  expect(await x.box.routes()).not.toEqual({});
  await expect
    .poll(async () => JSON.parse((await x.cli("status", "--json")).stdout).daemons[0].state, soon)
    .toBe("backing-off");
  await expect.poll(() => x.box.routes(), soon).toEqual({});
  writeFileSync(running, good);
  await settled();
});

test("a bad file or a missing capability is refused before anything is touched", async (context) => {
  const { expect } = context;
  const box = (await Testbed.build("x-a", context)).box("x");
  const x = new Hitless(box, { ospf: { areas: [{ id: 0, interfaces: [{ name: "eth1", kost: 1 }] }] } });
  await box.ip("route add 192.0.2.0/24 via 10.0.1.2 proto 188 metric 110");
  const daemon = [process.execPath, programPath("hitless-ospfd"), "-c", x.configPath];
  for (const result of [await x.cli("run"), await x.cli("check"), await box.attempt(daemon)]) {
    expect(result).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/hitless.yaml:\d+:\d+ .*Did you mean "cost"\?/),
    });
  }
  x.configure({ ospf: {} });
  const result = await box.attempt(["setpriv", "--bounding-set", "-net_raw", "--inh-caps", "-net_raw", ...daemon]);
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("CAP_NET_RAW is missing") });
  expect([await box.routes(), readdirSync(box.directory)]).toEqual([{ "192.0.2.0/24": "10.0.1.2" }, ["hitless.yaml"]]);
});

test("Hellos go on while a large show and the log both stand unread", async (context) => {
  const { expect } = context;
  const { a, x, settled } = await line(
    context,
    { redistribute: [{ source: "static" }], each: { "dead-interval": 4 } },
    { "log-level": "debug" },
  );
  await x.box.ip(
    ...Array.from({ length: 10_000 }, (_, index) => `route add blackhole 100.64.${index >> 8}.${index & 255}/32`),
  );
  x.process = x.box.spawn([process.execPath, programPath("hitless-ospfd"), "-c", x.configPath]);
  await settled();
  const reader = connect(join(x.box.directory, "ospf.sock")).on("error", () => {});
  context.onTestFinished(() => reader.destroy());
  reader.pause().write('{"version":1,"command":"show","view":"database"}\n');
  // Each reload logs a line that lists its changes, which here are long.
  const text = (count: number) =>
    readFileSync(x.configPath, "utf8").replace(
      "- source: static",
      `- { source: static }\n    - { source: bgp, filter: [${Array.from({ length: count }, () => "{ prefix: 192.0.2.0/24 }")}] }`,
    );
  for (let round = 0; round < 150 && (await x.metric("ospf", "log_lines_dropped_total")) === 0; round++) {
    await ask(x.box.directory, "ospf", { command: "reload", text: text(round % 2 ? 1 : 500), dryRun: false });
  }
  expect(await x.metric("ospf", "log_lines_dropped_total")).toBeGreaterThan(0);
  const hellos = () => a.metric("ospf", "packets_received_total", { type: "hello" });
  await expect.poll(hellos, soon).toBeGreaterThan((await hellos()) + 5);
  expect(await a.metric("ospf", "adjacency_losses_total")).toBe(0);
});

test("a process that was stopped for a while reports it as a delay", async (context) => {
  const { a } = await line(context);
  const { pid } = await until("the daemon", () => a.status("ospf"));
  process.kill(pid, "SIGSTOP");
  await sleep(4000);
  process.kill(pid, "SIGCONT");
  await context.expect.poll(() => a.metric("ospf", "event_loop_delay_seconds"), soon).toBeGreaterThan(2.9);
});

test("a lab comes up without root, runs commands, and leaves nothing behind", async (context) => {
  const { expect } = context;
  const box = (await Testbed.build("x-y", context)).box("x");
  const [temporary, topology] = [join(box.directory, "tmp"), join(box.directory, "topology.yaml")];
  mkdirSync(temporary);
  writeFileSync(
    topology,
    "links:\n  - { between: [A, B], cost: 1 }\n  - { between: [B, C], cost: 2, reverse-cost: 5 }\n",
  );
  // Root without CAP_SYS_ADMIN has to go by a user namespace, as any user does.
  const unprivileged = [
    "setpriv",
    "--bounding-set",
    "-sys_admin,-net_admin,-net_raw",
    "--inh-caps",
    "-all",
    ...HITLESS,
  ];
  const lab = (...args: string[]) =>
    box.attempt([...unprivileged, "lab", ...args], "", { env: { ...process.env, TMPDIR: temporary } });
  context.onTestFinished(() => lab("down"));
  expect(await lab("up", topology)).toMatchObject({ status: 0, stdout: expect.stringContaining("10.255.0.3") });
  const routes = JSON.parse((await lab("exec", "C", "--", "hitless", "show", "ospf", "routes", "--json")).stdout);
  expect(routes.find(({ prefix }) => prefix === "10.255.0.1/32").cost).toBe(6);
  expect((await lab("exec", "A", "--", "ip", "route")).stdout).toContain("10.255.0.3 via 10.0.1.2");
  expect(await lab("exec", "D", "true")).toMatchObject({ status: 1, stderr: expect.stringContaining('no router "D"') });
  const { daemons } = JSON.parse((await lab("exec", "B", "--", "hitless", "status", "--json")).stdout);
  expect(await lab("down")).toMatchObject({ status: 0 });
  await until("the daemons to be gone", () => !isAlive(daemons[0].pid));
  expect(readdirSync(temporary, { recursive: true })).toHaveLength(1);
});

test("the demo counts loss only where graceful restart is off, and cleans up after Ctrl-C", async (context) => {
  const { expect } = context;
  const box = (await Testbed.build("x-y", context)).box("x");
  const env = { ...process.env, TMPDIR: box.directory };
  const { cases } = JSON.parse(await box.run([...HITLESS, "demo", "ospf", "--json"], "", { env }));
  expect(cases.map(({ graceful, sent, lost }) => [graceful, sent > 1000, lost > 0])).toEqual([
    [true, true, false],
    [true, true, false],
    [false, true, true],
  ]);

  const demo = box.spawn([...HITLESS, "demo", "ospf"], { env });
  const log = await until("a daemon", () =>
    /process (\d+)/.exec(readFileSync(join(box.directory, readdirSync(box.directory)[0], "r2/log"), "utf8")),
  );
  process.kill(-demo.pid, "SIGINT");
  expect(await once(demo, "exit")).toEqual([130, null]);
  await until("the daemons to be gone", () => !isAlive(Number(log[1])));
  expect(readdirSync(box.directory)).toEqual([]);
});

testWith("root", "iproute2")("a lab with RSVP comes up before it has any tunnel", async (context) => {
  const box = (await Testbed.build("x-y", context)).box("x");
  const topology = join(box.directory, "topology.yaml");
  writeFileSync(topology, "{ protocols: [rsvp], links: [{ between: [A, B] }] }");
  const lab = (...args: string[]) =>
    box.attempt([...HITLESS, "lab", ...args], "", { env: { ...process.env, TMPDIR: box.directory } });
  context.expect([(await lab("up", topology)).status, (await lab("down")).status]).toEqual([0, 0]);
});
