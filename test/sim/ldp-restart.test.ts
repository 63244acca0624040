import { describe, expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { MODES, ON_DEMAND } from "../support/ldp-config.ts";
import { binding, reroute, route, simulate, states } from "../support/ldp-sim.ts";
import { labelledTraffic, labelTable, pathOf } from "../support/mpls-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const CHAIN = "a-b b-c c-d";
const operations = (path: string[]) => path.map((step) => step.replace(/ \d+/, ""));
const settled = (layout: string, options = {}) => simulate(layout, options).converge(seconds(5));

const MIXED = {
  "on demand upstream and unsolicited downstream": { routers: { a: ON_DEMAND, b: ON_DEMAND } },
  "unsolicited upstream and on demand downstream": { routers: { b: ON_DEMAND, c: ON_DEMAND, d: ON_DEMAND } },
};
const NETWORKS = { ...Object.fromEntries(Object.entries(MODES).map(([name, all]) => [name, { all }])), ...MIXED };

describe.each(Object.entries(NETWORKS))("%s", (_name, options) => {
  test("a packet is pushed, swapped and popped", () => {
    const net = settled(CHAIN, options);
    const last = options.all?.["egress-label"] ? "c swap" : "c pop";
    expect(operations(pathOf(net, "a", "d"))).toEqual(["a push", "b swap", last, "d deliver"]);
  });

  test.each(["a", "b", "c", "d", "b c", "a b c d"])("a restart and a crash of %s change nothing", (names) => {
    const net = settled(CHAIN, options);
    const before = net.routers.map((router) => router.show("bindings"));
    const traffic = [labelledTraffic(net, "a", "d"), labelledTraffic(net, "d", "a")];
    const victims = names.split(" ").map((name) => net.router(name));
    for (const [how, kind] of [
      ["restart", "planned"],
      ["crash", "unplanned"],
    ]) {
      for (const [index, victim] of victims.entries()) victim[how]({ downFor: seconds(6 - 2 * index) });
      net.runFor(seconds(9));
      for (const victim of victims)
        expect(victim.show("restart")).toMatchObject({ state: "idle", last: { kind, outcome: "completed" } });
      for (const router of net.routers) expect(router.show("restart").helping).toEqual([]);
    }
    expect(net.fibWritesSince(traffic[0].started)).toEqual([]);
    for (const { lost, paths } of traffic) expect([lost, paths.size]).toEqual([0, 1]);
    const sorted = (rows) =>
      JSON.stringify(rows, (_, value) => (Array.isArray(value) ? value.map((item) => sorted(item)).sort() : value));
    expect(net.routers.map((router) => sorted({ rows: router.show("bindings") }))).toEqual(
      before.map((rows) => sorted({ rows })),
    );
  });

  test("without its record, a transit loses nothing", () => {
    const net = settled("a-b b-c c-d d-e", options);
    const [traffic, label] = [labelledTraffic(net, "a", "e"), pathOf(net, "a", "e")[0]];
    net.router("b").crash({ downFor: seconds(1) });
    net.router("b").machine.files.clear();
    // With sessions of both kinds, a label that is popped may stay unexplained until the holding timer ends.
    net.runFor(seconds(options.all ? 12 : 185));
    expect(net.router("b").show("restart").last).toMatchObject({ outcome: "completed" });
    expect([traffic.lost, traffic.paths.size, pathOf(net, "a", "e")[0]]).toEqual([0, 1, label]);
  });

  test("crashes at random moments, again and again, lose nothing and leave nothing stale", () => {
    withSeeds(3, (seed) => {
      const net = settled("a-b b-c c-d b-e e-d d-f", { ...options, seed });
      const traffic = labelledTraffic(net, "a", "f");
      for (let round = 0; round < 25; round++) {
        net.routers[Math.floor(net.random() * 6)].crash({ downFor: net.random() * 20 });
        net.runFor(net.random() < 0.7 ? net.random() * 30 : net.random() * 1500);
      }
      net.runFor(seconds(10));
      expect([traffic.lost, [...traffic.paths].length]).toEqual([0, 1]);
      for (const router of net.routers) expect(router.show("restart")).toMatchObject({ state: "idle", helping: [] });
    });
  });

  test("labels follow the IGP around a failed link, and back", () => {
    const net = settled("a-b b-c c-d b-e e-f f-d", options);
    const counts = () => net.routers.map((router) => Object.keys(labelTable(router)).length);
    for (const [up, names] of [
      [false, "abefd"],
      [true, "abcd"],
    ] as const) {
      net.link(3).setUp(up);
      reroute(net);
      const path = pathOf(net.converge(seconds(8)), "a", "d");
      expect(path.map((step) => step[0]).join("")).toBe(names);
      expect(path.join()).not.toMatch(/route|drop/);
    }
    for (const router of net.routers) route(router, "10.255.0.4/32");
    const before = counts();
    net.converge(seconds(5));
    expect(binding(net.router("a"), "10.255.0.4/32")?.localLabel ?? null).toBe(null);
    expect(counts()[1]).toBeLessThan(before[1]);
  });
});

test("with graceful restart off, the same crash takes the labels away", () => {
  const net = settled(CHAIN, { routers: { b: { "graceful-restart": { enabled: false } } } });
  const traffic = labelledTraffic(net, "a", "d");
  net.router("b").crash({ downFor: seconds(2) });
  net.runFor(seconds(8));
  expect([...traffic.paths].some((path) => path.startsWith("a route"))).toBe(true);
  expect(net.router("b").show("restart").last.outcome).toBe("disabled");
});

test.each([{}, ON_DEMAND])(
  "a table too large to mark at once is kept through a restart, and dropped after a stop",
  (all) => {
    const net = simulate("a-b b-c", { all, routers: { c: null } });
    const [a, b] = net.routers;
    for (let index = 0; index < 4500; index++) {
      route(a, `172.16.${index >> 8}.${index & 255}/32`, "10.0.1.2");
      route(b, `172.16.${index >> 8}.${index & 255}/32`, "10.0.2.2");
    }
    const began = net.runFor(seconds(2)).now;
    b.crash({ downFor: 0 });
    net.runFor(seconds(2));
    expect([a.show("restart").helped, net.fibWritesSince(began)]).toMatchObject([[{ outcome: "completed" }], []]);
    expect(a.show("neighbors")[0].bindings).toBeGreaterThan(4500);
    b.stop();
    expect(net.runFor(seconds(1)) && a.metric("neighbor_bindings")).toBe(0);
  },
);

test("a prefix that went away meanwhile is swept when the restart ends, and not before", () => {
  const net = settled(CHAIN);
  const b = net.router("b");
  const label = binding(b, "10.255.0.4/32").localLabel;
  b.crash({ downFor: seconds(1) });
  route(b, "10.255.0.4/32");
  net.runUntil(() => b.daemon().process.alive).runFor(100);
  expect(labelTable(b)).toHaveProperty(String(label));
  net.runUntil(() => b.show("restart").state === "idle").runFor(10);
  expect(labelTable(b)).not.toHaveProperty(String(label));
  expect(b.routes()).not.toHaveProperty("10.255.0.4/32");
  expect(binding(net.router("a"), "10.255.0.4/32").remote).toEqual([]);
});

test("a neighbor that died meanwhile ends the restart early", () => {
  const net = settled(CHAIN);
  net.router("b").crash({ downFor: seconds(1) });
  net.link(2).setUp(false);
  net.runFor(seconds(5));
  expect(net.router("b").show("restart")).toMatchObject({ state: "idle", last: { outcome: "neighbor-lost" } });
});

test("a crash loop keeps to the first deadline", () => {
  const net = settled(CHAIN, { all: { "graceful-restart": { "forwarding-hold-time": 20 } } });
  const b = net.router("b");
  net.router("c").crash();
  for (let round = 0; round < 10; round++) {
    b.crash({ downFor: seconds(1) });
    net.runFor(seconds(3));
  }
  expect(b.logged(/forwarding hold time has passed|grace period has passed/)).not.toEqual([]);
  expect(Object.values(labelTable(b)).every((entry) => entry.startsWith("pop"))).toBe(true);
});

test("after a reboot the start is cold, and the neighbors drop what they kept", () => {
  const net = settled(CHAIN);
  const b = net.router("b");
  b.crash({ downFor: seconds(1) });
  b.machine.reboot();
  b.machine.kernel.clearLabels();
  reroute(net);
  net.runFor(seconds(5));
  expect(b.show("restart").last.outcome).toBe("rebooted");
  expect(net.router("a").show("restart").helped).toMatchObject([{ outcome: "forwarding-lost" }]);
  expect(operations(pathOf(net, "a", "d"))).toEqual(["a push", "b swap", "c pop", "d deliver"]);
});

test("with a full disk, routing goes on and a crash loses nothing", () => {
  const net = simulate(CHAIN);
  net.router("b").machine.diskFull = true;
  const traffic = labelledTraffic(net.converge(seconds(5)), "a", "d");
  expect(net.router("b").metric("restart_record_writable")).toBe(0);
  net.router("b").crash({ downFor: seconds(1) });
  net.runFor(seconds(10));
  expect([traffic.lost, traffic.paths.size]).toEqual([0, 1]);
});

test("a stop takes the labels away at once, here and at the neighbors", () => {
  const net = settled(CHAIN);
  const traffic = labelledTraffic(net, "a", "d");
  net.router("b").stop();
  net.runFor(seconds(1));
  expect(labelTable(net.router("b"))).toEqual({});
  expect(net.router("a").show("restart").helping).toEqual([]);
  expect([traffic.lost, pathOf(net, "a", "d")[0]]).toEqual([0, "a route"]);
});

test("a new password takes a new session, and the labels stay", () => {
  const net = settled(CHAIN);
  const traffic = labelledTraffic(net, "a", "d");
  expect(net.router("a").daemon().instance.resetsFor(net.router("a").daemon().settings())).toEqual([]);
  for (const router of net.routers) {
    router.reload({ password: "sesame" });
    net.runFor(seconds(2));
  }
  net.runFor(seconds(10));
  expect(net.router("b").show("sessions")).toMatchObject([{ md5: true }, { md5: true }]);
  expect(states(net.router("b"))).toEqual(["operational", "operational"]);
  expect(net.fibWritesSince(traffic.started)).toEqual([]);
});

test.each(Object.entries(MODES))("a reload to %s ends as a cold start with it does", (_name, all) => {
  const shape = (net) =>
    net.routers.map((router) => [router.routes(), router.show("bindings").map(({ prefix }) => prefix)]);
  const net = settled(CHAIN, { all: { filter: [{ prefix: "10.255.0.1/32" }], "egress-label": "explicit-null" } });
  for (const router of net.routers) router.reload({ filter: [], "egress-label": "implicit-null", ...all });
  net.converge(seconds(20));
  const cold = settled(CHAIN, { all });
  expect(shape(net)).toEqual(shape(cold));
  expect(operations(pathOf(net, "a", "d"))).toEqual(operations(pathOf(cold, "a", "d")));
});

test("a reload that removes an interface says what it resets, and neither side keeps the other's labels", () => {
  const net = settled("a-b b-c");
  const daemon = net.router("a").daemon();
  daemon.options = { interfaces: [] };
  expect(daemon.instance.resetsFor(daemon.settings())).toEqual(["the LDP session with 10.255.0.2"]);
  daemon.reload({});
  net.runFor(100);
  expect([net.router("a").show("neighbors"), net.router("b").show("restart").helping]).toEqual([[], []]);
  expect(pathOf(net, "a", "c")[0]).toBe("a route");
});

test.each(Object.entries(NETWORKS))(
  "%s: after link failures amid crashes, nothing is left over or missing",
  (_name, options) => {
    const layout = "a-b b-c c-d b-e e-d d-f a-e";
    const pairs = (net) => net.routers.flatMap((from) => net.routers.map((to) => pathOf(net, from.name, to.name)));
    // Which of several equal-cost branches an unmerged path takes depends on history, so only the operations are compared.
    const shape = (net) => ({
      paths: pairs(net).map((path) => operations(path).map((step) => step.slice(2))),
      neighbors: net.routers.map((router) => [states(router), router.metric("neighbor_bindings", { state: "stale" })]),
      leaked: net.routers.map(
        (router) => router.metric("labels", { state: "used" }) - Object.keys(labelTable(router)).length,
      ),
    });
    const expected = shape(settled(layout, options));
    withSeeds(1, (seed) => {
      const net = settled(layout, { ...options, seed });
      const pick = (items) => items[Math.floor(net.random() * items.length)];
      for (let round = 0; round < 30; round++) {
        if (net.random() < 0.5) pick(net.routers).crash({ downFor: net.random() * 2000 });
        else pick(net.segments).setUp(net.random() < 0.5);
        net.runFor(net.random() * 5);
        reroute(net);
        net.runFor(net.random() < 0.5 ? net.random() * 20 : net.random() * 3000);
      }
      for (const segment of net.segments) segment.setUp(true);
      reroute(net);
      expect(shape(net.runFor(seconds(200)))).toEqual(expected);
      for (const router of net.routers) expect(router.show("restart")).toMatchObject({ state: "idle", helping: [] });
    });
  },
);
