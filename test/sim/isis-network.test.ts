import { expect, test } from "vitest";
import { seededRandom } from "../../lib/sim/random.ts";
import { seconds } from "../../lib/time/clock.ts";
import { expectedTables, randomLayout } from "../support/graphs.ts";
import { ipv4Tables, simulate } from "../support/isis-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const SEEDS = 6 * Number(process.env.CASES ?? 1);
const CANNOT_HELP = { "graceful-restart": { helper: false } };
const liveLsps = (router, system: string) =>
  router.show("database").filter(({ id, lifetime }) => id.startsWith(system) && lifetime > 0);

test("after loss, failures, crashes and restarts, every table is the shortest-path one", () => {
  withSeeds(SEEDS, (seed) => {
    const layout = randomLayout(seededRandom(seed), 3 + (seed % 6));
    const net = simulate(layout, {
      seed,
      all: { level: seed % 3 ? "level-2" : "level-1-2" },
      routers: { r1: CANNOT_HELP },
    }).runFor(seconds(1));
    const pick = (items) => items[Math.floor(net.random() * items.length)];
    for (const segment of net.segments) Object.assign(segment, { loss: 0.1, jitter: 20 });
    for (let step = 0; step < 15; step++) {
      const [router, action] = [pick(net.routers), pick(["crash", "restart", "forget"])];
      if (action === "forget") router.machine.files.clear();
      if (router.daemon().process.alive)
        router[action === "restart" ? action : "crash"]({ downFor: pick([100, 2000, 8000]) });
      pick(net.segments).setUp(false);
      net.runFor(pick([10, 300, 3000]));
      for (const segment of net.segments) segment.setUp(true);
    }
    for (const segment of net.segments) segment.loss = 0;
    expect(ipv4Tables(net.runFor(seconds(70)).converge())).toEqual(expectedTables(layout));
    for (const router of net.routers) expect(router.show("restart")).toMatchObject({ state: "idle", helping: [] });
  });
});

test("on random networks with any mix of helpers, no restart writes a route anywhere", () => {
  withSeeds(SEEDS, (seed) => {
    const routers = { r0: seed % 2 ? CANNOT_HELP : {}, r2: seed % 3 ? CANNOT_HELP : {} };
    const net = simulate(randomLayout(seededRandom(seed), 6), { seed, routers, all: { level: "level-1-2" } }).converge(
      seconds(15),
    );
    const began = net.now;
    for (const router of net.routers) {
      for (const [action, downFor] of [
        ["restart", 8000],
        ["crash", 500],
      ]) {
        router[action]({ downFor });
        net.runFor(downFor + 2000);
        expect(router.show("restart").last).toMatchObject({ outcome: "completed" });
      }
    }
    expect(net.fibWritesSince(began)).toEqual([]);
  });
});

test("neighbors that crash together, and a router without its record, write no route", () => {
  for (const layout of ["a-x x-y y-b", "a+x+c x+y y+b"]) {
    const net = simulate(layout, { routers: { x: { each: { priority: 99 } } } }).converge();
    const began = net.now;
    for (const name of ["x", "y"]) net.router(name).crash({ downFor: 300 });
    net.runFor(seconds(20)).router("x").machine.files.clear();
    net.router("x").crash({ downFor: 300 });
    expect(net.runFor(seconds(20)).fibWritesSince(began)).toEqual([]);
  }
});

test("an area follows the attached bit, and what is leaked into it never goes back up", () => {
  const net = simulate("a-x x-b a-y y-b", {
    routers: { a: { level: "level-1" }, x: { level: "level-1-2" }, y: { level: "level-1-2" }, b: { area: 2 } },
  }).converge();
  expect(net.router("a").routes()).toMatchObject({ "0.0.0.0/0": "10.0.1.2 10.0.3.2" });
  expect(net.fate("b", "a")).toBe("delivered");
  net.router("x").reload({ leak: { "into-level-1": { enabled: true, filter: [{ prefix: "10.255.0.3/32" }] } } });
  expect(net.converge().router("a").routes()["10.255.0.3/32"]).toBe("10.0.1.2");
  const began = net.now;
  net.router("x").crash({ downFor: 500 });
  expect(net.converge().fibWritesSince(began)).toEqual([]);
  net.router("b").stop();
  expect(net.converge().router("a").routes()).not.toHaveProperty(["10.255.0.3/32"]);
});

test("a drain moves transit traffic, and LSPs are refreshed or age out", () => {
  const net = simulate("a-x x-b a-b:50", { all: { "lsp-lifetime": 60, "lsp-refresh": 30 } }).converge();
  net.router("x").daemon().instance.drain(true);
  expect(net.converge().router("a").routes()).toMatchObject({
    "10.255.0.3/32": "10.0.3.2",
    "10.255.0.2/32": "10.0.1.2",
  });
  net.router("x").crash();
  expect(
    net
      .runFor(seconds(200))
      .router("a")
      .show("database")
      .map(({ hostname }) => hostname),
  ).toEqual(["a", "b"]);
});

test("full fragments raise an alarm, and unneeded ones are purged across a restart", () => {
  const net = simulate("a-x x-b", { routers: { x: { "lsp-size": 512, redistribute: [{ source: "static" }] } } });
  const [a, x] = [net.router("a"), net.router("x")];
  const prefixes = Array.from({ length: 14_000 }, (_, index) => `172.16.${index >> 8}.${index & 255}/32`);
  for (const prefix of prefixes) x.addStatic(prefix);
  expect(net.converge().fate("a", "b")).toBe("delivered");
  expect(liveLsps(a, "0000.0000.0002")).toHaveLength(256);
  expect(x.logged(/full at 256 fragments/)).toHaveLength(1);
  x.crash({ downFor: 500 });
  for (const prefix of prefixes) x.removeStatic(prefix);
  expect(liveLsps(net.converge().router("a"), "0000.0000.0002").length).toBeLessThan(3);
  expect(Object.keys(a.routes()).filter((prefix) => prefix.startsWith("172"))).toEqual([]);
});

test("each algorithm authenticates, and each mismatch is named", () => {
  const keys = (algorithm, key = "secret") => ({
    each: { authentication: [{ algorithm, key }] },
    "domain-authentication": [{ algorithm, key }],
  });
  for (const algorithm of ["simple", "md5", "hmac-sha-1", "hmac-sha-512"])
    expect(
      simulate("a-b", { all: keys(algorithm) })
        .converge()
        .fate("a", "b"),
    ).toBe("delivered");
  for (const [a, b, message] of [
    [keys("md5"), keys("md5", "other"), /key differs/],
    [keys("md5"), {}, /no authentication, and we expect md5/],
    [{ level: "level-1" }, { level: "level-1", area: 2 }, /49.0002, and ours is 49.0001/],
    [{ level: "level-1" }, {}, /level-2, and we run level-1/],
    [{}, { each: { type: "broadcast" } }, /broadcast, and ours is point-to-point/],
  ]) {
    const net = simulate("a-b", { routers: { a, b } }).converge();
    expect([net.router("a").logged(message).length, net.fate("a", "b")]).toEqual([1, "dropped"]);
  }
  const net = simulate("a-b", { all: { each: { "hello-padding": true } } });
  net.router("a").changeLink("eth1", { mtu: 9000 });
  expect(net.converge().router("a").show("neighbors")[0].problem).toMatch(/1500, and ours is 9000/);
});

test("a reload resets only what changed, ends as a cold start would, and cannot change the system id", () => {
  const changes = { level: "level-1-2", each: { metric: 30 }, "default-route": { originate: "always" } };
  const net = simulate("a-x x+b a-b:25").converge();
  const x = net.router("x");
  x.reload({ ...changes, level: "level-2" });
  expect(net.converge().router("x").metric("adjacency_losses_total")).toBe(0);
  x.reload(changes);
  expect(net.converge().tables()).toEqual(
    simulate("a-x x+b a-b:25", { routers: { x: changes } })
      .converge()
      .tables(),
  );
  expect(net.router("a").routes()).toMatchObject({ "0.0.0.0/0": "10.0.1.2", "::/0": "fe80::1:2" });
  x.daemon().options.net = "49.0001.0000.0000.0099.00";
  expect(() => x.daemon().instance.resetsFor(x.daemon().settings())).toThrow(/system id/);
});

test("a full database raises an alarm and the overload bit", () => {
  const layout = Array.from({ length: 11 }, (_, index) => `a-r${index}`).join(" ");
  const net = simulate(layout, { routers: { r0: { "max-lsps": 10 } } }).converge();
  expect([net.router("r0").metric("overloaded"), net.router("r0").show("database").length]).toEqual([1, 10]);
  expect(liveLsps(net.router("a"), "0000.0000.0002")[0].overload).toBe(true);
});

test("a neighbor that died during our restart ends it early, and its routes are swept", () => {
  const net = simulate("a-x x-b x-c", { all: { each: { "hello-multiplier": 30 } } }).converge();
  const traffic = net.traffic("a", "b");
  net.router("c").crash();
  net.router("x").crash({ downFor: 500 });
  expect(net.runFor(seconds(6)).router("x").show("restart").last.outcome).toBe("adjacency-lost");
  expect([traffic.lost, net.router("x").routes()["10.255.0.4/32"]]).toEqual([0, undefined]);
});

test("a prefix that we redistribute is not mistaken for a leaked one when it comes round", () => {
  const leak = { "into-level-1": { enabled: true } };
  const net = simulate("x-y y-a", {
    all: { level: "level-1-2" },
    routers: { x: { leak, redistribute: [{ source: "static", level: "level-1" }] }, a: { level: "level-2" } },
  });
  net.router("x").addStatic("192.0.2.0/24");
  expect(net.converge().router("a").routes()["192.0.2.0/24"]).toBe("10.0.2.1");
});

test("a drained router of both levels is the last resort for what it leaks", () => {
  const net = simulate("a-x x-b a-y:20 y-b:20", {
    routers: { a: { level: "level-1" }, x: { level: "level-1-2" }, y: { level: "level-1-2" }, b: { area: 2 } },
  }).converge();
  net.router("x").daemon().instance.drain(true);
  expect(net.converge().router("b").routes()["10.255.0.1/32"]).toBe("10.0.4.1");
  net.router("y").stop();
  expect(net.converge().router("b").routes()["10.255.0.1/32"]).toBe("10.0.2.1");
});

test.each(["stop", "reload"])("when a designated router leaves by %s, its LAN has another at once", (how) => {
  const net = simulate("a+x+b a-x", {
    all: { each: { "hello-multiplier": 30 } },
    routers: { x: { each: { priority: 99, "hello-multiplier": 30 } } },
  }).converge();
  const traffic = net.traffic("a", "b");
  if (how === "stop") net.router("x").stop();
  else net.router("x").reload({ interfaces: [{ name: "eth2", type: "point-to-point" }] });
  expect(net.runFor(seconds(40)).fate("a", "b")).toBe("delivered");
  expect(traffic.lost).toBeLessThan(15); // of 100 a second
});
