import { describe, expect, test } from "vitest";
import { sealLsa } from "../../lib/codec/ospf/lsa.ts";
import { PacketCodec } from "../../lib/codec/ospf/packet.ts";
import * as v2 from "../../lib/codec/ospf/v2.ts";
import * as v3 from "../../lib/codec/ospf/v3.ts";
import { parseAddress, parseIpv4 } from "../../lib/net/address.ts";
import { parsePrefix } from "../../lib/net/prefix.ts";
import { seededRandom } from "../../lib/sim/random.ts";
import { seconds } from "../../lib/time/clock.ts";
import { expectedTables, randomLayout } from "../support/graphs.ts";
import {
  inKernel,
  isGraceUpdate,
  isMulticast,
  isV3,
  lsas,
  packetType,
  simulate,
  states,
  testV2,
  testV3,
} from "../support/ospf-sim.ts";
import { linkAddress, withSeeds } from "../support/simulate.ts";

const ALL_SPF_ROUTERS = parseAddress(isV3 ? "ff02::5" : "224.0.0.5");
const Type = isV3
  ? { ...v3.LsaType, opaque: 0xa0ff, impossible: 0x6001 }
  : { ...v2.LsaType, opaque: 10, impossible: 6 };

const sourceOf = (router) => router.port("eth1").link.addresses[isV3 ? 1 : 0].address;

/** Puts bytes on a router's first link, as if it had sent them. */
function inject(router, payload: Buffer) {
  const port = router.port("eth1");
  port.segment.carry(
    { protocol: 89, source: sourceOf(router), destination: ALL_SPF_ROUTERS, ttl: 1, payload },
    port,
    () => true,
  );
}

function injectWithChecksum(router, payload: Buffer) {
  payload.writeUInt16BE(0, 12);
  payload.writeUInt16BE(
    isV3 ? v3.packetChecksum(sourceOf(router), ALL_SPF_ROUTERS, payload) : v2.packetChecksum(payload),
    12,
  );
  inject(router, payload);
}

function floodFrom(router, key, sequence: number, body: string, { change = {} } = {}) {
  const lsa = sealLsa(key, isV3 ? 0 : 2, sequence, body);
  const update = { type: "update", body: [{ ...lsa, header: { ...lsa.header, ...change } }] };
  injectWithChecksum(
    router,
    new PacketCodec(isV3 ? 3 : 2).encode({ routerId: parseIpv4(router.id), areaId: 0, instanceId: 0 }, update),
  );
  router.net.runFor(100);
}

function record(segment, wanted = (_packet, _from) => true) {
  const packets = [];
  segment.tap = (packet, from) => !wanted(packet, from) || packets.push(packet) > 0;
  return packets;
}

const problems = (router) => router.show("interfaces")[0].problems.map(({ detail }) => detail);

describe("adjacencies", () => {
  test("§9.4: the highest priority is elected, the backup takes over, and nobody is pre-empted", () => {
    const net = simulate("a+b+c+d", {
      routers: { a: { each: { priority: 5 } }, d: { each: { priority: 0 } } },
    }).converge();
    const roles = () => net.router("d").show("interfaces")[0];
    expect(roles()).toMatchObject({ state: "dr-other", designatedRouter: "10.255.0.1", backupRouter: "10.255.0.3" });
    expect(
      net
        .router("d")
        .show("neighbors")
        .find(({ id }) => id === "10.255.0.2").state,
    ).toBe("2-way");
    net.router("a").stop();
    net.converge().router("a").start();
    net.converge();
    expect(roles()).toMatchObject({ designatedRouter: "10.255.0.3", backupRouter: "10.255.0.2" });
    expect(lsas(net.router("d"), { kind: "network" })).toMatchObject([{ router: "10.255.0.3" }]);
  });

  const mismatches = {
    "its hello-interval is 2 and ours is 1": { each: { "hello-interval": 2 } },
    "its dead-interval is 9 and ours is 4": { each: { "dead-interval": 9 } },
    "its area is 0.0.0.7 and ours is 0.0.0.1": { area: { 1: { id: 7 } } },
    "its area type is stub and ours is normal": { area: { 1: { type: "stub" } } },
    "its area type is nssa and ours is normal": { area: { 1: { type: "nssa" } } },
    "its router id is 10.255.0.1 and so is ours": { "router-id": "10.255.0.1" },
    "its hello packet has authentication cryptographic, and ours is none": {
      each: { authentication: [{ algorithm: "md5", key: "k" }] },
    },
  };
  for (const [detail, options] of Object.entries(mismatches)) {
    test(`§10.5: a mismatch is shown and logged once: ${detail}`, () => {
      const a = simulate("a-b@1", { routers: { b: options } })
        .runFor(seconds(30))
        .router("a");
      expect([states(a), problems(a)]).toEqual([[], [detail]]);
      expect(a.logged(/^Refusing/)).toEqual([`Refusing input from 10.0.1.2 on eth1: ${detail}.`]);
    });
  }

  testV2("§10.5: a LAN needs one mask, and a point-to-point link does not", () => {
    for (const [layout, expected] of [
      ["a+b", []],
      ["a-b", ["full"]],
    ]) {
      const net = simulate(layout);
      net.router("b").changeLink("eth1", { addresses: [linkAddress("10.0.1.2/25")] });
      expect(states(net.converge().router("a"))).toEqual(expected);
    }
  });

  test("§10.6: a larger MTU is refused, unless it is to be ignored", () => {
    const net = simulate("a-b");
    net.router("b").changeLink("eth1", { mtu: 9000 });
    expect(net.converge().router("a").show("neighbors")).toMatchObject([
      { state: "exstart", problem: expect.stringContaining("its MTU is 9000 and ours is 1500") },
    ]);
    net.router("a").reload({ each: { "mtu-ignore": true } });
    expect([states(net.converge().router("a")), problems(net.router("a"))]).toEqual([["full"], []]);
  });

  test("§9.5.1: on NBMA nothing is multicast, and a silent neighbor is only polled", () => {
    const each = { type: "nbma", "poll-interval": 20 };
    const calling = (...hosts: number[]) =>
      hosts.map((host) => ({ address: `10.0.1.${host}`, priority: host === 3 ? 0 : 1 }));
    const routers = {
      a: { each: { ...each, neighbors: calling(2, 3, 4) } },
      b: { each: { ...each, neighbors: calling(1, 3) } },
      c: { each: { ...each, priority: 0 } },
      d: null,
    };
    const net = simulate("a+b+c+d", { routers });
    const packets = record(net.link(1));
    expect(states(net.converge().router("c"))).toEqual(["full", "full"]);
    expect(packets.filter(isMulticast)).toEqual([]);
    const polls = record(net.link(1), ({ destination }) => destination === sourceOf(net.router("d")));
    net.runFor(seconds(105));
    expect(polls).toHaveLength(5);
  });

  test("§12.4.1.4: point-to-multipoint routes through the hub where spokes cannot hear each other", () => {
    const hub = {
      each: { type: "point-to-multipoint", neighbors: [{ address: "10.0.1.2" }, { address: "10.0.1.3" }] },
    };
    const spoke = { each: { type: "point-to-multipoint", neighbors: [{ address: "10.0.1.1" }] } };
    const net = simulate("h+s+t", { routers: { h: hub, s: spoke, t: spoke } }).converge();
    expect(net.router("s").routes()).toMatchObject({ "10.255.0.3/32": "10.0.1.1", "10.0.1.3/32": "10.0.1.1" });
  });

  testV2("§12.4.1.1: unnumbered links and tunnels need no subnet and no type", () => {
    const net = simulate("a-b b-c", { all: { interface: { eth1: { unnumbered: true }, eth2: { type: undefined } } } });
    for (const name of ["a", "b"]) net.router(name).changeLink("eth1", { addresses: [] });
    for (const name of ["b", "c"]) net.router(name).changeLink("eth2", { kind: "point-to-point" });
    net.converge();
    expect(net.router("a").routes()["10.255.0.3/32"]).toBe("10.255.0.2");
    expect(net.router("a").machine.kernel.all()[0].nextHops[0].onlink).toBe(true);
    expect(net.router("c").show("interfaces")[0].type).toBe("point-to-point");
  });

  testV2("of several addresses, each may be a stub or speak OSPF in an area of its own", () => {
    const timers = { "hello-interval": 1, "dead-interval": 4 };
    const areas = [
      { id: 0, interfaces: [{ name: "eth1", ...timers }] },
      { id: 1, interfaces: [{ name: "eth1", address: "192.0.2.2", ...timers }] },
    ];
    const net = simulate("a+x+b", { routers: { x: { areas }, b: { area: { 0: { id: 1 } } } } });
    net
      .router("x")
      .changeLink("eth1", { addresses: ["10.0.1.2/24", "192.0.2.2/24", "198.51.100.1/24"].map(linkAddress) });
    net.router("b").changeLink("eth1", { addresses: [linkAddress("192.0.2.3/24")] });
    expect(net.converge().router("a").routes()).toEqual({
      "192.0.2.0/24": "10.0.1.2",
      "198.51.100.0/24": "10.0.1.2",
      "10.255.0.3/32": "10.0.1.2",
    });
    expect(
      net
        .router("x")
        .show("interfaces")
        .flatMap(({ problems }) => problems),
    ).toEqual([]);
  });

  test("an interface that does not exist yet is waited for", () => {
    const net = simulate("a-b");
    net.router("a").changeLink("eth1", { name: "other" });
    expect(net.converge().router("a").show("interfaces")[0]).toMatchObject({
      state: "down",
      waitingBecause: "the interface does not exist",
    });
    net.router("a").changeLink("other", { name: "eth1" });
    expect(states(net.converge().router("a"))).toEqual(["full"]);
  });

  test("a passive interface is advertised, and says nothing", () => {
    const net = simulate("a-b b-c", { routers: { b: { interface: { eth2: { passive: true } } } } });
    const packets = record(net.link(2), (_, from) => from.machine.name === "b");
    expect(Object.keys(net.converge().router("a").routes()).sort()).toEqual(["10.0.2.0/24", "10.255.0.2/32"]);
    expect(packets).toEqual([]);
  });
});

describe("flooding and aging", () => {
  const stranger = 0x01010101;

  test("§14: LSAs are refreshed for hours, and a dead router's age out", () => {
    const net = simulate("a-b b-c", { all: { each: { "hello-interval": 30, "dead-interval": 120 } } }).converge(
      seconds(100),
    );
    const began = net.now;
    expect(net.runFor(seconds(8000)).fibWritesSince(began)).toEqual([]);
    expect(lsas(net.router("a"), {}).every(({ age }) => age <= 1810)).toBe(true);
    net.router("c").crash();
    expect(
      net
        .runFor(seconds(3700))
        .router("a")
        .show("database")
        .map(({ router }) => router),
    ).not.toContain("10.255.0.3");
  });

  /** x restarts with two links to a, which has a large table. */
  function restartOverParallelLinks() {
    const net = simulate("a-x a-x", { routers: { a: { redistribute: [{ source: "static" }] } } });
    const [a, x] = net.routers;
    for (let index = 0; index < 2000; index++) a.addStatic(`100.64.${index >> 8}.${index & 255}/32`);
    net.converge();
    x.crash({ downFor: 500 });
    return { net, x, began: net.now };
  }

  test("§10.9, §13.3: over parallel links, a table is fetched once and is not flooded back", () => {
    const { net, x, began } = restartOverParallelLinks();
    const notes = [];
    let copies = 0;
    const codec = new PacketCodec(isV3 ? 3 : 2);
    for (const segment of net.segments)
      segment.tap = (packet) => {
        const { payload } = packet;
        if (packetType(packet) === "update")
          copies += codec.decodeBody(codec.decodeHeader(payload), payload).body.length;
        notes.push(...x.daemon().instance.summary().notes);
        return true;
      };
    expect(net.converge().fibWritesSince(began)).toEqual([]);
    expect(x.show("restart").last.outcome).toBe("completed");
    expect(copies).toBeGreaterThan(2000);
    expect(copies).toBeLessThan(2300);
    expect(notes.join()).toMatch(/Loading the database: 1\d{3} LSAs so far/);
  });

  test("§10.9: what one neighbor was asked for and never sends is fetched from another", () => {
    const { net, x } = restartOverParallelLinks();
    net.link(1).tap = (packet) => packetType(packet) !== "request";
    net.runFor(seconds(3));
    expect(states(x)[1]).toBe("full");
    expect(lsas(x, { kind: "external" })).toHaveLength(2000);
  });

  test("§13.6: a lost update is sent again after RxmtInterval", () => {
    const net = simulate("a-b b-c").converge();
    let toLose = 1;
    net.link(1).tap = (packet) => packetType(packet) !== "update" || toLose-- <= 0;
    net.link(2).setUp(false);
    expect(net.runFor(seconds(4)).router("a").routes()).toHaveProperty(["10.255.0.3/32"]);
    expect(net.runFor(seconds(2)).router("a").routes()).toEqual({ "10.255.0.2/32": "10.0.1.2" });
  });

  test("§12.4, §13: instances keep MinLSInterval apart, and one inside MinLSArrival is ignored", () => {
    const net = simulate("a-b").converge();
    const [a, b] = net.routers;
    const sequence = () => Number(lsas(b, { router: a.id, kind: "router" })[0].sequence);
    const before = sequence();
    for (const cost of [11, 12, 13]) net.runFor(seconds(1)).router("a").reload({ each: { cost } });
    expect(sequence()).toBe(before + 1);
    expect(net.runFor(seconds(4)) && sequence()).toBe(before + 2);
    for (const number of [1, 2]) floodFrom(a, { type: Type.opaque, id: 1, router: stranger }, number, "abcd");
    expect(lsas(b, { router: "1.1.1.1" })).toMatchObject([{ sequence: "0x00000001" }]);
  });

  test("§13.4, §12.1.6: our own LSA from the network is outbid, even at the highest sequence number, or flushed", () => {
    const net = simulate("a-b").converge();
    const [a, b] = net.routers;
    const id = parseIpv4(b.id);
    floodFrom(a, { type: Type.router, id: isV3 ? 0 : id, router: id }, 0x7fffffff, "\0\0\0\0");
    floodFrom(a, { type: Type.summary, id: 7, router: id }, 5, "\0".repeat(8));
    expect(
      lsas(net.converge().router("a"), { router: b.id }).filter(({ kind }) => kind === "router" || kind === "summary"),
    ).toMatchObject([{ kind: "router", sequence: "0x80000001" }]);
    expect(net.tables()).toEqual(expectedTables("a-b"));
  });

  test("§13.4: a flushed copy of our LSA is outbid, even when MinLSInterval makes that wait", () => {
    const net = simulate("a-b", { all: { redistribute: [{ source: "static" }], "lsa-interval": 5 } }).converge();
    const [a, b] = net.routers;
    b.addStatic("192.0.2.0/24");
    const [{ type, id }] = lsas(net.runFor(500).router("b"), { kind: "external" });
    floodFrom(a, { type, id: parseIpv4(id), router: parseIpv4(b.id) }, 9, "", { change: { age: 3600 } });
    expect(lsas(net.converge().router("a"), { kind: "external" })).toMatchObject([{ sequence: "0x0000000a" }]);
  });

  testV2("RFC 5250: opaque LSAs go as far as their scope", () => {
    const stub = { area: { 2: { type: "stub" } } };
    const net = simulate("a-b b-c c-d@1 c-e@2", { all: stub }).converge();
    for (const type of [9, 10, 11]) floodFrom(net.router("a"), { type, id: 0xc8000001, router: stranger }, 1, "abcd");
    const held = (name: string) =>
      lsas(net.router(name), { router: "1.1.1.1" })
        .map(({ type }) => type)
        .sort((x, y) => x - y);
    expect(["b", "c", "d", "e"].map(held)).toEqual([[9, 10, 11], [10, 11], [11], []]);
  });

  testV3("RFC 5340 §4.5: unknown LSAs go as far as their scope, but without the U-bit stay on their link", () => {
    const net = simulate("a-b b-c c-d@1 c-e@2", { all: { area: { 2: { type: "stub" } } } }).converge();
    const [link, area, system, unflooded] = [0x80ff, 0xa0ff, 0xc0ff, 0x40ff];
    for (const type of [link, area, system, unflooded])
      floodFrom(net.router("a"), { type, id: 1, router: stranger }, 1, "abcd");
    const held = (name: string) =>
      lsas(net.router(name), { router: "1.1.1.1" })
        .map(({ type }) => type)
        .sort((x, y) => x - y);
    expect(["b", "c", "d", "e"].map(held)).toEqual([[unflooded, link, area, system], [area, system], [system], []]);
  });

  testV3("RFC 5340 §4.2.2: only routers with one instance id become neighbors", () => {
    const net = simulate("a+b+c", {
      routers: { a: { each: { "instance-id": 5 } }, b: { each: { "instance-id": 5 } } },
    }).converge();
    expect(net.routers.map(states)).toEqual([["full"], ["full"], []]);
    expect(problems(net.router("a"))).toEqual(["its instance-id is 0 and ours is 5"]);
  });

  test("RFC 8405: the first change is acted on at once, and a flapping link is backed off", () => {
    const net = simulate("a-b b-c", { all: { spf: { "long-delay": 5, "hold-down": 10 } } }).converge();
    const runs = () => net.router("b").metric("spf_runs_total");
    const before = runs();
    net.link(2).setUp(false);
    expect(net.runFor(20) && runs()).toBe(before + 1);
    for (let flap = 0; flap < 100; flap++)
      net
        .runFor(200)
        .link(2)
        .setUp(flap % 2 === 0);
    expect(runs() - before).toBeLessThan(10);
  });

  test("a full database raises an alarm, sheds transit traffic, and recovers", () => {
    const net = simulate("a-x x-b a-b:100", {
      routers: { a: { redistribute: [{ source: "static" }] }, x: { "max-lsas": 50 } },
    }).converge();
    const [a, x] = net.routers;
    const statics = Array.from({ length: 80 }, (_, index) => `172.16.${index}.0/24`);
    for (const prefix of statics) a.addStatic(prefix);
    net.converge();
    expect(x.show("database").length).toBeLessThanOrEqual(50);
    expect([x.metric("overloaded"), x.logged(/database is full/).length, states(x)]).toEqual([1, 1, ["full", "full"]]);
    expect(a.routes()["10.255.0.3/32"]).toBe("10.0.3.2");
    for (const prefix of statics.slice(0, 70)) a.removeStatic(prefix);
    net.converge();
    expect([x.metric("overloaded"), lsas(x, { kind: "external" }).length]).toEqual([0, 10]);
    expect(a.routes()["10.255.0.3/32"]).toBe("10.0.1.2");
  });

  test("RFC 6987: a drained router is reached but not crossed", () => {
    const net = simulate("a-x x-b a-b:100").converge();
    net.router("x").daemon().instance.drain(true);
    expect(net.converge().router("a").routes()).toMatchObject({
      "10.255.0.2/32": "10.0.1.2",
      "10.255.0.3/32": "10.0.3.2",
    });
  });

  test("a stop moves traffic away before its routes go", () => {
    const net = simulate("a-x x-b a-b:100").converge();
    const traffic = net.traffic("a", "b");
    net.router("x").stop();
    expect(net.runFor(seconds(2)).tables()).toEqual(expectedTables("a-x x-b a-b:100", { downRouters: ["x"] }));
    expect(traffic.lost).toBe(0);
  });

  test("a route that the kernel refuses is logged, counted and retried, and the rest go in", () => {
    const net = simulate("a-b b-c");
    const a = net.router("a");
    a.machine.kernel.refusal = (prefix) => (prefix === inKernel(parsePrefix("10.255.0.3/32")) ? "no" : undefined);
    net.converge();
    expect(a.show("routes").find(({ prefix }) => prefix === "10.255.0.3/32").installed).toBe(false);
    expect([
      Object.keys(a.routes()).length,
      a.logged(/Cannot write the route to 10.255.0.3/).length,
      a.metric("fib_refusals_total") > 1,
    ]).toEqual([2, 1, true]);
    a.machine.kernel.refusal = () => undefined;
    expect(net.converge().tables()).toEqual(expectedTables("a-b b-c"));
  });
});

describe("bad input", () => {
  test("malformed packets and LSAs are dropped and counted, and harm no adjacency", () => {
    const net = simulate("a-b").converge();
    const [a, b] = net.routers;
    const [hello] = ((packets) => net.runFor(seconds(2)) && packets)(
      record(net.link(1), (_, from) => from.machine === a.machine),
    );
    const began = net.now;
    for (let length = 0; length < hello.payload.length; length++) inject(a, hello.payload.subarray(0, length));
    inject(a, Buffer.from(hello.payload).fill(7, 12, 13));
    floodFrom(a, { type: Type.router, id: 9, router: 9 }, 1, "\0\0\0\x05\0\0\0\0");
    floodFrom(a, { type: Type.external, id: 9, router: 9 }, 1, "\0\0\0\0");
    floodFrom(a, { type: Type.impossible, id: 9, router: 9 }, 1, "");
    floodFrom(a, { type: Type.opaque, id: 9, router: 9 }, 1, "", { change: { checksum: 1 } });
    floodFrom(a, { type: Type.opaque, id: 9, router: 9 }, 1, "", { change: { length: 4 } });
    expect(b.show("interfaces")[0].drops).toEqual({
      malformed: hello.payload.length + 1,
      checksum: 1,
      "lsa-malformed": 2,
      "lsa-scope": 1,
      "lsa-checksum": 1,
    });
    expect([
      net.converge().fibWritesSince(began),
      b.metric("adjacency_losses_total"),
      lsas(b, { router: "0.0.0.9" }),
    ]).toEqual([[], 0, []]);
  });
});

describe("authentication", () => {
  const keyed = (...authentication: object[]) => ({ each: { authentication } });
  const sha = { algorithm: "hmac-sha-256", key: "secret" };

  const wrongKeys = [
    [{ ...sha, key: "other" }, sha, "its digest is wrong: its key 1 differs from ours"],
    [{ ...sha, "key-id": 2 }, sha, "its key id is 2 and ours is 1"],
    [{ ...sha, algorithm: "hmac-sha-1" }, sha, "its digest has 20 bytes, and key 1 is hmac-sha-256, with 32"],
    [{ algorithm: "simple", key: "x" }, { algorithm: "simple", key: "y" }, "its password differs from ours"],
  ];
  for (const [theirs, ours, detail] of wrongKeys.slice(0, isV3 ? -1 : undefined)) {
    test(`a wrong key is refused, counted and explained: ${detail}`, () => {
      const a = simulate("a-b", { routers: { a: keyed(ours), b: keyed(theirs) } })
        .runFor(seconds(5))
        .router("a");
      expect([states(a), problems(a)]).toEqual([[], [detail]]);
      expect(a.metric("drops_total", { reason: "authentication" })).toBeGreaterThan(3);
    });
  }

  test("a replay with a lower sequence number is refused", () => {
    const net = simulate("a-b", { all: keyed(sha) });
    const packets = record(net.link(1), (_, from) => from.machine.name === "a");
    inject(net.converge().router("a"), packets[0].payload); // its first Hello, which lists nobody
    const b = net.runFor(100).router("b");
    expect([states(b), b.metric("drops_total", { reason: "replay" })]).toEqual([["full"], 1]);
    expect(problems(b)[0]).toMatch(/^its sequence number is \d+, and it has already used \d+$/);
  });

  test("an unauthenticated grace-LSA is refused", () => {
    const open = simulate("a-b").converge();
    const graces = record(open.link(1), isGraceUpdate);
    open.router("a").restart();
    open.runFor(100);
    const net = simulate("a-b", { all: keyed(sha) }).converge();
    inject(net.router("a"), graces[0].payload);
    const b = net.runFor(100).router("b");
    expect([b.show("restart").helping, problems(b)]).toEqual([
      [],
      ["its update packet has authentication none, and ours is cryptographic"],
    ]);
  });

  test("keys roll over by reload or by the clock, without losing the adjacency", () => {
    const at = (minute: number) => `2030-01-01T00:0${minute}:00Z`;
    const [second, third] = [
      { "key-id": 2, algorithm: "md5", key: "two" },
      { "key-id": 3, algorithm: "hmac-sha-512", key: "three" },
    ];
    const net = simulate("a-b", { all: keyed(sha) }).converge(seconds(10));
    const keyInUse = () =>
      ((packets) => net.runFor(seconds(2)) && packets[0].payload[isV3 ? packets[0].payload.readUInt16BE(2) + 7 : 18])(
        record(net.link(1)),
      );
    for (const keys of [
      [sha, second],
      [second, sha],
      [
        { ...second, "accept-until": at(4) },
        { ...third, "send-from": at(3), "send-until": at(5) },
      ],
    ]) {
      for (const router of net.routers) net.runFor(seconds(5)) && router.reload(keyed(...keys));
    }
    expect(keyInUse()).toBe(2);
    expect(net.runFor(seconds(150)) && keyInUse()).toBe(3);
    expect(net.router("a").metric("adjacency_losses_total")).toBe(0);
  });

  test("RFC 5709 §3.2: the last key outlives its end, with a warning", () => {
    const net = simulate("a-b", {
      all: keyed({ ...sha, "send-until": "2030-01-01T00:00:30Z", "accept-until": "2030-01-01T00:00:30Z" }),
    }).runFor(seconds(50));
    expect([states(net.router("a")), net.router("a").logged(/No key of eth1 is valid/).length]).toEqual([["full"], 1]);
  });
});

describe("reload", () => {
  test("of the same settings or of one cost resets no adjacency", () => {
    const net = simulate("a-x x+b").converge();
    const began = net.now;
    net.router("x").reload({});
    expect(net.converge().fibWritesSince(began)).toEqual([]);
    net.router("x").reload({ interface: { eth2: { cost: 3 } } });
    expect(
      net
        .converge()
        .router("a")
        .show("routes")
        .find(({ prefix }) => prefix === "10.255.0.3/32").cost,
    ).toBe(13);
    expect(net.routers.map((router) => router.metric("adjacency_losses_total"))).toEqual([0, 0, 0]);
  });

  test("in any sequence ends as a cold start with the last settings does", () => {
    withSeeds(25, (seed) => {
      const random = seededRandom(seed);
      const pick = (...items) => items[Math.floor(random() * items.length)];
      const layout = `${randomLayout(random, 4)} r0-s@1 r1-s@1`;
      const settings = () => ({
        each: { cost: pick(1, 5), priority: pick(1, 2), "hello-interval": pick(1, 1, 1, 2) },
        interface: { eth1: { passive: pick(true, false, false) } },
        redistribute: pick([], [{ source: "static", metric: pick(1, 2) }]),
        area: { 1: { type: pick("normal", "nssa", "nssa", "stub"), ranges: pick([], [{ prefix: "10.255.0.0/24" }]) } },
      });
      const build = (routers) => {
        const net = simulate(layout, { seed, routers });
        for (const router of net.routers) router.addStatic(`172.16.${router.layout.number}.0/24`);
        return net.runFor(seconds(1));
      };
      const reloaded = build({});
      const last = {};
      for (let step = 0; step < 15; step++) {
        const router = pick(...reloaded.routers);
        last[router.name] = settings();
        router.reload(last[router.name]);
        reloaded.runFor(pick(10, 2000, 12_000));
      }
      expect(reloaded.converge(seconds(50)).tables()).toEqual(build(last).converge(seconds(50)).tables());
    });
  });
});
