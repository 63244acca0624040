/** What LDP tells the IGPs. */
import { expect, test } from "vitest";
import { ldp } from "../../daemons/ldp/protocol.ts";
import { ospf } from "../../daemons/ospf/protocol.ts";
import { LabelRoutes } from "../../lib/fib/label-routes.ts";
import { parsePrefix } from "../../lib/net/prefix.ts";
import { LdpSync } from "../../lib/policy/ldp-sync.ts";
import { VirtualProcess } from "../../lib/sim/process.ts";
import { seconds } from "../../lib/time/clock.ts";
import { ldpSection } from "../support/ldp-config.ts";
import { equipLdp, FAR, route, scripted, simulate } from "../support/ldp-sim.ts";
import { labelledTraffic, pathOf } from "../support/mpls-sim.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { Simulation } from "../support/simulate.ts";

const beside = ({ machine, net }) => new VirtualProcess(machine, net.clock, net.random, () => {});

function watchSync(router) {
  const history: boolean[] = [];
  const process = beside(router);
  const sync = new LdpSync(process, "igp", () => history.push(sync.isWaiting("eth2")));
  return { history, sync, process };
}

test("RFC 5443: a link waits for End-of-LIB, or for the silence that stands for it", () => {
  for (const isExplicit of [true, false]) {
    const { net, x, d } = scripted({ "igp-sync": true, "end-of-lib-timeout": 5 });
    const { sync } = watchSync(x);
    d.open();
    net.runFor(seconds(4));
    d.map(FAR, 50);
    expect(net.runFor(seconds(4)) && sync.isWaiting("eth2")).toBe(true);
    if (isExplicit) d.endOfLib();
    else net.runFor(seconds(2));
    expect([sync.isWaiting("eth1"), sync.isWaiting("eth2")]).toEqual([true, false]);
    d.die();
    expect(sync.isWaiting("eth2")).toBe(true);
  }
});

test("it does not fire in a graceful restart of either side, but does when one never returns", () => {
  for (const name of ["x", "d"]) {
    const net = simulate("u-x x-d", { all: { "igp-sync": true } }).converge(seconds(3));
    const { history, sync } = watchSync(net.router("x"));
    for (const how of ["restart", "crash"]) {
      net.router(name)[how]({ downFor: seconds(10) });
      net.runFor(seconds(20));
    }
    expect(history).toEqual([]);
    net.router(name).crash();
    expect(net.runFor(seconds(181)) && sync.isWaiting("eth2")).toBe(true);
  }
});

test("an IGP that restarts while LDP is away goes on from what it was told, and a stop frees every link", () => {
  const { net, x } = scripted({ "igp-sync": true });
  const { process } = watchSync(x);
  net.runFor(seconds(1));
  x.crash();
  process.kill();
  const { sync } = watchSync(x);
  expect(sync.isWaiting("eth2")).toBe(true);
  x.start();
  net.runFor(seconds(1));
  x.stop();
  expect(net.runFor(seconds(200)) && sync.isWaiting("eth2")).toBe(false);
});

test("an IGP learns when the label entries have followed its route, and when they cannot", () => {
  const { net, x, d } = scripted();
  const labelRoutes = new LabelRoutes(beside(x), () => {});
  const following = () =>
    labelRoutes.following(
      parsePrefix(FAR),
      x.machine.kernel.all().findLast(({ prefix }) => prefix === parsePrefix(FAR)).nextHops,
    );
  d.open().map(FAR, 50);
  net.runFor(seconds(1));
  route(x, FAR, "10.0.1.1");
  expect([following(), net.runFor(10) && following()]).toEqual(["pending", "followed"]);
  x.crash();
  route(x, FAR, "10.0.2.2");
  expect(net.runFor(10) && following()).toBe("frozen");
  x.start();
  expect(net.runFor(seconds(1)) && following()).toBe("followed");
});

test.each([["OSPF", ospf, (router) => ospfSection(router)]])(
  "%s avoids a link until LDP is ready on it, and not while every daemon of a router restarts",
  (_name, igp, section) => {
    const interfaces = (...names: string[]) => ({ interfaces: names.map((name) => ({ name })) });
    const net = new Simulation("a-b a-c c-b b-d", {
      daemons: [
        [ldp, ldpSection, equipLdp],
        [igp, section],
      ],
      all: { "igp-sync": true },
      routers: { b: interfaces("eth3", "eth4") },
    }).converge();
    const way = () => pathOf(net.converge(), "a", "d").map((step) => step.replace(/ \d+/, ""));
    expect(way()).toEqual(["a push", "c swap", "b pop", "d deliver"]);
    net.router("b").reload(interfaces("eth1", "eth3", "eth4"));
    expect(way()).toEqual(["a push", "b pop", "d deliver"]);
    const traffic = labelledTraffic(net, "a", "d");
    for (const daemon of net.router("b").daemons) daemon.restart({ downFor: seconds(6) });
    net.converge();
    expect([traffic.lost, net.fibWritesSince(traffic.started)]).toEqual([0, []]);
  },
);
