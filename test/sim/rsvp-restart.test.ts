import { describe, expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { labelledTraffic, labelTable } from "../support/mpls-sim.ts";
import { DETOUR, DETOUR_TUNNEL } from "../support/rsvp-config.ts";
import { ISIS, OSPF, reserved, session, simulate, tearsReceived } from "../support/rsvp-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const BARE = { name: "bare", to: "10.255.0.4", bandwidth: "5M", path: DETOUR_TUNNEL.path };
const detour = (options = {}, igps?) =>
  simulate(DETOUR, { routers: { a: { tunnels: [DETOUR_TUNNEL, BARE] } }, ...options }, igps).runFor(seconds(12));
const snapshot = (net) =>
  net.routers.map((router) => [
    router
      .show("sessions")
      .map(({ seconds: _, ...row }) => row)
      .sort((x, y) => x.name.localeCompare(y.name)),
    router.show("interfaces").map((row) => row.unreserved),
  ]);

const WAYS = {
  "a planned restart": (router, downFor) => router.restart({ downFor }),
  "a crash": (router, downFor) => router.crash({ downFor }),
  "a crash with the state directory emptied": (router, downFor) => {
    router.crash({ downFor });
    router.machine.files.clear();
  },
};

describe.each(Object.keys(WAYS))("%s", (way) => {
  test.each(["a", "b", "c", "d", "ab", "bc", "cd", "abcd"])("of %s changes nothing", (names) =>
    withSeeds(4, (seed) => {
      // A tunnel without prefixes leaves no trace at its ingress, so with no record and no helper it is signalled anew.
      const tunnels = way.includes("emptied") && names.startsWith("ab") ? [DETOUR_TUNNEL] : [DETOUR_TUNNEL, BARE];
      const all = { "refresh-reduction": seed !== 3, "refresh-interval": 3 };
      const net = detour({ seed, all, routers: { a: { tunnels } } }, seed === 4 ? undefined : []);
      const [before, traffic] = [snapshot(net), labelledTraffic(net, "a", "d")];
      for (const name of names) WAYS[way](net.router(name), 200 + net.random() * seconds(seed === 1 ? 1 : 9));
      net.runFor(seconds(30));
      for (const name of names) expect(net.router(name).show("restart").last).toMatchObject({ outcome: "completed" });
      expect([traffic.lost, tearsReceived(net)]).toEqual([0, 0]);
      expect(snapshot(net)).toEqual(before);
      expect(net.fibWritesSince(traffic.started)).toEqual([]);
    }),
  );
});

test("without graceful restart, a crash loses packets", () => {
  const net = detour({ all: { "graceful-restart": { enabled: false } } });
  const traffic = labelledTraffic(net, "a", "d");
  net.router("b").crash({ downFor: seconds(1) });
  net.runFor(seconds(20));
  expect(traffic.lost).toBeGreaterThan(0);
  expect(session(net.router("a")).state).toBe("up");
});

test.each([
  ["a", OSPF],
  ["b", OSPF],
  ["b", ISIS],
])("all daemons of %s restart together, under a computed tunnel", (name, igp) => {
  const a = { tunnels: [{ ...DETOUR_TUNNEL, path: [] }], interface: { eth4: { bandwidth: 0 } } };
  const net = simulate(DETOUR, { routers: { a } }, [igp]).converge();
  const [traffic, database] = [labelledTraffic(net, "a", "d"), JSON.stringify(net.router("c").show("database"))];
  net.router(name).daemons[1].crash({ downFor: seconds(1) });
  net.router(name).crash({ downFor: seconds(15) });
  for (let count = 0; count < 80; count++)
    expect(JSON.stringify(net.runFor(500).router("c").show("database"))).toBe(database);
  expect([traffic.lost, tearsReceived(net), net.fibWritesSince(traffic.started)]).toEqual([0, 0, []]);
});

test("recovery gets through lossy links", () =>
  withSeeds(12, (seed) => {
    const net = detour({ seed }, []);
    const [before, traffic] = [snapshot(net), labelledTraffic(net, "a", "d")];
    for (const segment of net.segments) Object.assign(segment, { loss: 0.15, jitter: 20 });
    net.routers[seed % 4].crash({ downFor: seconds(2) });
    net.runFor(seconds(60));
    expect([traffic.lost, traffic.paths.size, snapshot(net)]).toEqual([0, 1, before]);
  }));

test("an ingress tears down what is no longer configured, and moves what has changed", () => {
  const net = detour();
  const [a, b] = net.routers;
  const traffic = labelledTraffic(net, "a", "d");
  a.crash({ downFor: seconds(2) });
  a.reload({ tunnels: [{ ...DETOUR_TUNNEL, bandwidth: "80M" }] });
  net.runFor(seconds(10));
  expect(b.show("sessions")).toMatchObject([{ name: "to-d", lspId: 2, bandwidth: 80e6 }]);
  a.crash({ downFor: seconds(2) });
  a.machine.files.clear();
  net.runFor(seconds(10));
  expect(session(a)).toMatchObject({ state: "up", lspId: 2 });
  a.crash({ downFor: seconds(2) });
  a.reload({ tunnels: [] });
  net.runFor(seconds(10));
  expect([b.show("sessions"), traffic.lost]).toEqual([[], 0]);
});

test("a crash at any step of make-before-break loses no packet", () => {
  for (const name of "abc") {
    for (const delay of [1, 2, 3, 4, 5, 6, 7, 400]) {
      const net = detour({ all: { "refresh-interval": 3, "graceful-restart": { "recovery-time": 20 } } }, []);
      const traffic = labelledTraffic(net, "a", "d");
      net.router("a").reload({ tunnels: [{ ...DETOUR_TUNNEL, bandwidth: "80M" }] });
      net
        .runFor(delay)
        .router(name)
        .crash({ downFor: seconds(2) });
      net.runFor(seconds(40));
      expect([name, delay, traffic.lost, net.router("c").show("sessions")]).toMatchObject([
        name,
        delay,
        0,
        [{ bandwidth: 80e6, state: "up" }],
      ]);
    }
  }
});

test("no new tunnel is admitted until the bookings are right", () => {
  const net = detour();
  const [a, b] = net.routers;
  b.crash({ downFor: seconds(2) });
  a.crash({ downFor: seconds(8) });
  b.reload({ tunnels: [{ name: "rival", to: "10.255.0.3", bandwidth: "60M", path: ["10.0.2.2"] }] });
  net.runFor(seconds(6));
  expect(session(b, "rival").reason).toBe("waiting for eth2's LSPs to be recovered");
  net.runFor(seconds(20));
  expect([session(a).state, session(b, "rival").state, reserved(b, "eth2")]).toEqual(["up", "down", 65]);
});

test("an LSP that was torn down meanwhile is swept, and the restart ends early", () => {
  const net = detour();
  const [a, b, c] = net.routers;
  b.crash({ downFor: seconds(20) });
  a.reload({ tunnels: [DETOUR_TUNNEL] });
  net.runFor(seconds(30));
  expect(b.show("restart").last.outcome).toBe("completed");
  expect([Object.keys(labelTable(b)).length, c.show("sessions").length]).toEqual([1, 1]);
});

test("a router that never returns is routed around, and its late start is cold", () => {
  const net = detour({ all: { "graceful-restart": { "restart-time": 20 } } });
  const [a, b] = net.routers;
  b.crash({ downFor: seconds(40) });
  expect(session(net.runFor(seconds(20)).router("a")).state).toBe("up");
  net.runFor(seconds(10));
  expect([session(a).state, a.show("restart").helped[0].outcome, net.router("d").show("sessions")]).toEqual([
    "down",
    "expired",
    [],
  ]);
  net.runFor(seconds(20));
  expect([b.show("restart").last.outcome, session(a).state]).toEqual(["expired", "up"]);
});
