import { describe, expect, test } from "vitest";
import { nextHops } from "../../lib/fib/next-hops.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { parsePrefix } from "../../lib/net/prefix.ts";
import { seconds } from "../../lib/time/clock.ts";
import { expectedTables } from "../support/graphs.ts";
import { inKernel, isGraceUpdate, isV3, lsas, packetType, simulate, states, testV2 } from "../support/ospf-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const RECORD = `${isV3 ? "ospf3" : "ospf"}.restart.json`;
const LINE = "a-x x-b";
/** x is the short way from a to b, and d hangs off b. */
const DETOUR = "a-x x-b a-c:50 c-b:50 b-d";
const standard = { "graceful-restart": { "loop-avoidance": false } };

function expectHitless(net, act: () => void) {
  const traffic = net.traffic("a", "b");
  act();
  net.runFor(seconds(30));
  expect(traffic.lost).toBe(0);
  expect(net.fibWritesSince(traffic.started)).toEqual([]);
  expect(net.router("x").show("restart")).toMatchObject({ state: "idle", last: { outcome: "completed" } });
  for (const router of net.routers) expect(router.show("restart").helping).toEqual([]);
}

describe("the restarting router", () => {
  for (const layout of [LINE, "a+x x+b", "a+x+c x+b+d", "a-x a-x x-b x-b"]) {
    test(`restarts, crashes, and crashes without its record, unnoticed on ${layout}`, () => {
      withSeeds(4, (seed) => {
        const net = simulate(layout, { seed, routers: { x: { each: { priority: [0, 1, 9][seed % 3] } } } }).converge();
        const x = net.router("x");
        expectHitless(net, () => x.restart({ downFor: seconds(10) }));
        expect(x.show("restart").last.kind).toBe("planned");
        expectHitless(net, () => x.crash({ downFor: seconds(2) }));
        expect(x.show("restart").last.kind).toBe("unplanned");
        expectHitless(net, () => {
          x.crash({ downFor: 300 });
          x.machine.files.clear();
        });
      });
    });
  }

  test("with graceful restart off, the same crash loses packets", () => {
    for (const off of [{ enabled: false }, { unplanned: false }]) {
      const net = simulate(LINE, { routers: { x: { "graceful-restart": off } } }).converge();
      const traffic = net.traffic("a", "b");
      net.router("x").crash({ downFor: seconds(2) });
      net.converge();
      expect(traffic.lost).toBeGreaterThan(0);
      expect(net.router("x").show("restart").last.outcome).toBe("disabled");
      expect(net.tables()).toEqual(expectedTables(LINE));
    }
  });

  test("a crash at any moment of a restart goes unnoticed too", () => {
    for (const moment of [0, 1, 2, 3, 4, 5, 7, 10, 13, 16, 20, 30, 60, 500, 1100, 1200]) {
      for (const layout of [LINE, "a+x x+b"]) {
        const net = simulate(layout).converge(seconds(10));
        expectHitless(net, () => {
          net.router("x").crash({ downFor: 100 });
          net.runFor(100 + moment);
          net.router("x").crash({ downFor: 100 });
        });
      }
    }
  });

  test("loses nothing when a tenth of the control packets are lost", () => {
    withSeeds(20, (seed) => {
      const net = simulate(seed % 2 ? LINE : "a+x x+b", { seed, all: { each: { "dead-interval": 10 } } }).converge();
      for (const segment of net.segments) segment.loss = 0.1;
      expectHitless(net, () => net.router("x")[seed % 3 ? "crash" : "restart"]({ downFor: seconds(1) }));
    });
  });

  test("does not wait for a Hello, however long the interval", () => {
    const net = simulate("a-x x+b", { all: { each: { "hello-interval": 60, "dead-interval": 240 } } }).converge(
      seconds(300),
    );
    expectHitless(net, () => net.router("x").restart({ downFor: seconds(2) }));
    expect(net.router("x").show("restart").last.seconds).toBeLessThan(0.1);
  });

  test("§2: it is still the designated router afterwards, though another would win an election", () => {
    const net = simulate("a+x+b", { routers: { x: { each: { priority: 9 } } } }).converge();
    const x = net.router("x");
    x.reload({ each: { priority: 1 } });
    net.converge();
    for (const keepsRecord of [true, false]) {
      expectHitless(net, () => {
        x.crash({ downFor: seconds(1) });
        if (!keepsRecord) x.machine.files.clear();
      });
      for (const router of net.routers) expect(router.show("interfaces")[0].designatedRouter).toBe(x.id);
    }
  });

  test("§2: without its record, it takes back the role from neighbors that could not have it", () => {
    const net = simulate("a+x+b", {
      all: { each: { priority: 0 } },
      routers: { x: { each: { priority: 1 } } },
    }).converge();
    expectHitless(net, () => {
      net.router("x").crash({ downFor: 300 });
      net.router("x").machine.files.clear();
    });
  });

  test("§2.2: one that ends early still sees its slow exchanges through", () => {
    const net = simulate("a-x x-b x-c", {
      all: { "graceful-restart": { "strict-lsa-checking": false } },
      routers: { b: { redistribute: [{ source: "static" }] } },
    });
    for (let index = 0; index < 1000; index++) net.router("b").addStatic(`172.16.${index >> 8}.${index & 255}/32`);
    net
      .converge()
      .router("x")
      .restart({ downFor: seconds(2) });
    const traffic = net.traffic("a", "b");
    net.runFor(seconds(1)).link(3).setUp(false);
    net.link(2).delay = 100;
    expect(net.converge().router("x").show("restart").last.outcome).toBe("interface-down");
    expect(traffic.lost).toBe(0);
  });

  test("§2: until it is done, it originates nothing and writes nothing", () => {
    const net = simulate(LINE, { all: { each: { "dead-interval": 40 } } }).converge(seconds(45));
    const x = net.router("x");
    const [before] = lsas(net.router("a"), { kind: "router", router: x.id });
    net.link(2).tap = (packet) => packetType(packet) !== "description";
    x.crash({ downFor: 100 });
    x.changeLink("lo", { addresses: [] });
    const began = net.now;
    net.runFor(seconds(20));
    expect(x.show("restart").state).toBe("restarting");
    expect(x.show("routes").map(({ type }) => type)).toEqual(["stale", "stale"]);
    expect(lsas(net.router("a"), { kind: "router", router: x.id })[0].sequence).toBe(before.sequence);
    expect(net.fibWritesSince(began)).toEqual([]);
  });

  test("§2.1: a lost announcement is repeated until it is acknowledged", () => {
    const net = simulate(LINE).converge();
    let toLose = 4;
    net.link(1).tap = (packet) => !isGraceUpdate(packet) || toLose-- <= 0;
    expectHitless(net, () => net.router("x").restart({ downFor: seconds(10) }));
    expect(toLose).toBeLessThan(0);
  });

  test("§2.2: it gives up when a neighbor has not helped", () => {
    const net = simulate(LINE, { routers: { b: { "graceful-restart": { helper: false } } } }).converge();
    net.router("x").restart({ downFor: seconds(10) });
    net.runFor(seconds(15));
    expect(net.router("x").show("restart")).toMatchObject({ state: "idle", last: { outcome: "inconsistent-lsa" } });
    expect(net.router("b").show("restart").helped).toMatchObject([{ outcome: "refused-disabled" }]);
    expect(net.converge().tables()).toEqual(expectedTables(LINE));
  });

  test("§2.2: it gives up when its neighbor does not have its router-LSA", () => {
    const net = simulate("a-x", { routers: { a: { "graceful-restart": { enabled: false } } } }).converge();
    net.router("a").crash({ downFor: 100 });
    net.router("x").crash({ downFor: 500 });
    net.runFor(seconds(6));
    expect(net.router("x").show("restart").last).toMatchObject({
      outcome: "inconsistent-lsa",
      detail: expect.stringContaining("do not have our router-LSA"),
    });
  });

  test("§2.2: it gives up when the grace period ends", () => {
    const net = simulate(LINE, { all: { "graceful-restart": { "grace-period": 20 } } }).converge();
    net.link(2).tap = (packet) => packetType(packet) !== "description";
    net.router("x").restart({ downFor: seconds(1) });
    net.runFor(seconds(19));
    expect(net.router("x").show("restart").state).toBe("restarting");
    expect(net.runFor(seconds(2)).router("x").show("restart").last.outcome).toBe("expired");
  });

  test("§2.2: a neighbor that died, or one of two parallel links, ends it early", () => {
    const layout = "a-x a-x x-b x-c";
    for (const [outcome, fail, failed] of [
      ["neighbor-lost", (net) => net.router("c").crash(), { downRouters: ["c"] }],
      [/inconsistent-lsa|interface-down/, (net) => net.link(1).setUp(false), { downLinks: [1] }],
    ]) {
      const net = simulate(layout).converge();
      net.router("x").restart({ downFor: seconds(2) });
      fail(net.runFor(seconds(1)));
      expect(net.runFor(seconds(8)).router("x").show("restart").last.outcome).toMatch(outcome);
      expect(net.converge().router("x").routes()).toEqual(expectedTables(layout, failed).x);
    }
  });

  test("§2.3: it sweeps what went away, outbids the LSAs it wants, and flushes the rest", () => {
    const lenient = { "graceful-restart": { "strict-lsa-checking": false }, redistribute: [{ source: "static" }] };
    const net = simulate(LINE, { all: lenient });
    const [a, x, b] = net.routers;
    x.addStatic("192.0.2.0/24");
    x.addStatic("198.51.100.0/24");
    b.addStatic("203.0.113.0/24");
    net.converge();
    const sequenceOf = (fields) => Number(lsas(a, fields)[0].sequence);
    const [router, kept] = [sequenceOf({ kind: "router", router: x.id }), sequenceOf({ prefix: "192.0.2.0/24" })];
    x.restart({ downFor: seconds(5) });
    net.runFor(seconds(1));
    x.removeStatic("198.51.100.0/24");
    b.removeStatic("203.0.113.0/24");
    net.runFor(seconds(3));
    expect(x.routes()).toHaveProperty(["203.0.113.0/24"]);
    const began = net.now;
    net.converge();
    expect(net.fibWritesSince(began).sort()).toEqual([
      "a 198.51.100.0/24 removed",
      "a 203.0.113.0/24 removed",
      "b 198.51.100.0/24 removed",
      "x 203.0.113.0/24 removed",
    ]);
    expect([sequenceOf({ kind: "router", router: x.id }), sequenceOf({ prefix: "192.0.2.0/24" })]).toEqual([
      router + 1,
      kept,
    ]);
    expect(lsas(a, { kind: "grace" })).toEqual([]);
  });

  test("§5: after a crash the grace-LSA goes first, to AllSPFRouters, with the reason unknown", () => {
    const net = simulate("a+x+b", { routers: { x: { each: { priority: 0 } } } }).converge();
    const x = net.router("x");
    x.crash({ downFor: 100 });
    const sent = [];
    net.link(1).tap = (packet, from) => from.machine !== x.machine || sent.push(packet) > 0;
    net.runUntil(() => net.router("a").show("restart").helping.length > 0);
    expect(sent.every(isGraceUpdate)).toBe(true);
    expect(sent[0].destination).toBe(parseAddress(isV3 ? "ff02::5" : "224.0.0.5"));
    expect(lsas(net.router("a"), { kind: "grace" })).toMatchObject([{ body: { reason: 0 } }]);
  });

  test("without its record, it outbids a grace-LSA that the helper still holds", () => {
    const net = simulate(LINE).converge();
    expectHitless(net, () => net.router("x").restart({ downFor: seconds(2) }));
    expectHitless(net, () => {
      net.router("x").restart({ downFor: seconds(8) });
      net.runFor(seconds(1)).router("x").machine.files.clear();
    });
  });
});

describe("the restart record", () => {
  test("whose grace-LSA was sent in the future costs no packet", () => {
    const net = simulate(LINE).converge();
    const { files } = net.router("x").machine;
    expectHitless(net, () => {
      net.router("x").restart({ downFor: seconds(2) });
      net.runFor(seconds(1));
      expect(files.get(RECORD)).toContain('"sentAt"');
      files.set(RECORD, files.get(RECORD).replaceAll(/"sentAt":[\d.]+/g, `"sentAt":${net.now + seconds(60)}`));
    });
  });

  const damages = {
    missing: (files) => files.clear(),
    "damaged or cut short": (files) => files.set(RECORD, files.get(RECORD).slice(0, 90)),
    "from a newer version": (files) => files.set(RECORD, files.get(RECORD).replace('"version":1', '"version":99')),
  };
  for (const [problem, damage] of Object.entries(damages)) {
    test(`that is ${problem} costs one log line and no packet`, () => {
      const net = simulate(LINE).converge();
      const x = net.router("x");
      expectHitless(net, () => {
        x.crash({ downFor: 500 });
        damage(x.machine.files);
      });
      expect(x.logged(/Restarting without it/)).toEqual([`The restart record is ${problem}. Restarting without it.`]);
    });
  }

  testV2("of version 1 opens", () => {
    const net = simulate("a-x").converge();
    const x = net.router("x");
    const neighbors = [
      { id: 0x0aff0001, address: 0x0a000101, link: 0xffffff00, priority: 1, designated: 0, backup: 0, adjacent: true },
    ];
    const interfaces = [
      {
        name: "eth1",
        area: 0,
        type: "point-to-point",
        address: 0x0a000102,
        elected: false,
        designated: 0,
        backup: 0,
        neighbors,
        announced: false,
      },
    ];
    const identity = '[184483842,{"table":254,"protocol":188,"metric":110,"families":[4]}]';
    const memory = { interfaces, drained: true, cryptoClock: { reading: 0, at: 0 } };
    x.crash({ downFor: 100 });
    x.machine.files.set(
      RECORD,
      JSON.stringify({
        version: 1,
        memoryVersion: 1,
        bootId: "boot 1",
        identity,
        phase: "running",
        kind: "unplanned",
        deadline: net.now + 9000,
        entries: 1,
        memory,
      }),
    );
    expect(net.runFor(500).router("x").show("restart").last.outcome).toBe("completed");
    expect(x.metric("drained")).toBe(1);
  });

  const coldStarts = {
    expired: (net) => net.runFor(seconds(130)),
    rebooted: (net) => net.router("x").machine.reboot(),
    "forwarding-lost": (net) => net.router("x").machine.kernel.removeWhere(() => true),
  };
  for (const [outcome, cause] of Object.entries(coldStarts)) {
    test(`gives a cold start, and says why: ${outcome}`, () => {
      const net = simulate(LINE).converge();
      const x = net.router("x");
      x.crash();
      cause(net);
      x.start();
      expect(x.show("restart")).toMatchObject({ state: "idle", last: { outcome } });
      expect(x.logged(/^Starting cold: /)).toHaveLength(1);
      expect(net.converge().tables()).toEqual(expectedTables(LINE));
    });
  }

  test("keeps the first deadline through a crash loop", () => {
    const net = simulate(LINE, { all: { "graceful-restart": { "grace-period": 20 } } }).converge();
    const x = net.router("x");
    for (const segment of net.segments) segment.tap = (packet) => packetType(packet) !== "description";
    for (let round = 0; round < 13; round++) {
      expect(x.routes()).not.toEqual({});
      x.crash({ downFor: 100 });
      net.runFor(1500);
    }
    for (let round = 0; round < 5; round++) {
      x.crash({ downFor: 100 });
      net.runFor(1500);
    }
    expect(x.routes()).toEqual({});
    expect(net.router("a").show("restart").helping).toEqual([]);
  });

  test("that cannot be written raises a warning and a metric, and routing goes on", () => {
    const net = simulate(LINE);
    net.router("x").machine.diskFull = true;
    expect(net.converge().tables()).toEqual(expectedTables(LINE));
    expect(net.router("x").logged(/Cannot write the restart record/)).toHaveLength(1);
    expect(net.router("x").metric("restart_record_writable")).toBe(0);
    expectHitless(net, () => net.router("x").restart({ downFor: seconds(6) }));
  });

  test("is not moved by a jump of the wall clock, and sequence numbers never fall", () => {
    const net = simulate(LINE, { all: { each: { authentication: [{ algorithm: "md5", key: "secret" }] } } }).converge();
    for (const jump of [-seconds(86_400), seconds(200_000), -seconds(500_000)]) {
      expectHitless(net, () => {
        net.router("x").crash({ downFor: seconds(1) });
        net.clock.wallOffset += jump;
      });
    }
    expect(net.router("a").metric("drops_total", { reason: "replay" })).toBe(0);
  });
});

describe("the helper", () => {
  const outcomes = (router) => router.show("restart").helped.map(({ outcome }) => outcome);

  test("§3.2: routes around a router that never returns, when the period ends", () => {
    const net = simulate(DETOUR, { all: { "graceful-restart": { "grace-period": 30 } } }).converge();
    net.router("x").restart();
    expect(net.runFor(seconds(28)).router("a").routes()["10.255.0.3/32"]).toBe("10.0.1.2");
    expect(net.runFor(seconds(4)).router("a").routes()["10.255.0.3/32"]).toBe("10.0.3.2");
    expect(outcomes(net.router("a"))).toContain("expired");
  });

  test("§3.2: stops at a change in the topology, even before the dead interval", () => {
    const net = simulate(DETOUR, { all: { ...standard, each: { "dead-interval": 15 } } }).converge();
    net.router("x").restart();
    net.runFor(seconds(1)).link(5).setUp(false);
    expect(net.runFor(seconds(1)).router("a").routes()["10.255.0.3/32"]).toBe("10.0.3.2");
    expect(outcomes(net.router("a"))).toEqual(["topology-changed"]);
  });

  test("§3.2: carries on through a change without strict checking", () => {
    const net = simulate(DETOUR, { all: { "graceful-restart": { "strict-lsa-checking": false } } }).converge();
    net.router("x").restart({ downFor: seconds(10) });
    net.runFor(seconds(1)).link(5).setUp(false);
    expect(outcomes(net.converge().router("a"))).toEqual(["completed"]);
  });

  test("§3.2: an LSA that is reissued unchanged is no change, and a flushed one is", () => {
    const net = simulate(DETOUR, {
      all: {
        "graceful-restart": { ...standard["graceful-restart"], "grace-period": 1800 },
        redistribute: [{ source: "static" }],
      },
    });
    net.router("d").addStatic("192.0.2.0/24");
    net.runFor(seconds(1000)).router("x").restart();
    const [before] = lsas(net.router("a"), { kind: "external" });
    net.runFor(seconds(1000));
    expect(lsas(net.router("a"), { kind: "external" })[0].sequence).not.toBe(before.sequence);
    expect(outcomes(net.router("a"))).toEqual([]);
    net.router("d").removeStatic("192.0.2.0/24");
    expect(outcomes(net.runFor(seconds(1)).router("a"))).toEqual(["topology-changed"]);
  });

  test("§3.2: an external change is nothing to a neighbor in a stub area", () => {
    const stub = { area: { 1: { type: "stub" } } };
    const net = simulate("c-a a-x@1 x-b@1", {
      all: { ...standard, ...stub },
      routers: { c: { redistribute: [{ source: "static" }] } },
    }).converge();
    net.router("x").restart({ downFor: seconds(10) });
    net.runFor(seconds(1)).router("c").addStatic("192.0.2.0/24");
    expect(outcomes(net.converge().router("a"))).toEqual(["completed"]);
  });

  test("§3.1: refuses a neighbor that has missed a change", () => {
    const net = simulate(DETOUR, { all: standard }).converge();
    net.router("x").crash({ downFor: seconds(2) });
    net.runFor(500).link(5).setUp(false);
    expect(outcomes(net.converge().router("a"))).toEqual(["refused-topology-changed"]);
  });

  test("§3.1: refuses a neighbor that is not Full", () => {
    const net = simulate(LINE, {
      all: { "graceful-restart": { "strict-lsa-checking": false } },
      routers: { a: { "graceful-restart": { enabled: false } } },
    }).converge();
    net.link(1).tap = (packet, from) => packetType(packet) !== "request" || from.machine.name !== "a";
    net.router("a").crash({ downFor: 100 });
    net.runUntil(() => net.router("a").daemon().process.alive && states(net.router("a"))[0] === "loading");
    net.router("x").restart();
    expect(outcomes(net.runFor(seconds(3)).router("a"))).toEqual(["refused-not-adjacent"]);
  });

  test("§3.1: refuses a grace-LSA that is older than its period", () => {
    const net = simulate(LINE, {
      routers: { x: { "graceful-restart": { "grace-period": 5 }, each: { "transmit-delay": 5 } } },
    }).converge();
    net.router("x").restart();
    expect(outcomes(net.runFor(seconds(1)).router("a"))).toEqual(["refused-expired"]);
  });

  test("§3.1: refuses while it is restarting itself", () => {
    const net = simulate(LINE, { all: { each: { "dead-interval": 15 } } }).converge();
    net.link(2).tap = (packet) => packetType(packet) !== "description";
    net.router("x").crash({ downFor: 100 });
    net.runFor(seconds(2)).router("a").restart();
    expect(outcomes(net.runFor(seconds(1)).router("x"))).toEqual(["refused-restarting"]);
  });

  test("§3.1: helps several neighbors at once", () => {
    const net = simulate("a-x x-m m-y y-b").converge();
    expectHitless(net, () => {
      for (const name of ["x", "y"]) net.router(name).restart({ downFor: seconds(8) });
      expect(net.runFor(seconds(5)).router("m").show("restart").helping).toHaveLength(2);
    });
  });

  test("§3.1: a second announcement only renews the period", () => {
    const net = simulate(LINE).converge();
    net.link(2).tap = (packet) => packetType(packet) !== "description";
    net.router("x").crash({ downFor: 100 });
    net.runFor(seconds(2)).router("x").crash({ downFor: 100 });
    net.runFor(seconds(1));
    expect(net.router("a").logged(/^Helping/)).toHaveLength(1);
    expect(net.router("a").show("restart")).toMatchObject({ helping: [{ id: "10.255.0.2" }], helped: [] });
  });
});

test("a route that is deleted or replaced behind our back is repaired, even in a restart", () => {
  const net = simulate(LINE).converge();
  const { machine } = net.router("x");
  const ours = { table: 254, protocol: 188, metric: 110 };
  for (const restarting of [false, true]) {
    if (restarting) net.link(2).tap = (packet) => packetType(packet) !== "description";
    if (restarting) net.router("x").crash({ downFor: 0 });
    net.runFor(100);
    machine.kernel.set(ours, inKernel(parsePrefix("10.255.0.1/32")), undefined);
    machine.kernel.set(
      ours,
      inKernel(parsePrefix("10.255.0.3/32")),
      nextHops([{ ifindex: 2, gateway: machine.ports[1].link.addresses[0].address }]),
    );
    expect(net.runFor(seconds(1)).tables()).toEqual(expectedTables(LINE));
  }
});
