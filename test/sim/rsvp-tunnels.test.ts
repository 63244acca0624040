import { expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { labelledTraffic, labelTable, pathOf } from "../support/mpls-sim.ts";
import { DETOUR, DETOUR_TUNNEL } from "../support/rsvp-config.ts";
import { ISIS, OSPF, reserved, session, simulate } from "../support/rsvp-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const detour = (tunnels = [DETOUR_TUNNEL], { routers = {}, ...options } = {}) =>
  simulate(DETOUR, { ...options, routers: { a: { tunnels }, ...routers } }).runFor(seconds(12));
const routersOn = (net) =>
  pathOf(net, "a", "d")
    .map((step) => step[0])
    .join("");
const computed = (keys = {}) => ({ ...DETOUR_TUNNEL, path: [], ...keys });

test("traffic follows a tunnel off the shortest path, and the IGP while it is down", () => {
  const net = detour();
  const a = net.router("a");
  expect(pathOf(net, "a", "d")).toEqual(["a push 300000", "b swap 300000", "c pop", "d deliver"]);
  expect(session(a)).toMatchObject({ name: "to-d", role: "ingress", state: "up", path: DETOUR_TUNNEL.path });
  expect(net.routers.map((router) => session(router).role)).toEqual(["ingress", "transit", "transit", "egress"]);
  net.link(2).setUp(false);
  net.runFor(seconds(5));
  expect(routersOn(net)).toBe("ad");
  expect(session(a)).toMatchObject({
    state: "down",
    reason: "refused by 10.0.1.2: the next strict hop is not its neighbor",
  });
  expect([reserved(a, "eth1"), labelTable(net.router("c"))]).toEqual([0, {}]);
  net.link(2).setUp(true);
  expect(routersOn(net.runFor(seconds(30)))).toBe("abcd");
});

test("a hop without the bandwidth is named, and retries back off", () => {
  const net = detour([DETOUR_TUNNEL], { routers: { c: { interface: { eth3: { bandwidth: "50M" } } } } });
  const errors = () => net.router("c").metric("packets_sent_total", { type: "path-err" });
  expect(session(net.router("a")).reason).toBe("refused by 10.0.2.2: the bandwidth is not available");
  const before = errors();
  net.runFor(seconds(120));
  expect(errors() - before).toBeGreaterThan(2);
  expect(errors() - before).toBeLessThan(7);
});

test("when many tunnels are refused, their further tries are paced", () => {
  const tunnels = Array.from({ length: 1000 }, (_, index) => ({
    name: `t${index}`,
    to: "10.9.9.9",
    path: ["10.0.1.2"],
  }));
  const net = simulate("a-b", { routers: { a: { tunnels } } }, []).runFor(seconds(2));
  const retries = net.router("a").metric("packets_sent_total", { type: "path" }) - 1000;
  expect(retries > 300 && retries <= 900).toBe(true);
});

test("make-before-break loses no packet and books no link twice", () =>
  withSeeds(2, (seed) => {
    const net = simulate(`${DETOUR} b-c`, { seed, routers: { a: { tunnels: [DETOUR_TUNNEL] } } }).converge();
    const [a, b, c] = net.routers;
    const traffic = labelledTraffic(net, "a", "d");
    a.reload({ tunnels: [{ ...DETOUR_TUNNEL, bandwidth: "90M", path: ["10.0.1.2", "10.0.5.2", "10.0.3.2"] }] });
    net.runFor(500);
    expect(c.show("sessions")).toHaveLength(2);
    expect([reserved(a, "eth1"), reserved(c, "eth3")]).toEqual([90, 90]);
    net.runFor(seconds(5));
    expect(c.show("sessions")).toMatchObject([{ lspId: 2, previousHop: "10.0.5.1" }]);
    expect([reserved(b, "eth2"), reserved(b, "eth5")]).toEqual([0, 90]);
    a.reload({ tunnels: [{ ...DETOUR_TUNNEL, bandwidth: "101M" }] });
    net.runFor(seconds(5));
    expect(session(a)).toMatchObject({ state: "up", lspId: 2, reason: expect.stringContaining("bandwidth") });
    expect([traffic.lost, traffic.paths.size]).toEqual([0, 2]);
  }));

test("a better priority preempts a worse one, and an equal one does not", () => {
  const net = detour();
  const [a, b] = net.routers;
  const rival = { name: "rival", to: "10.255.0.3", bandwidth: "60M", path: ["10.0.2.2"] };
  b.reload({ tunnels: [rival] });
  net.runFor(seconds(5));
  expect([session(a).state, session(b, "rival").state]).toEqual(["up", "down"]);
  b.reload({ tunnels: [{ ...rival, "setup-priority": 3 }] });
  net.runFor(seconds(5));
  expect([session(a).state, session(b, "rival").state, reserved(b, "eth2")]).toEqual(["down", "up", 60]);
  expect(a.logged(/is down: refused by 10.0.1.2: it was preempted/)).toHaveLength(1);
  expect(b.show("interfaces")[1].unreserved.map((bits) => bits / 1e6)).toEqual([100, 100, 100, 40, 40, 40, 40, 40]);
});

test("loose hops follow the IGP, and a strict hop may be a router id", () => {
  for (const path of [
    ["10.255.0.2 loose", "10.255.0.3 loose"],
    ["10.255.0.2", "10.255.0.3"],
  ])
    expect(routersOn(detour([{ ...DETOUR_TUNNEL, path }]))).toBe("abcd");
});

test.each([
  ["nothing", {}, {}, "ad"],
  ["bandwidth", { bandwidth: "10M" }, {}, "abcd"],
  ["TE metric", { "te-metric": 31 }, {}, "abcd"],
  ["an excluded group", { groups: [31] }, { "exclude-any": [31] }, "abcd"],
])("a computed path is constrained by %s", (_, eth4, keys, expected) => {
  const net = detour([], { routers: { a: { tunnels: [computed(keys)], interface: { eth4 } } } });
  net.router("a").reload({ "reoptimize-interval": 5 });
  expect(session(net.runFor(seconds(10)).router("a")).state).toBe("up");
  expect(routersOn(net)).toBe(expected);
});

test.each([
  ["OSPF", OSPF],
  ["IS-IS", ISIS],
])("%s spreads unreserved bandwidth, over a LAN too, and a tunnel with no path says so", (_, igp) => {
  const tunnels = [computed()];
  const net = simulate(
    "a-b b+c+d",
    {
      routers: { a: { tunnels, interface: { eth1: { bandwidth: "1G" } } } },
    },
    [igp],
  ).converge();
  const a = net.router("a");
  expect(session(a).path).toEqual(["10.0.1.2", "10.0.2.3"]);
  expect(a.show("database").find(({ local }) => local === "10.0.2.1").unreserved[7]).toBe(40e6);
  a.reload({ tunnels: [computed({ bandwidth: "70M" }), computed({ name: "second", prefixes: [] })] });
  net.runFor(seconds(5));
  expect(session(a, "to-d")).toMatchObject({ state: "up", bandwidth: 70e6 });
  expect(session(a, "second").reason).toBe("no path: none has the bandwidth and the groups");
  net.router("c").daemons[1].crash();
  expect(
    net
      .runFor(seconds(20))
      .router("a")
      .show("database")
      .map(({ local }) => local),
  ).not.toContain("10.0.2.2");
});

test.each([
  ["ospf", OSPF],
  ["isis", ISIS],
])("a change of TE data does not end the help for a restart of %s", (name, igp) => {
  const net = simulate(DETOUR, { routers: { a: { tunnels: [DETOUR_TUNNEL] } } }, [igp]).converge();
  net
    .router("b")
    .daemon(name)
    .restart({ downFor: seconds(10) });
  net
    .runFor(seconds(2))
    .router("a")
    .reload({ tunnels: [{ ...DETOUR_TUNNEL, bandwidth: "70M" }] });
  net.runFor(seconds(30));
  expect(net.router("c").daemon(name).show("restart").helped).toMatchObject([{ outcome: "completed" }]);
  expect(
    net
      .router("d")
      .show("database")
      .find(({ local }) => local === "10.0.2.1").unreserved[7],
  ).toBe(30e6);
});

test("a loose hop moves with the IGP", () => {
  const tunnels = [{ ...DETOUR_TUNNEL, path: ["10.0.1.2", "10.255.0.4 loose"] }];
  const net = simulate("a-b b-c c-d b-d:100", { routers: { a: { tunnels } } }).runFor(seconds(15));
  expect(routersOn(net)).toBe("abcd");
  net
    .router("b")
    .daemon("ospf")
    .reload({ ospf: { interface: { eth4: { cost: 1 } } } });
  expect(pathOf(net.runFor(seconds(10)), "a", "d")).toEqual([expect.stringMatching(/^a push/), "b pop", "d deliver"]);
});

test("parallel links share one Hello session, with no IGP to name the neighbor", () => {
  const tunnels = [1, 2].map((link) => ({ name: `t${link}`, to: "10.255.0.2", path: [`10.0.${link}.2`] }));
  const net = simulate("a-b a-b", { routers: { a: { tunnels } } }, []).converge();
  expect(net.router("a").show("neighbors")).toMatchObject([{ id: "10.255.0.2", state: "up", hellos: "node-id" }]);
  expect(net.router("b").show("neighbors")).toMatchObject([{ id: "10.255.0.1", interfaces: ["eth1", "eth2"] }]);
});

test.each([true, false])("state lasts through lossy links, with refresh reduction %s", (reduces) => {
  const tunnels = Array.from({ length: 20 }, (_, index) => ({
    name: `t${index}`,
    to: "10.255.0.3",
    path: ["10.0.1.2", "10.0.2.2"],
  }));
  const net = simulate("a-b b-c", { routers: { a: { tunnels }, b: { "refresh-reduction": reduces } } }, []);
  for (const segment of net.segments) Object.assign(segment, { loss: reduces ? 0.1 : 0.01, jitter: 5 });
  const a = net.runFor(seconds(100)).router("a");
  const paths = a.metric("packets_sent_total", { type: "path" });
  net.runFor(seconds(600));
  expect([a.metric("tunnels", { state: "up" }), a.metric("tunnel_failures_total")]).toEqual([20, 0]);
  expect(a.metric("packets_sent_total", { type: "path" }) > paths).toBe(!reduces);
  expect(a.metric("packets_sent_total", { type: "srefresh" }) > 0).toBe(reduces);
});

test("a removed tunnel and a stopped transit lose no packet, and leave nothing behind", () => {
  for (const leave of [(net) => net.router("a").reload({ tunnels: [] }), (net) => net.router("b").stop()]) {
    const net = detour();
    const traffic = labelledTraffic(net, "a", "d");
    leave(net);
    net.runFor(seconds(5));
    expect([traffic.lost, routersOn(net), net.router("d").show("sessions")]).toEqual([0, "ad", []]);
    expect(net.routers.map(labelTable)).toEqual([{}, {}, {}, {}]);
  }
});

test("past max-lsps a new LSP gets an error, and the others go on", () => {
  const net = detour([DETOUR_TUNNEL, { ...DETOUR_TUNNEL, name: "more", bandwidth: 0, prefixes: [] }], {
    routers: { b: { "max-lsps": 1 } },
  });
  expect(
    net
      .router("a")
      .show("sessions")
      .map(({ reason }) => reason),
  ).toEqual([undefined, "refused by 10.0.1.2: it has reached a limit"]);
});
