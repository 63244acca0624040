/** A router with all four protocols, as an operator watches and changes it. */
import { appendFileSync, chmodSync, copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { parse } from "yaml";
import { programPath } from "../../lib/io/package.ts";
import { allSections, PROTOCOLS, settle } from "../support/all-protocols.ts";
import { connectTo, httpGet } from "../support/http.ts";
import { testWith } from "../support/needs.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { Hitless } from "../support/routers.ts";
import { type Box, Testbed, until } from "../support/testbed.ts";

const PORT = 9342;
const METRICS = { metrics: { listen: `127.0.0.1:${PORT}` } };

const json = async (router: Hitless, ...args: string[]) => JSON.parse((await router.cli(...args, "--json")).stdout);

/** With the files that we ship, but far more often. Gives a way to query it. */
function startPrometheus(box: Box) {
  const config = join(box.directory, "prometheus.yaml");
  copyFileSync("conf/prometheus/alerts.yaml", join(box.directory, "alerts.yaml"));
  writeFileSync(config, readFileSync("conf/prometheus/prometheus.yaml", "utf8").replaceAll("15s", "5s"));
  const flags = [
    `--config.file=${config}`,
    `--storage.tsdb.path=${box.directory}/tsdb`,
    "--web.listen-address=127.0.0.1:9090",
  ];
  box.spawn(["prometheus", ...flags], { log: "prometheus" });
  return async (query: string) => {
    const { data, error } = JSON.parse(
      (await httpGet(box, 9090, `/api/v1/query?query=${encodeURIComponent(query)}`)).body,
    );
    if (error) throw new Error(`${query}: ${error}`);
    return data.result;
  };
}

function shippedQueries(): string[] {
  const { panels } = JSON.parse(readFileSync("conf/prometheus/dashboard.json", "utf8"));
  const { groups } = parse(readFileSync("conf/prometheus/alerts.yaml", "utf8"));
  return [...panels.flatMap(({ targets = [] }) => targets), ...groups[0].rules].map(({ expr }) =>
    expr.replaceAll("$instance", ".*").replaceAll("$__rate_interval", "1m"),
  );
}

async function reloadsResetNothing(a: Hitless, b: Hitless, sections: (options?: object) => object) {
  const lsps = async () => (await a.show("rsvp", "sessions")).map(({ lspId, outLabel }) => [lspId, outLabel]);
  const before = await lsps();
  expect(await json(a, "reload")).toEqual({ changes: [], resets: [] });
  a.configure(sections({ cost: 7 }));
  expect(await json(a, "reload")).toEqual({
    changes: ["ospf.areas[0.0.0.0].interfaces[eth1].cost: 10 -> 7"],
    resets: [],
  });
  await until("the new cost", async () => (await a.show("ospf", "routes")).some(({ cost }) => cost === 7));
  appendFileSync(a.configPath, "\tbroken: [\n");
  expect(await a.cli("reload")).toMatchObject({ status: 1, stderr: expect.stringContaining("a tab is used") });
  expect(await a.cli("health")).toMatchObject({ status: 0 });
  a.configure({ ...sections(), isis: undefined });
  expect((await json(a, "reload", "--dry-run")).resets).toEqual(["all of isis"]);
  a.configure(sections({ cost: 7 }));
  for (const router of [a, b])
    for (const daemon of PROTOCOLS)
      expect([daemon, await router.metric(daemon, "adjacency_losses_total")]).toEqual([daemon, 0]);
  expect([await lsps(), await a.metric("rsvp", "tunnel_failures_total")]).toEqual([before, 0]);
}

async function sectionsComeAndGo(a: Hitless, b: Hitless, sections: object) {
  const pids = () => Promise.all(["ospf", "ldp", "rsvp"].map(async (daemon) => (await a.status(daemon)).pid));
  const before = await pids();
  a.configure({ ...sections, isis: undefined });
  expect((await json(a, "reload")).resets).toEqual(["all of isis"]);
  expect(await a.box.routes(6)).toEqual({});
  await until("b to forget a", async () => !("fd00:ffff::1/128" in (await b.box.routes(6))), 20);
  a.configure(sections);
  expect((await json(a, "reload")).changes).toEqual(["isis: added"]);
  await until("IS-IS's routes", async () => "fd00:ffff::2/128" in (await a.box.routes(6)));
  expect(await pids()).toEqual(before);
}

testWith(
  "root",
  "iproute2",
  "prometheus",
)("Prometheus and hitless events follow a restart, and reloads reset nothing", async (context) => {
  const bed = await Testbed.build("a-b", context);
  const sections = (options = {}) => ({
    ...allSections(bed.box("a").layout, { tunnelTo: "10.255.0.2", ...options }),
    ...METRICS,
  });
  const [a, b] = [
    new Hitless(bed.box("a"), sections()).start(),
    new Hitless(bed.box("b"), allSections(bed.box("b").layout)).start(),
  ];
  const runDirs = { a: a.box.directory, b: b.box.directory };
  await settle(runDirs, bed);
  const query = startPrometheus(a.box);
  a.box.spawn([process.execPath, programPath("hitless"), "events", "--json", "-c", a.configPath], { log: "events" });
  await reloadsResetNothing(a, b, sections);
  await until("a scrape", async () => (await query("hitless_daemon_up")).length > 0);

  const restart = a.cli("restart", "isis", "--down-for", "10", "--wait");
  await until("a scrape without isis", async () => (await query('hitless_daemon_up{daemon="isis"} == 0')).length > 0);
  const statuses = () =>
    Promise.all(["/healthz", "/readyz"].map(async (path) => (await httpGet(a.box, PORT, path)).status));
  expect(await statuses()).toEqual([200, 503]);
  expect(await a.cli("health")).toMatchObject({ status: 1, stdout: expect.stringMatching(/^isis is (re)?starting/) });
  expect((await restart).status).toBe(0);
  const completed = 'hitless_restarts_total{daemon="isis", role="restarter", outcome="completed"} == 1';
  await until("a scrape of the outcome", async () => (await query(completed)).length > 0);
  expect([await statuses(), (await a.cli("health", "--ready")).status]).toEqual([[200, 200], 0]);
  expect((await query("min_over_time(up[1h])")).map(({ value }) => value[1])).toEqual(["1"]);

  await a.box.run(["promtool", "check", "metrics"], (await httpGet(a.box, PORT, "/metrics")).body);
  const names = new Set((await query('{job="hitless"}')).map(({ metric }) => metric.__name__));
  for (const expression of shippedQueries()) {
    await query(expression);
    expect(expression.match(/\bhitless_\w+/g)?.filter((name) => !names.has(name)) ?? []).toEqual([]);
  }
  const manual = readFileSync("docs/monitoring.md", "utf8");
  expect([...names].filter((name) => name.startsWith("hitless_") && !manual.includes(`\`${name.slice(8)}\``))).toEqual(
    [],
  );

  const events = a.box
    .log("events")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(events.filter(({ daemon }) => daemon === "isis").slice(-4)).toMatchObject([
    { event: "restart", message: expect.stringContaining("Announcing") },
    { event: "restart", message: expect.stringContaining("Restarting gracefully") },
    { event: "neighbor", state: "up" },
    { event: "restart", outcome: "completed" },
  ]);
  await sectionsComeAndGo(a, b, sections({ cost: 7 }));
});

/** Two routers with OSPF alone, whose adjacency a stall of three seconds would end. */
async function pair(context, each = {}) {
  const bed = await Testbed.build("a-b", context);
  const [a, b] = bed.boxes.map((box) => new Hitless(box, { ospf: ospfSection(box.layout, { each }), ...METRICS }));
  a.start();
  b.start("hitless-ospfd");
  await until("a route", async () => "10.255.0.2/32" in (await a.box.routes()));
  return { a, b };
}

testWith("root", "iproute2")(
  "another user can neither command the router nor read a key, and the log level can be changed",
  async (context) => {
    const key = "not-for-everyone";
    const { a } = await pair(context, { "dead-interval": 30, authentication: [{ algorithm: "md5", key }] });
    const { directory } = a.box;
    chmodSync(directory, 0o755);
    expect((await a.cli("doctor")).stdout).toContain(`Any user can read the keys in ${a.configPath}`);
    chmodSync(a.configPath, 0o600);
    const asNobody = (...command: string[]) =>
      a.box.attempt(["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", ...command], "", { cwd: "/" });
    for (const name of ["supervisor", "ospf"]) {
      const { stderr } = await asNobody(process.execPath, "-e", `net.connect("${directory}/${name}.sock").end()`);
      expect(stderr).toContain("connect EACCES");
    }
    expect(await asNobody("grep", "-rls", key, directory)).toMatchObject({ stdout: "" });
    expect(await a.box.run(["grep", "-rl", key, directory])).toContain("running.yaml");
    expect((await httpGet(a.box, PORT, "/metrics")).body).not.toContain(key);

    expect(a.box.log("hitless")).not.toContain('"debug"');
    expect(await json(a, "log-level", "debug")).toEqual({ level: "debug", daemons: ["supervisor", "ospf"] });
    await a.box.ip("route del 10.255.0.2/32");
    await until("a debug line", () => /"debug".*Wrote 1 change/.test(a.box.log("hitless")));
    expect(
      await a.box.run([
        process.execPath,
        programPath("hitless"),
        "complete",
        "--",
        "-c",
        a.configPath,
        "show",
        "ospf",
        "da",
      ]),
    ).toBe("database\n");
  },
);

testWith("namespaces", "iproute2")(
  "floods of connections cost no adjacency, fill no log and lock nobody out",
  async (context) => {
    const { a, b } = await pair(context);
    const targets = [
      [() => connectTo(b.box, PORT), "GET /metrics HTTP/1.0\r\n\r\n"],
      [() => connect(join(b.box.directory, "ospf.sock")), '{"version":1,"command":"metrics"}\n'],
    ];
    const idle = [];
    context.onTestFinished(() => idle.map((socket) => socket.destroy()));
    const [linesBefore, end] = [b.box.log("hitless").split("\n").length, performance.now() + 6000];
    for (let round = 0; round < 200 && performance.now() < end; round++, await sleep(25)) {
      for (const [open, request] of targets) {
        for (const text of [...Array(8).fill(request), "junk\r\n\r\n", "", ""])
          idle.push(
            open()
              .on("error", () => {})
              .resume(),
          ) && idle.at(-1).write(text);
      }
    }
    const held = targets.flatMap(([open]) =>
      Array.from({ length: 100 }, () =>
        open()
          .on("error", () => {})
          .resume(),
      ),
    );
    idle.push(...held);
    await until(
      "the limit to be enforced",
      () => held.filter(({ destroyed }) => destroyed).length >= 2 * (100 - 64),
      4,
    );
    expect((await httpGet(b.box, PORT, "/metrics")).status).toBe(200);
    for (const router of [a, b]) expect(await router.metric("ospf", "adjacency_losses_total")).toBe(0);
    expect(b.box.log("hitless").split("\n").length - linesBefore).toBeLessThan(5);
  },
);

testWith("root", "iproute2")("doctor names what is wrong with the machine, and each cure works", async (context) => {
  const box = (await Testbed.build("x-y", context)).box("x");
  chmodSync(box.directory, 0o755);
  const ospf = (name: string, protocol: number) => ({
    kernel: { protocol },
    areas: [{ id: 0, interfaces: [{ name: "eth1" }, { name }] }],
  });
  const x = new Hitless(box, {
    ospf: ospf("l0", 188),
    ldp: { "transport-address": "10.9.9.9", kernel: { protocol: 98 } },
    mpls: { dataplane: "software" },
  });
  box.sysctl("ipv4/ip_forward", 0);
  box.sysctl("ipv4/conf/all/rp_filter", 1);
  copyFileSync("/bin/sleep", join(box.directory, "zebra"));
  box.spawn([join(box.directory, "zebra"), "200"]);
  const { status, stdout } = await x.cli("doctor");
  expect(status).toBe(1);
  for (const finding of [
    /warning +interfaces: l0 does not exist. Did you mean "lo"/,
    /problem +interfaces: ldp is reached at 10.9.9.9/,
    /problem +forwarding: IPv4 forwarding is off/,
    /warning +forwarding: Strict rp_filter on eth1/,
    /problem +mpls: rp_filter drops/,
    /problem +other daemons: zebra .* Set ospf.kernel.protocol/,
  ])
    expect(stdout).toMatch(finding);
  for (const [, path, value] of stdout.matchAll(/Run "sysctl net\/(.*)=(\d+)"/g)) box.sysctl(path, value);
  await box.ip(/Run "ip (.*)"/.exec(stdout)[1]);
  writeFileSync(
    x.configPath,
    readFileSync(x.configPath, "utf8").replace("l0", "lo").replace("protocol: 188", "protocol: 99"),
  );
  expect(await json(x, "doctor")).toMatchObject({ problems: 0, warnings: 0 });
});
