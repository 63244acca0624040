import { describe, expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { isV3, lsas, simulate, states, testV2 } from "../support/ospf-sim.ts";
import { linkAddress } from "../support/simulate.ts";

const redistribute = (rule = {}) => ({ redistribute: [{ source: "static", ...rule }] });
const routeTo = (router, prefix: string) => router.show("routes").find((route) => route.prefix === prefix);
const prefixes = (router, fields) =>
  lsas(router, fields)
    .map(({ body }) => body.prefix)
    .sort();
const virtualLink = (neighbor: string, more = {}) => ({
  area: { 1: { "virtual-links": [{ neighbor, "hello-interval": 1, "dead-interval": 4, ...more }] } },
});

function expectFullMesh(net) {
  for (const from of net.routers)
    for (const to of net.routers)
      expect([from.name, to.name, net.fate(from.name, to.name)]).toEqual([from.name, to.name, "delivered"]);
}

describe("areas", () => {
  test("§12.4.3, §16.2: summaries cross the backbone, with their costs, and are flushed when the network goes", () => {
    const net = simulate("a-x:3@1 x-y:5 y-b:7@2").converge();
    expectFullMesh(net);
    expect(routeTo(net.router("a"), "10.255.0.4/32")).toMatchObject({ type: "inter-area", cost: 15 });
    net.router("b").stop();
    expect(net.converge().router("a").routes()).not.toHaveProperty(["10.255.0.4/32"]);
    expect(lsas(net.router("a"), { prefix: "10.255.0.4/32" })).toEqual([]);
  });

  test("§16.2: a path inside the area beats a cheaper one through the backbone", () => {
    const net = simulate("x-y:1 a-x@1 a-b:100@1 b-y@1").converge();
    expect(routeTo(net.router("a"), "10.255.0.4/32")).toMatchObject({ type: "intra-area", cost: 100 });
  });

  test("§12.4.3, §11.1: a range stands for its networks at their highest cost, discards the rest, or hides them", () => {
    const net = simulate("c-x x-a:3@1 a-b:4@1", {
      routers: {
        x: { area: { 1: { ranges: [{ prefix: "10.255.0.0/24" }, { prefix: "10.0.2.0/23", advertise: false }] } } },
      },
    }).converge();
    expect(lsas(net.router("c"), { kind: "summary" }).map(({ body }) => body)).toEqual([
      { prefix: "10.255.0.0/24", metric: 7 },
    ]);
    expect(net.router("x").routes()["10.255.0.0/24"]).toBe("discard");
    net.router("x").reload({ area: { 1: { ranges: [{ prefix: "10.255.0.0/24", cost: 99 }] } } });
    expect(routeTo(net.converge().router("c"), "10.255.0.0/24").cost).toBe(109);
    net.link(2).setUp(false);
    expect(net.converge().router("x").routes()).not.toHaveProperty(["10.255.0.0/24"]);
  });

  test("§3.6: a stub area gets a default route instead of externals, and a totally stubby one nothing else", () => {
    const net = simulate("c-x x-a@1", {
      all: { area: { 1: { type: "stub", "default-cost": 5 } } },
      routers: { c: redistribute() },
    });
    net.router("c").addStatic("192.0.2.0/24");
    const a = net.converge().router("a");
    expect(Object.keys(a.routes()).sort()).toEqual(["0.0.0.0/0", "10.0.1.0/24", "10.255.0.1/32", "10.255.0.2/32"]);
    expect(routeTo(a, "0.0.0.0/0").cost).toBe(15);
    expect([...lsas(a, { kind: "external" }), ...lsas(a, { kind: "asbr-summary" })]).toEqual([]);
    net.router("x").reload({ area: { 1: { type: "stub", summaries: false } } });
    expect(Object.keys(net.converge().router("a").routes())).toEqual(["0.0.0.0/0"]);
  });

  test("a drained border router stops attracting its stub area's traffic", () => {
    const stub = { area: { 1: { type: "stub", summaries: false } } };
    const net = simulate("c-x c-y a-x@1 a-y:50@1", { all: stub }).converge();
    net.router("x").daemon().instance.drain(true);
    expect(net.converge().router("a").routes()["0.0.0.0/0"]).toBe("10.0.4.2");
  });

  testV2("a drained router keeps its virtual link", () => {
    const far = simulate("a-x x-m@1 m-y@1 y-b@2", {
      routers: { x: virtualLink("10.255.0.4"), y: virtualLink("10.255.0.2") },
    }).converge();
    far.router("x").daemon().instance.drain(true);
    expect(far.converge().fate("a", "b")).toBe("delivered");
  });

  testV2("§15: a virtual link joins a far area to the backbone, and follows its path", () => {
    const net = simulate("a-x x-m@1 m-y@1 y-b@2 x-y:50@1", {
      routers: { x: virtualLink("10.255.0.4"), y: virtualLink("10.255.0.2") },
    }).converge();
    expectFullMesh(net);
    expect(routeTo(net.router("a"), "10.255.0.5/32").cost).toBe(40);
    net.link(2).setUp(false);
    expect(routeTo(net.converge().router("a"), "10.255.0.5/32").cost).toBe(70);
    expectFullMesh(net);
  });

  testV2("§16.3: a transit area's shortcut beats the virtual link", () => {
    const layout = "n-d:100 n-e:20 a-z a-b:1@1 b-d:1@1 a-c:1@1 c-e:1@1";
    const net = simulate(layout, {
      routers: { a: virtualLink("10.255.0.2"), d: virtualLink("10.255.0.4") },
    }).converge();
    expect(routeTo(net.router("a"), "10.255.0.1/32")).toMatchObject({ cost: 22, nextHops: [{ via: "10.0.6.2" }] });
    expectFullMesh(net);
  });
});

describe("externals", () => {
  const twoExits = (first: object, second: object) => {
    const net = simulate("p-a:1 a-q:20", { routers: { p: redistribute(first), q: redistribute(second) } });
    for (const name of ["p", "q"]) net.router(name).addStatic("192.0.2.0/24");
    return net.converge().router("a").routes()["192.0.2.0/24"];
  };

  test("§16.4: type 1 beats type 2, and counts the way there; type 2 counts it only in a tie", () => {
    expect(twoExits({ metric: 1 }, { metric: 900, "metric-type": 1 })).toBe("10.0.2.2");
    expect(twoExits({ metric: 15, "metric-type": 1 }, { metric: 1, "metric-type": 1 })).toBe("10.0.1.1");
    expect(twoExits({ metric: 20, "metric-type": 1 }, { metric: 1, "metric-type": 1 })).toBe("10.0.1.1 10.0.2.2");
    expect(twoExits({ metric: 15 }, { metric: 14 })).toBe("10.0.2.2");
    expect(twoExits({ metric: 15 }, { metric: 15 })).toBe("10.0.1.1");
  });

  testV2("§16.4.1: a path inside a non-backbone area is preferred, unless RFC 1583 is asked for", () => {
    for (const [compatible, via] of [
      [false, "10.0.2.2"],
      [true, "10.0.1.1"],
    ]) {
      const net = simulate("p-a:1 a-q:20@1", {
        all: { "rfc1583-compatibility": compatible },
        routers: { p: redistribute(), q: redistribute() },
      });
      for (const name of ["p", "q"]) net.router(name).addStatic("192.0.2.0/24");
      expect(net.converge().router("a").routes()["192.0.2.0/24"]).toBe(via);
    }
  });

  test("§12.4.4.1: a forwarding address saves the extra hop, and of two equivalent LSAs one stays", () => {
    const net = simulate("a+p+q+g", { routers: { g: null, p: redistribute({ tag: 7 }), q: redistribute({ tag: 7 }) } });
    for (const name of ["p", "q"]) net.router(name).addStatic("192.0.2.0/24", "10.0.1.4");
    const a = net.converge().router("a");
    expect(a.routes()["192.0.2.0/24"]).toBe("10.0.1.4");
    expect(lsas(a, { kind: "external" })).toMatchObject([
      { router: "10.255.0.3", body: { tag: 7, forwarding: "10.0.1.4" } },
    ]);
    net.router("q").crash();
    expect(net.converge().router("a").routes()["192.0.2.0/24"]).toBe("10.0.1.4");
  });

  test("redistribution follows the kernel, through a filter, by the first rule that matches", () => {
    const rules = [
      {
        source: "static",
        metric: 5,
        filter: [
          { prefix: "172.16.9.0/24", action: "deny" },
          { prefix: "172.16.0.0/16", "max-length": 24 },
        ],
      },
      { source: 4, metric: 6, filter: [{ prefix: "192.0.2.0/24", "min-length": 25 }] },
      { source: "connected" },
    ];
    const net = simulate("a-x", { routers: { x: { redistribute: rules } } }).converge();
    const [a, x] = net.routers;
    for (const prefix of [
      "172.16.1.0/24",
      "172.16.9.0/24",
      "172.16.2.0/25",
      "192.0.2.0/24",
      "192.0.2.0/26",
      "0.0.0.0/0",
    ])
      x.addStatic(prefix);
    x.machine.attach("other", undefined, [linkAddress("203.0.113.1/24")]);
    net.converge();
    expect(
      lsas(a, { kind: "external" })
        .map(({ body }) => `${body.prefix} ${body.metric}`)
        .sort(),
    ).toEqual(["172.16.1.0/24 5", "192.0.2.0/26 6", "203.0.113.0/24 20"]);
    x.removeStatic("172.16.1.0/24");
    x.changeLink("other", { up: false });
    expect(prefixes(net.converge().router("a"), { kind: "external" })).toEqual(["192.0.2.0/26"]);
  });

  test("a default route is originated always, or while the kernel has one", () => {
    const net = simulate("a-x", { routers: { x: { "default-route": { originate: "if-present" } } } }).converge();
    const hasDefault = () => "0.0.0.0/0" in net.converge().router("a").routes();
    expect(hasDefault()).toBe(false);
    net.router("x").addStatic("0.0.0.0/0");
    expect(hasDefault()).toBe(true);
    net.router("x").removeStatic("0.0.0.0/0");
    expect(hasDefault()).toBe(false);
    net.router("x").reload({ "default-route": { originate: "always" } });
    expect(hasDefault()).toBe(true);
  });

  test("Appendix E: prefixes with one address get different ids, and keep them across a restart", () => {
    const net = simulate("a-x", { routers: { x: redistribute() } }).converge();
    const all = ["172.16.0.0/24", "172.16.0.0/16", "172.16.0.0/32", "172.16.0.255/32", "172.16.0.0/12"];
    for (const prefix of all) net.runFor(seconds(6)).router("x").addStatic(prefix);
    expect(Object.keys(net.converge().router("a").routes())).toEqual(expect.arrayContaining(all));
    const instances = () =>
      lsas(net.router("a"), { kind: "external" }).map(({ id, sequence, body }) => [id, sequence, body.prefix]);
    const before = instances();
    net.router("x").crash({ downFor: 500 });
    net.converge();
    expect(instances()).toEqual(before);
  });
});

describe("NSSA (RFC 3101)", () => {
  /** x and y border the NSSA, and y has the higher id. */
  const nssa = (areaOf = {}) => {
    const border = (name: string) => ({ area: { 1: { type: "nssa", "translator-stability": 10, ...areaOf[name] } } });
    const net = simulate("c-x c-y e-x@1 e-y@1", {
      routers: {
        x: border("x"),
        y: border("y"),
        e: { ...border("e"), ...redistribute({ tag: 9 }) },
        c: redistribute(),
      },
    });
    for (const prefix of ["172.16.1.0/24", "172.16.2.0/24"]) net.router("e").addStatic(prefix);
    net.router("c").addStatic("192.0.2.0/24");
    return net.converge(seconds(30));
  };
  const translators = (net) =>
    [...new Set(lsas(net.router("c"), { kind: "external" }).map(({ router }) => router))].filter(
      (id) => id !== "10.255.0.1",
    );

  test("§2: Type-7 stays inside, Type-5 stays outside, and a default leads out", () => {
    const net = nssa();
    expect(lsas(net.router("e"), { kind: "external" })).toEqual([]);
    expect(lsas(net.router("c"), { kind: "nssa" })).toEqual([]);
    expect(routeTo(net.router("e"), "0.0.0.0/0")).toMatchObject({ type: "nssa-2" });
    expect(net.router("x").routes()).not.toHaveProperty(["0.0.0.0/0"]);
    expect(routeTo(net.router("c"), "172.16.1.0/24")).toMatchObject({ tag: 9, nextHops: [{}, {}] });
  });

  test("§2.7: without summaries the default is a summary", () => {
    const net = nssa({ x: { summaries: false }, y: { summaries: false } });
    expect(prefixes(net.router("e"), { kind: "summary" })).toEqual(["0.0.0.0/0", "0.0.0.0/0"]);
    expect(prefixes(net.router("e"), { kind: "nssa" })).toEqual(["172.16.1.0/24", "172.16.2.0/24"]);
  });

  test("§3.1: the highest id translates, unless another always does, and the next takes over", () => {
    expect(translators(nssa({ x: { translator: "always" } }))).toEqual(["10.255.0.2"]);
    const net = nssa();
    expect(translators(net)).toEqual(["10.255.0.3"]);
    net.router("y").stop();
    expect(translators(net.converge())).toEqual(["10.255.0.2"]);
    net.router("y").start();
    expect(translators(net.converge(seconds(30)))).toEqual(["10.255.0.3"]);
  });

  test("§3.2: a range is advertised at the highest metric plus one, or hides its routes", () => {
    const external = (net) => lsas(net.router("c"), { kind: "external", router: "10.255.0.3" }).map(({ body }) => body);
    const net = nssa({ y: { "external-ranges": [{ prefix: "172.16.0.0/16", tag: 4 }] } });
    expect(external(net)).toEqual([{ prefix: "172.16.0.0/16", metric: 21, metricType: 2, tag: 4, propagate: false }]);
    for (const prefix of ["172.16.1.0/24", "172.16.2.0/24"]) net.router("e").removeStatic(prefix);
    expect(external(net.converge())).toEqual([]);
    expect(
      external(nssa({ y: { "external-ranges": [{ prefix: "172.16.1.0/24", advertise: false }] } })).map(
        ({ prefix }) => prefix,
      ),
    ).toEqual(["172.16.2.0/24"]);
  });
});

describe("a restart in each role changes no route and no summary", () => {
  const key = { authentication: [{ algorithm: "hmac-sha-256", key: "secret" }] };
  const nssa = { area: { 1: { type: "nssa", "external-ranges": [{ prefix: "172.16.0.0/16" }] } } };
  const roles = {
    "designated router and border router": [
      "a+x+c x+b+d@1",
      { x: { each: { priority: 9 }, area: { 1: { ranges: [{ prefix: "10.0.2.0/23" }] } } } },
    ],
    "helped by border routers": ["a-m@1 m-x x-n n-b@2", {}],
    "border router of a stub": [
      "a-x x-b@1",
      { x: { area: { 1: { type: "stub" } } }, b: { area: { 1: { type: "stub" } } } },
    ],
    "boundary router": ["a-x x-b", { x: { ...redistribute(), "default-route": { originate: "always" } } }],
    "NSSA translator": ["a-x x-b@1", { x: nssa, b: { ...nssa, ...redistribute() } }],
    "boundary router in an NSSA": ["a-m m-x@1 x-b@1", { m: nssa, x: { ...nssa, ...redistribute() }, b: nssa }],
    "end of a virtual link": [
      "a-x x-m@1 m-y@1 y-b@2",
      { x: virtualLink("10.255.0.4", key), y: virtualLink("10.255.0.2", key) },
    ],
    "far end of a virtual link": ["a-y y-x@1 x-b@2", { y: virtualLink("10.255.0.3"), x: virtualLink("10.255.0.2") }],
    "transit router of a virtual link": [
      "a-m m-x@1 x-y@1 y-b@2",
      { m: virtualLink("10.255.0.4"), y: virtualLink("10.255.0.2") },
    ],
    "on authenticated links": ["a-x x+b", { a: { each: key }, x: { each: key }, b: { each: key } }],
    "on NBMA": [
      "a+x x-b",
      {
        a: { each: { type: "nbma", neighbors: [{ address: "10.0.1.2" }] } },
        x: { interface: { eth1: { type: "nbma" } } },
      },
    ],
    "on point-to-multipoint": [
      "a+x+c x-b",
      Object.fromEntries(
        ["a", "x", "c"].map((name) => [name, { interface: { eth1: { type: "point-to-multipoint" } } }]),
      ),
    ],
  };
  for (const [role, [layout, routers]] of Object.entries(roles).filter(
    ([name]) => !(isV3 && name.includes("virtual")),
  )) {
    test(role, () => {
      const net = simulate(layout, { routers });
      const x = net.router("x");
      for (const router of net.routers)
        for (const prefix of [`172.16.${router.layout.number}.0/24`, `192.0.${router.layout.number}.0/24`])
          router.addStatic(prefix);
      const advertised = () =>
        net.routers.flatMap((router) =>
          lsas(router, {})
            .map(({ area, type, id, router: from, body }) => JSON.stringify([area, type, id, from, body]))
            .sort(),
        );
      net.converge();
      const before = advertised();
      const traffic = net.traffic("a", "b");
      for (const act of [() => x.restart({ downFor: seconds(8) }), () => x.crash({ downFor: seconds(1) })]) {
        act();
        expect(net.runFor(seconds(30)).router("x").show("restart").last.outcome).toBe("completed");
      }
      expect(traffic.lost).toBe(0);
      expect(net.fibWritesSince(traffic.started)).toEqual([]);
      expect(advertised()).toEqual(before);
      expect(states(x)).not.toContain("exstart");
    });
  }
});
