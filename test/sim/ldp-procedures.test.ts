/** RFC 5036, rule by rule, against scripted neighbors: u is upstream of our router x, and d downstream. */
import { describe, expect, test } from "vitest";
import { parsePrefix } from "../../lib/net/prefix.ts";
import { seconds } from "../../lib/time/clock.ts";
import { ON_DEMAND } from "../support/ldp-config.ts";
import { fec, hopCount, label, pathVector, pdu, requestId, status, tlv, u32 } from "../support/ldp-script.ts";
import { binding, FAR, reroute, route, scripted, simulate, states } from "../support/ldp-sim.ts";
import { labelTable, pathOf } from "../support/mpls-sim.ts";

const ORDERED = { "label-control": "ordered" };
const entryOf = (x) => labelTable(x)[binding(x, FAR)?.localLabel];

test("status tells how many FECs are left to work through", () => {
  const { net, x } = scripted();
  const progress = () =>
    x
      .daemon()
      .instance.summary()
      .notes.filter((note) => note.includes("to go"));
  net.runFor(seconds(1));
  for (let host = 0; host < 200; host++) route(x, `172.16.0.${host}/32`, "10.0.1.1");
  net.runUntil(() => progress().length > 0, seconds(1));
  expect(progress()).toEqual([expect.stringMatching(/^Working through \d+ FECs: 129 to go/)]);
  expect(net.runFor(seconds(1)) && progress()).toEqual([]);
});

describe("sessions", () => {
  test("come up in both roles, and tell our addresses, mappings and End-of-LIB in that order", () => {
    const { x, u, d } = scripted();
    for (const peer of [u.open(), d.open()]) {
      expect([...new Set(peer.heard.map(({ type }) => type))]).toEqual(["init", "address", "mapping", "notification"]);
      expect(peer.got("address")[0].addresses).toEqual(["10.255.0.2", "10.0.1.2", "10.0.2.1"]);
      expect(peer.got("mapping", "10.255.0.2/32")).toMatchObject([{ label: 3 }]);
      expect(peer.heard.at(-1)).toMatchObject({ code: 0x2f, fatal: false, fec: "typed" });
    }
    expect(x.show("sessions").map(({ role }) => role)).toEqual(["active", "passive"]);
  });

  test("End-of-LIB is sent only to a peer with the capability, which it may announce later", () => {
    const { x, d } = scripted();
    expect(d.open({ capabilities: false }).notified(0x2f)).toEqual([]);
    d.say("capability", tlv(0x8603, [0x80]));
    expect(x.show("sessions")[0].capabilities).toEqual(["unrecognizedNotification"]);
  });

  test("keep to the smaller PDU length and KeepAlive time, and end in silence", () => {
    const { net, x, d } = scripted();
    for (let host = 0; host < 100; host++) route(x, `172.16.0.${host}/32`, "10.0.1.1");
    d.open({ maxPdu: 256, keepaliveTime: 6 });
    expect(d.longestPdu).toBeLessThanOrEqual(256);
    expect(d.got("mapping").length).toBeGreaterThan(100);
    d.silent = true;
    expect(net.runFor(seconds(5)) && d.closed).toBe(false);
    net.runFor(seconds(2));
    expect(d.notified(0x14)).toMatchObject([{ fatal: true }]);
  });

  test("end with Hold Timer Expired when the Hellos stop", () => {
    const { net, d } = scripted();
    d.open();
    net.link(2).tap = () => false;
    net.runFor(seconds(5));
    expect([d.notified(0x09).length, d.closed]).toEqual([1, true]);
  });

  test.each([
    ["another receiver", { receiver: "10.9.9.9" }, 0x10],
    ["no KeepAlive time", { keepaliveTime: 0 }, 0x18],
    ["ATM label ranges", { extra: [tlv(0x501, u32(0))] }, 0x13],
    ["a capability that we must have and lack", { extra: [tlv(0x0508, [0x80])] }, 0x2e],
  ])("are rejected for %s, and tried again only after 15 s", (_what, options, code) => {
    const { net, x, u } = scripted();
    u.connect().init(options);
    expect([u.notified(code).length, u.closed]).toEqual([1, true]);
    const attempts = () => x.metric("packets_sent_total", { type: "initialization" });
    expect(net.runFor(seconds(14)) && attempts()).toBe(1);
    expect(net.runFor(seconds(2)) && attempts()).toBe(2);
  });

  test("back off no longer once the neighbor's configuration has changed", () => {
    const { net, x, u } = scripted();
    u.connect().init({ keepaliveTime: 0 });
    const attempts = () => x.metric("packets_sent_total", { type: "initialization" });
    expect(net.runFor(seconds(3)) && attempts()).toBe(1);
    u.configurationSequence++;
    expect(net.runFor(seconds(2)) && attempts()).toBe(2);
  });

  test("return the TLV that they do not know", () => {
    const { d } = scripted();
    d.open().map(FAR, 50, tlv(0x777, [9]));
    expect(d.notified(0x06)).toMatchObject([{ [String(0x8304)]: "0777000109" }]);
  });

  test("are refused with No Hello to a router that we have not heard", () => {
    const { net, d } = scripted();
    net.link(2).tap = () => false;
    d.connect().init();
    net.runFor(seconds(6));
    expect([d.notified(0x10).length, d.closed]).toEqual([1, true]);
  });

  const ID = "10.255.0.3";
  const message = (type: number, ...tlvs: Buffer[]) => pdu(ID, tlv(type, u32(7), ...tlvs));
  test.each([
    ["another LSR id", pdu("10.9.9.9", tlv(0x201, u32(7))), 0x01, true],
    ["version 2", Buffer.from([0, 2, 0, 14]), 0x02, true],
    ["a PDU of 5000 bytes", Buffer.from([0, 1, 0x13, 0x88]), 0x03, true],
    ["a PDU of 6 bytes", pdu(ID), 0x03, true],
    ["an unknown message", message(0x777), 0x04, false],
    ["a message longer than its PDU", pdu(ID, Buffer.from([2, 1, 0, 9, 0, 0, 0, 1])), 0x05, true],
    ["an unknown TLV", message(0x400, fec(FAR), label(99), tlv(0x777)), 0x06, false],
    ["a TLV longer than its message", message(0x400, Buffer.from([1, 0, 0, 50, 2])), 0x07, true],
    ["a prefix of 33 bits", message(0x400, tlv(0x100, [2, 0, 1, 33, 1, 2, 3, 4, 5]), label(99)), 0x08, true],
    ["a label of 21 bits", message(0x400, fec(FAR), label(1 << 20)), 0x08, true],
    ["a reserved label", message(0x400, fec(FAR), label(7)), 0x08, true],
    ["a pseudowire FEC", message(0x400, tlv(0x100, [0x80, 0, 5, 0]), label(99)), 0x0c, false],
    ["a mapping for the wildcard", message(0x400, fec("*"), label(99)), 0x0c, false],
    ["a mapping with no label", message(0x400, fec(FAR)), 0x16, false],
    ["IPv6 addresses", message(0x300, tlv(0x101, [0, 2], Buffer.alloc(16))), 0x17, false],
    ["a second Initialization", message(0x200, tlv(0x500, [0, 1, 0, 30, 0, 0, 0, 0, 10, 255, 0, 2, 0, 0])), 0x0a, true],
  ])("answer %s with the status that the RFC names, and no other session is harmed", (_what, bytes, code, fatal) => {
    const { net, x, u, d } = scripted();
    u.open();
    d.open().connection.write(bytes);
    net.runFor(10);
    expect(d.notified(code)).toMatchObject([{ fatal }]);
    expect([d.closed, u.closed]).toEqual([fatal, false]);
    expect(binding(x, FAR).remote).toEqual([]);
  });

  test("ignore what has the U bit, and pass on a TLV with the F bit too", () => {
    const { u, d } = scripted();
    u.open();
    d.open().say(0x8777);
    d.map(FAR, 50, tlv(0xbe00, [1]), tlv(0xfe01, [2]));
    expect(d.got("notification").map(({ code }) => code)).toEqual([0x2f]);
    expect(u.got("mapping", FAR).at(-1)).toHaveProperty(String(0xfe01), "02");
    expect(u.got("mapping", FAR).at(-1)).not.toHaveProperty(String(0xbe00));
  });

  test("hold a bounded backlog for a peer that stops reading, which later gets the latest of everything", () => {
    const { net, x, d } = scripted();
    const prefixes = Array.from({ length: 6000 }, (_, index) => `172.16.${index >> 8}.${index & 255}/32`);
    d.open({}, { reads: false });
    for (const gateways of [["10.0.1.1"], [], ["10.0.1.1"], [], ["10.0.1.1"]]) {
      for (const prefix of prefixes) route(x, prefix, ...gateways);
      net.runFor(100);
      d.send("keepalive");
      expect(x.show("sessions")[0].unsentBytes).toBeLessThan(300_000);
    }
    d.read();
    net.runFor(seconds(1));
    d.say("release", fec("*"));
    const told = new Map(d.got("mapping").map((mapping) => [mapping.fec, mapping.label]));
    expect(x.show("bindings").filter(({ prefix, localLabel }) => told.get(prefix) !== localLabel)).toEqual([]);
  });

  test("are closed past max-bindings", () => {
    const { x, d } = scripted({ "max-bindings": 5 });
    d.open();
    for (let host = 0; host < 6; host++) d.map(`172.16.0.${host}/32`, 50);
    expect(d.closed).toBe(true);
    expect(x.show("neighbors")[0].problem).toMatch(/more than 5 bindings/);
  });
});

describe("unsolicited labels", () => {
  test("independent control advertises at once, and swaps once the next hop has a label", () => {
    const { x, u, d } = scripted();
    expect(u.open().got("mapping", FAR)).toMatchObject([{ label: binding(x, FAR).localLabel }]);
    expect(entryOf(x)).toBe("pop 10.0.2.2");
    d.open().map(FAR, 50);
    expect([entryOf(x), pathOf(x.net, "x", "192.0.2.1")[0]]).toEqual(["50 10.0.2.2", "x drop"]);
    d.map(FAR, 0);
    expect([entryOf(x), d.got("release", FAR)]).toMatchObject(["0 10.0.2.2", [{ label: 50 }]]);
    d.say("address-withdraw", tlv(0x101, [0, 1, 10, 0, 2, 2]));
    expect(entryOf(x)).toBe("pop 10.0.2.2");
  });

  test("ordered control waits for the next hop, and passes its withdrawal on", () => {
    const { u, d } = scripted(ORDERED);
    expect(u.open().got("mapping", FAR)).toEqual([]);
    d.open().map(FAR, 50);
    const [mapping] = u.got("mapping", FAR);
    d.say("withdraw", fec(FAR), label(50));
    expect([d.got("release"), u.got("withdraw")]).toMatchObject([
      [{ fec: FAR, label: 50 }],
      [{ fec: FAR, label: mapping.label }],
    ]);
  });

  test("liberal retention changes next hop without a message, and conservative releases and asks", () => {
    for (const retention of ["liberal", "conservative"]) {
      const { net, x, u, d } = scripted({ "label-retention": retention });
      u.open().map(FAR, 40);
      d.open().map(FAR, 50);
      route(x, FAR, "10.0.1.1");
      net.runFor(10);
      const messages = [u.got("release", FAR), u.got("request", FAR), d.got("release", FAR)].map((list) => list.length);
      expect([entryOf(x), messages]).toEqual(
        retention === "liberal" ? ["40 10.0.1.1", [0, 0, 0]] : ["pop 10.0.1.1", [1, 1, 1]],
      );
    }
  });

  test("equal-cost next hops each get their own label", () => {
    const { net, x, u, d } = scripted();
    route(x, FAR, "10.0.1.1", "10.0.2.2");
    u.open().map(FAR, 40);
    expect(entryOf(x)).toBe("40 10.0.1.1");
    d.open().map(FAR, 3);
    expect(net && entryOf(x)).toBe("40 10.0.1.1, pop 10.0.2.2");
  });

  test.each(["*", "typed"])("a withdrawal of the wildcard %s takes every label, or every use of one", (wildcard) => {
    const { x, d } = scripted();
    d.open().map(FAR, 50);
    d.map("198.51.100.0/24", 51);
    d.say("withdraw", fec(wildcard), label(51));
    expect([binding(x, FAR).remote.length, binding(x, "198.51.100.0/24")]).toEqual([1, undefined]);
    d.say("withdraw", fec(wildcard));
    expect([binding(x, FAR).remote, d.got("release", wildcard).length]).toEqual([[], 2]);
  });

  test("a released label is sent again only on request, and a typed wildcard asks for all", () => {
    const { x, u } = scripted();
    u.open().say("release", fec(FAR), label(binding(x, FAR).localLabel));
    const count = u.got("mapping").length;
    const id = u.request(FAR);
    expect(u.got("mapping").slice(count)).toMatchObject([{ fec: FAR, requestId: id }]);
    u.request("typed");
    expect([u.got("mapping").length, u.notified(0x2f).length]).toEqual([2 * count + 1, 2]);
  });

  test("a label that the data plane refuses is neither shown nor advertised until it goes in", () => {
    const { net, x, u } = scripted();
    x.machine.kernel.labelRefusal = () => "no room";
    expect(u.open().got("mapping", FAR)).toEqual([]);
    expect(binding(x, FAR)).toMatchObject({ localLabel: null, problem: expect.stringMatching(/does not hold/) });
    x.machine.kernel.labelRefusal = () => undefined;
    net.runFor(seconds(3));
    expect(u.got("mapping", FAR)).toMatchObject([{ label: binding(x, FAR).localLabel }]);
  });

  test("an entry that is removed behind our back is repaired", () => {
    const { net, x, d } = scripted();
    d.open().map(FAR, 50);
    x.machine.kernel.clearLabels();
    expect(net.runFor(seconds(1)) && entryOf(x)).toBe("50 10.0.2.2");
  });

  test("the filter narrows what gets a label, and BGP's routes get none", () => {
    const { x, u } = scripted({ filter: [{ prefix: "0.0.0.0/0", "min-length": 32 }] });
    x.machine.kernel.set(
      { table: 254, protocol: 186, metric: 20 },
      parsePrefix("203.0.113.1/32"),
      x.machine.kernel.lookup(0xc0000201).nextHops,
    );
    expect(
      u
        .open()
        .got("mapping")
        .map(({ fec }) => fec)
        .sort(),
    ).toEqual(["10.255.0.1/32", "10.255.0.2/32", "10.255.0.3/32"]);
  });

  test("the route to a neighbor's transport address pushes no label, though transit traffic gets it", () => {
    const net = simulate("a-b b-c", { all: { "egress-label": "explicit-null" } }).converge(seconds(3));
    expect(pathOf(net, "b", "c")).toEqual(["b route", "c deliver"]);
    expect(pathOf(net, "a", "c").slice(1)).toEqual(["b swap 0", "c deliver"]);
  });
});

describe("labels on demand", () => {
  const open = (options = {}) => {
    const story = scripted({ ...ON_DEMAND, ...options }, { onDemand: true });
    story.u.open();
    story.d.open();
    return story;
  };

  test("are unsolicited if the peer does not agree", () => {
    const { x, u } = scripted(ON_DEMAND);
    expect([u.open().got("mapping", FAR).length, x.show("sessions")[0].distribution]).toEqual([1, "unsolicited"]);
  });

  test("are given only on request, once for each, and go when released", () => {
    const { x, u, d } = open();
    expect(u.got("mapping")).toEqual([]);
    const id = u.request(FAR);
    u.connection.write(pdu("10.255.0.1", tlv(0x401, u32(id), fec(FAR))));
    d.answer(FAR, 50);
    expect(u.got("mapping")).toMatchObject([{ requestId: id }]);
    expect([entryOf(x), d.got("request", FAR).length]).toEqual(["50 10.0.2.2", 1]);
    u.say("release", fec(FAR), label(u.got("mapping")[0].label));
    expect(labelTable(x)).toEqual({});
  });

  test("get No Route without a route, and Loop Detected when the next hop asks", () => {
    const { u, d } = open();
    const [lost, looped] = [u.request("198.51.100.0/24"), d.request(FAR)];
    expect([u.notified(0x0d), d.notified(0x0b)]).toMatchObject([[{ about: lost }], [{ about: looped }]]);
  });

  test("under ordered control wait for the next hop, pass its refusal on, and are asked for again", () => {
    const { net, u, d } = open(ORDERED);
    const id = u.request(FAR);
    expect(u.got("mapping")).toEqual([]);
    d.say("notification", status(0x0d, d.got("request", FAR)[0].id, 0x401));
    expect([u.notified(0x0d), d.got("request", FAR).length]).toMatchObject([[{ about: id }], 1]);
    net.runFor(seconds(1));
    u.request(FAR);
    d.answer(FAR, 50);
    expect([u.got("mapping").length, d.got("request", FAR).length]).toEqual([1, 2]);
  });

  test("can be aborted while pending, and not once answered", () => {
    const { u, d } = open(ORDERED);
    const first = u.request(FAR);
    u.say("abort", fec(FAR), requestId(first));
    const second = u.request(FAR);
    d.answer(FAR, 50);
    u.say("abort", fec(FAR), requestId(second));
    expect([u.notified(0x15), u.got("mapping")]).toMatchObject([[{ requestId: first }], [{ requestId: second }]]);
  });

  test("a change of next hop aborts our request, and a late answer is released", () => {
    const { net, x, u, d } = open();
    route(x, FAR, "10.0.1.1");
    net.runFor(10);
    expect([d.got("abort"), u.got("request", FAR).length]).toMatchObject([
      [{ requestId: d.got("request", FAR)[0].id }],
      1,
    ]);
    d.answer(FAR, 50);
    expect(d.got("release")).toMatchObject([{ fec: FAR, label: 50 }]);
  });

  test("without merging, each request gets a path of its own, and its release is passed on", () => {
    const { x, u, d } = open({ "label-merging": false });
    u.request(FAR);
    u.request(FAR);
    for (const [index, request] of d.got("request", FAR).entries()) d.answer(FAR, 50 + index, request);
    const labels = u.got("mapping").map((mapping) => mapping.label);
    expect(labels.map((value) => labelTable(x)[value])).toEqual(["51 10.0.2.2", "52 10.0.2.2"]);
    u.say("release", fec(FAR), label(labels[1]));
    expect(d.got("release")).toMatchObject([{ label: 52 }]);
  });

  test("running out is an alarm and No Label Resources, and its end is announced", () => {
    const { net, x, u } = open({ "max-labels": 1 });
    u.request(FAR);
    const id = u.request("10.255.0.3/32");
    expect(u.notified(0x0e)).toMatchObject([{ about: id }]);
    expect([x.daemon().instance.summary().notes[0], x.metric("overloaded")]).toEqual([
      expect.stringMatching(/Out of labels/),
      1,
    ]);
    u.say("release", fec(FAR));
    net.runFor(seconds(11));
    expect([u.notified(0x0f).length, x.metric("overloaded")]).toEqual([1, 0]);
  });

  test("a peer with no labels is asked again only when it says so", () => {
    const { net, d } = open();
    d.say("notification", status(0x0e, d.got("request", FAR)[0].id, 0x401));
    expect(net.runFor(seconds(20)) && d.got("request", FAR).length).toBe(1);
    d.say("notification", status(0x0f));
    expect(d.got("request", FAR).length).toBe(2);
  });

  test("hop counts and path vectors grow both ways, and show loops", () => {
    const { x, u, d } = open({ ...ORDERED, "loop-detection": true, "label-merging": false, "max-hops": 9 });
    expect(d.got("request", FAR)).toMatchObject([{ hopCount: 1, pathVector: [x.id] }]);
    u.request(FAR, undefined, hopCount(2), pathVector("10.255.0.1"));
    expect(d.got("request", FAR)[1]).toMatchObject({ hopCount: 3, pathVector: [x.id, "10.255.0.1"] });
    d.answer(FAR, 50, undefined, hopCount(4), pathVector("10.255.0.3"));
    expect(u.got("mapping")).toMatchObject([{ hopCount: 5, pathVector: [x.id, "10.255.0.3"] }]);
    u.request(FAR, undefined, hopCount(10));
    u.request(FAR, undefined, hopCount(2), pathVector("10.255.0.1", x.id));
    expect(u.notified(0x0b).length).toBe(2);
    d.map(FAR, 50, hopCount(4), pathVector("10.255.0.3", x.id));
    expect([d.got("release"), u.got("withdraw").length]).toMatchObject([[{ label: 50, code: 0x0b }], 1]);
  });

  test.each([{}, ON_DEMAND, { ...ON_DEMAND, "label-merging": false }])(
    "a routing loop becomes no label loop: %j",
    (mode) => {
      const net = simulate("a-b b-c c-a", { all: { ...mode, "loop-detection": true } });
      for (const [index, router] of net.routers.entries()) route(router, FAR, `10.0.${index + 1}.2`);
      net.runFor(seconds(20));
      for (let sample = 0; sample < 20; sample++) {
        const path = pathOf(net.runFor(777), "a", "192.0.2.1");
        expect(path.slice(4, 12).every((step) => step.includes("swap"))).toBe(false);
      }
    },
  );
});

describe("discovery", () => {
  const problem = (router) => router.show("interfaces")[0].problems[0]?.detail ?? router.show("neighbors")[0].problem;

  test("targeted Hellos make a session across the network, if they are wanted", () => {
    const net = simulate("a-b b-c", {
      routers: { a: { targeted: { addresses: ["10.255.0.3"], "hello-interval": 1 } }, b: null },
    });
    expect(states(net.runFor(seconds(5)).router("a"))).toEqual([]);
    net.router("c").reload({ targeted: { accept: true } });
    expect(net.runFor(seconds(60)).router("c").show("neighbors")).toMatchObject([
      { state: "operational", heardOn: ["targeted"] },
    ]);
    expect(net.router("c").metric("adjacency_losses_total")).toBe(0);
    expect(binding(net.router("a"), "10.255.0.3/32").remote).toMatchObject([{ label: 3, inUse: false }]);
  });

  test("parallel links and a LAN share one session for each neighbor, which outlives a link", () => {
    const net = simulate("a-b a-b a+b+c").converge(seconds(3));
    expect(states(net.router("a"))).toEqual(["operational", "operational"]);
    net.link(1).setUp(false);
    reroute(net);
    expect(net.runFor(seconds(10)).router("a").metric("adjacency_losses_total")).toBe(0);
  });

  test.each([
    [{ "router-id": "10.255.0.1" }, /LSR id 10.255.0.1 is ours too/],
    [{ "transport-address": "10.9.9.9" }, /no route to its transport address 10.9.9.9/],
    [{ password: "other" }, /password/],
  ])("show names why there is no session: %j", (b, reason) => {
    expect(problem(simulate("a-b", { routers: { b } }).runFor(seconds(8)).router("a"))).toMatch(reason);
  });

  test("GTSM refuses a session by a longer way, unless it is switched off", () => {
    const net = simulate("a-b a-c c-b");
    route(net.router("a"), "10.255.0.2/32", "10.0.2.2");
    route(net.router("b"), "10.255.0.1/32", "10.0.3.1");
    const toA = () =>
      net
        .runFor(seconds(12))
        .router("b")
        .show("neighbors")
        .find(({ id }) => id === "10.255.0.1");
    expect(toA().problem).toMatch(/GTSM/);
    for (const [name, id] of [
      ["a", "10.255.0.2"],
      ["b", "10.255.0.1"],
    ])
      net.router(name).reload({ neighbors: [{ id, gtsm: false }] });
    expect(toA().state).toBe("operational");
  });

  test("an interface that does not exist yet is waited for", () => {
    const net = simulate("a-b", { routers: { a: { interfaces: [{ name: "later" }] } } }).runFor(seconds(2));
    expect(net.router("a").show("interfaces")).toMatchObject([{ state: "missing" }]);
    net.router("a").changeLink("eth1", { name: "later" });
    expect(states(net.runFor(seconds(2)).router("a"))).toEqual(["operational"]);
  });
});
