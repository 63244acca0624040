/** Our own hosts, s and r, reserve across our own routers. */
import { describe, expect, test } from "vitest";
import { decodeDatagram } from "../../lib/codec/rsvp/datagram.ts";
import { isMulticast } from "../../lib/net/address.ts";
import { openVirtualAlertSocket } from "../../lib/sim/alert-socket.ts";
import { seconds } from "../../lib/time/clock.ts";
import { call, reserved, simulate } from "../support/rsvp-sim.ts";
import { withSeeds } from "../support/simulate.ts";

const SESSION = "10.0.3.2:5004/udp";
const SESSION6 = "[fd00:3::2]:5004/udp";
const GROUPS = ["239.1.1.1", "ff3e::1"];

/** s-a a-b b-r, with static routes in both families. */
function line(routers = {}, options = {}) {
  const net = simulate("s-a a-b b-r", { routers, ...options }, []);
  for (const [index, router] of net.routers.entries()) {
    for (const link of [1, 2, 3].filter((number) => number < index || number > index + 1)) {
      const [via, end] = link > index ? [index + 1, 2] : [index, 1];
      router.addStatic(`10.0.${link}.0/24`, `10.0.${via}.${end}`);
      router.addStatic(`fd00:${link}::/64`, `fd00:${via}::${end}`);
    }
  }
  const [s, a, b, r] = net.runFor(200).routers;
  return { net, s, a, b, r };
}

function reserving(routers = {}, options = {}, session = SESSION) {
  const parts = line(routers, options);
  call(parts.s, "send", { session, rate: "10M" });
  call(parts.r, "reserve", { session });
  parts.net.runFor(seconds(1));
  return parts;
}

const endpoint = (router) => router.show("endpoints")[0];
const bookings = ({ s, a, b }) => [reserved(s, "eth1"), reserved(a, "eth2"), reserved(b, "eth3")];
const errors = (net) => net.routers.reduce((sum, router) => sum + router.logged(/refused/).length, 0);

test.each([SESSION, SESSION6])("%s is reserved, confirmed, changed and released", (session) => {
  const parts = reserving({}, {}, session);
  const { net, s, r } = parts;
  expect([endpoint(s), endpoint(r), bookings(parts)]).toMatchObject([
    { state: "reserved", service: "controlled-load", bandwidth: 10e6 },
    { state: "confirmed", madeBy: "command" },
    [10, 10, 10],
  ]);
  expect(net.routers.map((router) => router.show("sessions")[0].role)).toEqual([
    "sender",
    "router",
    "router",
    "receiver",
  ]);
  call(r, "reserve", { session, rate: "3M", style: "wildcard-filter" });
  net.runFor(seconds(600));
  expect([endpoint(s), endpoint(r).state, bookings(parts)]).toMatchObject([
    { style: "wildcard-filter" },
    "confirmed",
    [3, 3, 3],
  ]);
  expect([r.logged(/has a Path/).length, r.logged(/confirmed by (10.0.1.1|fd00:1::1)/).length, errors(net)]).toEqual([
    2, 2, 0,
  ]);
  expect(parts.a.metric("packets_sent_total", { type: "resv" })).toBeLessThan(6);
  call(r, "release", session);
  net.runFor(100);
  expect([endpoint(s).state, bookings(parts)]).toEqual(["sending", [0, 0, 0]]);
  call(s, "release", session);
  net.runFor(100);
  expect(net.routers.map((router) => router.metric("host_sessions"))).toEqual([0, 0, 0, 0]);
});

test.each(GROUPS)("the configuration sends to %s and reserves for it, over multicast routes", (group) => {
  const session = `[${group}]:5004`;
  const route = (link: number) => ({ "multicast-routes": [{ group, from: `eth${link}`, to: [`eth${link + 1}`] }] });
  const senders = [1, 2].map((port) => ({ session, rate: "4M", "source-port": port }));
  const parts = line({
    s: { senders },
    a: route(1),
    b: route(2),
    r: { receivers: [{ session, style: "shared-explicit", rate: "6M" }] },
  });
  const { net, s, b, r } = parts;
  net.runFor(seconds(5));
  expect([endpoint(r), bookings(parts)]).toMatchObject([
    { state: "confirmed", madeBy: "configuration", senders: { length: 2 } },
    [6, 6, 6],
  ]);
  expect(() => call(r, "release", session)).toThrow(/The configuration has the receiver/);
  s.reload({ senders: senders.slice(1) });
  net.runFor(seconds(1));
  expect(bookings(parts)).toEqual([4, 4, 4]);
  b.reload({ "multicast-routes": [] });
  net.runFor(seconds(5));
  expect([endpoint(r).state, bookings(parts)]).toEqual(["waiting", [0, 0, 0]]);
});

test("an IPv6 sender can go by its flow label", () => {
  const { net, s, a, r } = line();
  call(s, "send", { session: SESSION6, rate: "1M", "flow-label": 77 });
  call(r, "reserve", { session: SESSION6, senders: ["fd00:1::1"] });
  net.runFor(seconds(1));
  expect(a.show("reservations")).toMatchObject([{ senders: ["fd00:1::1 flow 77"], bandwidth: 1e6 }]);
});

test("hosts and tunnels share the bandwidth, and preempt each other by priority", () => {
  const tunnel = { name: "t", to: "10.0.2.2", bandwidth: "95M", path: ["10.0.2.2"] };
  const { net, a, r } = reserving();
  const state = () => [
    net.runFor(seconds(60)).router("a").show("sessions")[0].state,
    endpoint(r).state,
    reserved(a, "eth2"),
  ];
  a.reload({ tunnels: [tunnel] });
  expect(state()).toEqual(["down", "confirmed", 10]);
  a.reload({ tunnels: [{ ...tunnel, "setup-priority": 3 }] });
  expect(state()).toEqual(["up", "refused", 95]);
  expect(r.logged(/refused by 10.0.2.1: it was preempted/)).toHaveLength(1);
  expect(endpoint(r)).toMatchObject({ code: 1, value: 2, node: "10.0.2.1" });
  a.reload({ policy: [{ kind: "host", priority: 1 }] });
  expect(state().toSpliced(1, 1)).toEqual(["down", 10]);
  expect(endpoint(net.runFor(seconds(400)).router("r")).state).toBe("confirmed");
});

test("the Null Service gets its DSCP, and a forbidden application its error", () => {
  const policy = [
    { application: "erp", "sub-application": "print", dscp: 10 },
    { application: "erp", dscp: 26 },
    { action: "reject" },
  ];
  const { net, s, r } = line({ b: { policy } });
  const send = (keys) => {
    call(s, "send", { session: SESSION, ...keys });
    return endpoint(net.runFor(100).router("s"));
  };
  call(r, "reserve", { session: SESSION });
  expect(send({ application: "erp" })).toMatchObject({ state: "reserved", service: "null-service", dscp: 26 });
  expect(send({ application: "erp", "sub-application": "print" }).dscp).toBe(10);
  expect(send({})).toMatchObject({
    state: "refused",
    reason: "refused by 10.0.2.2: its policy forbids it",
    code: 2,
    value: 3,
  });
});

test("a receiver takes the service that the path's policy has left", () => {
  const { net, s, r } = line({ a: { policy: [{ services: ["null-service"], dscp: 8 }] } });
  call(s, "send", { session: SESSION, rate: "1M", services: ["controlled-load", "null-service"] });
  call(r, "reserve", { session: SESSION });
  expect(endpoint(net.runFor(100).router("s"))).toMatchObject({ service: "null-service", dscp: 8 });
});

test("the policy applies to tunnels at the ingress and on the way, at a reload too", () => {
  const tunnels = [{ name: "t", to: "10.0.3.2", bandwidth: "5M", path: ["10.0.1.2", "10.0.2.2", "10.0.3.2"] }];
  const { net, s, b } = line({ s: { tunnels } });
  const reason = () => net.runFor(seconds(40)).router("s").show("sessions")[0].reason;
  expect(reason()).toBeUndefined();
  b.reload({ policy: [{ kind: "tunnel", sender: "10.255.0.1/32", action: "reject" }] });
  expect(reason()).toBe("refused by 10.0.2.2: its policy forbids it");
  s.reload({ policy: [{ cap: "1M" }] });
  expect(reason()).toBe("refused by this router on eth1: its policy allows less bandwidth");
});

test("a reservation follows a route change, and the sender keeps it meanwhile (RFC 2205 §3.6)", () => {
  const net = simulate("s-a a-b b-c c-r a-c:100").runFor(seconds(15));
  const [s, a, b, , r] = net.routers;
  call(s, "send", { session: "10.255.0.5:1", rate: "10M" });
  call(r, "reserve", { session: "10.255.0.5:1" });
  net.runFor(seconds(1));
  expect([reserved(a, "eth2"), reserved(a, "eth5")]).toEqual([10, 0]);
  a.daemon("ospf").reload({ ospf: { interface: { eth5: { cost: 1 } } } });
  net.runFor(seconds(8));
  expect([reserved(a, "eth2"), reserved(a, "eth5"), b.show("sessions")]).toEqual([0, 10, []]);
  expect([
    s.metric("packets_received_total", { type: "resv-tear" }),
    r.metric("packets_received_total", { type: "path-tear" }),
  ]).toEqual([0, 0]);
  net.link(5).setUp(false);
  net.runFor(seconds(10));
  expect([reserved(a, "eth2"), endpoint(s).state, endpoint(r).state]).toEqual([10, "reserved", "confirmed"]);
});

test("it crosses a router without RSVP, and the receiver learns of the gap (RFC 2205 §2.9)", () => {
  const parts = line({ a: null });
  const { net, s, a, b, r } = parts;
  const sockets = a.machine.ports.slice(1).map(({ link }) =>
    openVirtualAlertSocket({ alive: true, openIpSocket: (options) => a.machine.openIpSocket(options) }, a.machine, {
      link,
      address: link.addresses[0].address,
      receive(bytes) {
        const { destination } = decodeDatagram(bytes);
        const [hop] = isMulticast(destination) ? [] : a.machine.hopsTo(destination);
        if (hop && --bytes[8] > 0) sockets[hop.port.link.index - 2].send(hop.gateway, bytes);
      },
    }),
  );

  call(s, "send", { session: SESSION, rate: "10M" });
  call(r, "reserve", { session: SESSION });
  net.runFor(seconds(600));
  expect([endpoint(r).state, reserved(s, "eth1"), b.show("sessions")[0].previousHop]).toEqual([
    "confirmed",
    10,
    "10.0.1.1",
  ]);
  const events = r.daemon().logs.flatMap(({ fields }) => (fields.event === "flow" ? [fields] : []));
  expect(events.map(({ upcall }) => upcall)).toEqual(["path", "confirm"]);
  expect(events[0].path).toEqual({ hops: 2, bandwidth: 100e6, mtu: 1500, broken: true, services: ["controlled-load"] });
});

describe.each(["planned", "crash", "forgetting"])("a restart (%s)", (way) => {
  test.each(way === "forgetting" ? ["a", "b", "ab"] : ["s", "a", "b", "r", "ab"])(
    "of %s loses no reservation",
    (names) =>
      withSeeds(2, (seed) => {
        const parts = reserving(
          {},
          { seed, all: { "refresh-reduction": seed === 1 } },
          seed === 1 ? SESSION : SESSION6,
        );
        const { net, s, r } = parts;
        net.runFor(seconds(50));
        for (const router of [...names].map((name) => net.router(name))) {
          if (way === "planned") router.restart({ downFor: seconds(20) });
          else router.crash({ downFor: seconds(20) });
          if (way === "forgetting") router.machine.files.clear();
        }
        net.runFor(seconds(20.5));
        if (way !== "forgetting") expect(bookings(parts)).toEqual([10, 10, 10]);
        for (let count = 0; count < 60; count++)
          expect(endpoint(net.runFor(seconds(5)).router("s")).state).toBe("reserved");
        expect([bookings(parts), endpoint(r).state, errors(net)]).toEqual([[10, 10, 10], "confirmed", 0]);
        expect([s, r].map((host) => host.metric("state_timeouts_total"))).toEqual([0, 0]);
      }),
  );
});

test("a host's request waits while a restarted router's tunnels are not all booked again", () => {
  const tunnels = [
    { name: "t", to: "10.0.3.2", bandwidth: "95M", path: ["10.0.2.2", "10.0.3.2"], prefixes: ["192.0.2.0/24"] },
  ];
  const { net, s, a, b, r } = line({ a: { tunnels } });
  net.runFor(seconds(5));
  b.crash({ downFor: seconds(1) });
  a.crash({ downFor: seconds(20) });
  net.runFor(seconds(2));
  call(b, "send", { session: SESSION, rate: "10M" });
  call(r, "reserve", { session: SESSION });
  net.runFor(seconds(5));
  expect([reserved(b, "eth3"), endpoint(r).state]).toEqual([0, "requested"]);
  net.runFor(seconds(20));
  expect([reserved(b, "eth3"), endpoint(r).state, s.show("sessions")]).toEqual([95, "refused", []]);
});

test("a router that stops tells both ends, and a stopped host's commands do not come back", () => {
  const { net, s, b, r } = reserving();
  b.stop();
  net.runFor(seconds(3));
  expect([endpoint(s).state, r.show("sessions")]).toEqual(["sending", []]);
  s.stop();
  net.runFor(seconds(3));
  s.start();
  expect(s.show("endpoints")).toEqual([]);
});

test.each([
  ["send", { session: "10.0.3.2" }, /session must be a destination such as/],
  ["send", { session: SESSION, services: ["guaranteed"] }, /rate is missing/],
  ["send", { session: SESSION, source: "fd00::1" }, /source must be IPv4/],
  ["send", { session: SESSION, interface: "eth9" }, /eth9 is not one of RSVP's interfaces/],
  ["send", { session: SESSION, application: "a,b" }, /application must be a name/],
  ["reserve", { session: SESSION, style: "wildcard-filter", senders: ["10.0.1.1"] }, /Use shared-explicit/],
  ["release", SESSION, /Nothing here sends to/],
])("%s refuses %j", (command, options, message) => {
  expect(() => call(line().s, command, options)).toThrow(message);
});
