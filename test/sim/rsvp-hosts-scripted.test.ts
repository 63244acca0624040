/** The router x between a scripted sender and a scripted receiver. */
import { describe, expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import {
  adspec,
  application,
  element,
  FF,
  filter,
  float,
  flow,
  flowspec,
  guaranteed,
  md5,
  notation,
  objectWords,
  policy,
  SE,
  tspec,
  user,
  WF,
} from "../support/rsvp-host-script.ts";
import { bytesOf, errorsIn, ip, lsp, replaced, Script, strict, TYPE, wordsOf } from "../support/rsvp-script.ts";
import { reserved, simulate } from "../support/rsvp-sim.ts";

const [UP, DOWN] = ["10.0.1.1", "10.0.2.2"];
const { session, path, resv } = flow(DOWN);
const pathWith = (...extras) => path(ip(UP), UP, 10, ...extras);
const PATH = pathWith();
const resvFor = (size, ...extras) => resv(ip(DOWN), FF, [flowspec(size), filter(UP)], ...extras);
const RESV = resvFor(4);

function scene(options = {}) {
  const net = simulate("u-x x-d", { routers: { u: null, d: null, x: options } }, []);
  const x = net.router("x");
  const [up, down] = ["u", "d"].map((name) => Object.assign(new Script(net.router(name), x), { instance: 0 }));
  net.runFor(200);
  const reserve = (offer = PATH, request = RESV) => {
    up.send(TYPE.path, offer);
    down.send(TYPE.resv, request);
    return [...errorsIn(up.take(TYPE.pathErr)), ...errorsIn(down.take(TYPE.resvErr))][0];
  };
  return { net, x, up, down, reserve };
}

describe("RFC 2205", () => {
  test("a Path goes on, and a Resv comes back with the handle, with no object that a plain host would refuse", () => {
    const { x, up, down, reserve } = scene();
    reserve();
    expect(down.take(TYPE.path)).toMatchObject([
      { objects: replaced(PATH, [3, 1, ip("10.0.2.1"), 3]), source: ip(UP), destination: ip(DOWN), routerAlert: true },
    ]);
    expect(up.take(TYPE.resv)).toMatchObject([
      { objects: replaced(RESV, [3, 1, ip("10.0.1.2"), 77]), routerAlert: false },
    ]);
    expect([reserved(x, "eth2"), x.show("sessions")]).toMatchObject([
      4,
      [{ name: `${DOWN}:5004/udp`, role: "router", state: "up" }],
    ]);
  });

  test("no more is booked than the sender offers, and a booking that cannot grow stays (§2.2)", () => {
    const { net, x, up, down, reserve } = scene();
    reserve(PATH, resvFor(200));
    expect(reserved(x, "eth2")).toBe(10);
    up.send(TYPE.path, replaced(PATH, tspec(150)));
    expect([reserved(x, "eth2"), down.take(TYPE.resvErr).map(({ get }) => get(6)[1])]).toEqual([10, [0x01010002]]);
    x.reload({ interface: { eth2: { bandwidth: "1G" } } });
    expect(reserved(net.runFor(seconds(1)).router("x"), "eth2")).toBe(150);
  });

  test("the Guaranteed service books its Rspec's rate", () => {
    const { x, up, reserve } = scene();
    reserve(PATH, replaced(RESV, guaranteed(4, 20)));
    expect([reserved(x, "eth2"), up.take(TYPE.resv)[0].get(9)]).toEqual([20, guaranteed(4, 20).slice(2)]);
  });

  test("each half times out by itself, and is torn down onward (§3.7)", () => {
    const { net, x, up, down, reserve } = scene();
    reserve();
    net.runFor(seconds(150));
    up.send(TYPE.path, PATH);
    expect(reserved(x, "eth2")).toBe(4);
    expect([up.takeAfter(seconds(8), TYPE.resvTear).map(notation), reserved(x, "eth2")]).toEqual([["FF S1"], 0]);
    expect([down.takeAfter(seconds(150), TYPE.pathTear).length, x.metric("host_sessions")]).toEqual([1, 0]);
  });

  test.each([
    ["no path", flow(DOWN, 9).resv(ip(DOWN), WF, [flowspec(1)]), [3, 0]],
    ["no sender", replaced(RESV, filter(UP, 1)), [4, 0]],
    ["an unknown style", replaced(RESV, [8, 1, 0x09]), [6, 0]],
    ["no port, beside a session with one", flow(DOWN, 0).resv(ip(DOWN), WF, [flowspec(1)]), [7, 0]],
    ["an unknown service", replaced(RESV, flowspec(1).with(3, 0x09000006)), [21, 2]],
    ["a negative rate", resvFor(-1), [21, 3]],
    ["packets larger than the MTU", replaced(RESV, flowspec(1).with(-1, 1501)), [1, 3]],
    ["an obsolete FLOWSPEC", replaced(RESV, [9, 1, 0]), [14, 0x0901]],
  ])("a Resv with %s gets its error", (_, request, error) => {
    const { x, reserve } = scene();
    expect([reserve(PATH, request), x.show("reservations"), x.metric("host_sessions")]).toEqual([error, [], 1]);
  });

  test.each([
    ["no port, beside a session with one", flow(DOWN, 0).path(ip(UP), UP), [7, 0]],
    ["a sender that has a port too", replaced(PATH, [11, 1, ip(UP), 0]), [8, 0]],
    ["a rate that is no number", replaced(PATH, tspec(Number.NaN)), [21, 4]],
    ["an ADSPEC that is cut short", [...PATH, adspec().with(2, 30)], [21, 5]],
  ])("a Path with %s gets its error, and the reservation stays", (_, offer, error) => {
    const { x, reserve } = scene();
    reserve();
    expect([reserve(offer), reserved(x, "eth2"), x.show("sessions").length]).toEqual([error, 4, 1]);
  });

  test("each FF descriptor has its own fate, and an SE request stands for the senders that exist (§3.1.8)", () => {
    for (const [style, descriptors, error, upstream] of [
      [FF, [flowspec(2), filter("10.9.9.9"), filter(UP)], "FF 2B S9", "FF 2B S1"],
      [SE, [flowspec(2), filter("10.9.9.9"), filter(UP)], "SE 2B S9", "SE 2B S1"],
    ]) {
      const { up, down } = scene();
      up.send(TYPE.path, PATH);
      down.send(TYPE.resv, resv(ip(DOWN), style, descriptors));
      expect([down.take(TYPE.resvErr).map(notation), up.take(TYPE.resv).map(notation)]).toEqual([[error], [upstream]]);
    }
  });

  test("a PathErr goes back to the sender and changes nothing, and a Path stops when its TTL runs out", () => {
    const { x, up, down, reserve } = scene();
    reserve();
    down.send(TYPE.pathErr, [session, [6, 1, ip(DOWN), 0x00020003], ...PATH.slice(-2)]);
    expect([errorsIn(up.take(TYPE.pathErr)), reserved(x, "eth2"), down.take(TYPE.path).length]).toEqual([
      [[2, 3]],
      4,
      1,
    ]);
    up.ttl = 1;
    up.send(TYPE.path, flow(DOWN, 7).path(ip(UP), UP));
    expect([down.take(TYPE.path), x.show("sessions")[1].reason]).toEqual([[], "its TTL has run out"]);
  });

  test("a host that speaks UDP is answered in UDP, and Paths onto its link go both ways (Appendix C)", () => {
    const { up, down, reserve } = scene();
    up.inUdp = down.inUdp = true;
    reserve();
    expect(down.take(TYPE.path).map(({ udpPort }) => udpPort)).toEqual([undefined, undefined, 1699]);
    expect(up.take(TYPE.resv).map(({ udpPort }) => udpPort)).toEqual([1699]);
    const other = scene({ interface: { eth1: { udp: "never" }, eth2: { udp: "always" } } });
    other.up.inUdp = true;
    other.up.send(TYPE.path, PATH);
    expect(other.x.show("sessions")).toEqual([]);
    other.up.inUdp = false;
    other.up.send(TYPE.path, PATH);
    expect(other.down.take(TYPE.path).map(({ udpPort }) => udpPort)).toEqual([undefined, 1699]);
  });

  test("past its limit a neighbor's new session gets an error, of either kind, and the others go on", () => {
    const { net, x, down, reserve } = scene({ "max-neighbor-states": 2 });
    const [second, third] = [flow(DOWN, 2), flow(DOWN, 3)];
    reserve();
    expect(reserve(second.path(ip(UP), UP), second.resv(ip(DOWN), WF, [flowspec(1)]))).toBeUndefined();
    expect(reserve(third.path(ip(UP), UP))).toEqual([23, 1]);
    expect(reserve(lsp().path(UP, strict("10.0.1.2", DOWN)))).toEqual([23, 1]);
    down.send(TYPE.path, flow(UP).path(ip(DOWN), DOWN));
    expect(errorsIn(down.take(TYPE.pathErr))).toEqual([[23, 1]]);
    expect(reserve(PATH, resvFor(5))).toBeUndefined();
    expect([reserved(net.runFor(seconds(60)).router("x"), "eth2"), x.show("sessions").length]).toEqual([6, 2]);
  });
});

describe("RFC 2210 and RFC 2997", () => {
  const [GUARANTEED, CONTROLLED_LOAD, NULL, BREAK] = [0x02000000, 0x05000000, 0x06000000, 0x800000];

  test("ADSPEC gains a hop and our limits, and a break for each service that we cannot give", () => {
    const { up, down } = scene();
    const override = (bandwidth: number) => [CONTROLLED_LOAD + 2, 0x06000001, float(bandwidth / 8)];
    up.send(TYPE.path, [...PATH, adspec({ hops: 2 }, GUARANTEED, ...override(1e9), NULL, 0x63000001, 7)]);
    const expected = adspec(
      { hops: 3, bandwidth: 1e8, mtu: 1500 },
      GUARANTEED + BREAK,
      ...override(1e8),
      NULL,
      0x63800001,
      7,
    );
    expect(down.take(TYPE.path)[0].objects.at(-1)).toEqual(expected);
    up.send(TYPE.path, [
      ...lsp().path(UP, strict("10.0.1.2", DOWN)),
      adspec({ hops: 2 }, GUARANTEED, ...override(1e9), NULL, 0x63000001, 7),
    ]);
    expect(down.take(TYPE.path)[0].objects.at(-1)).toEqual(expected);
  });

  test("a TTL that has fallen shows a router without RSVP, and sets the global break bit (RFC 2205 §3.8)", () => {
    const { up, down } = scene();
    up.ttl = 254;
    up.send(TYPE.path, [...PATH, adspec()]);
    expect(down.take(TYPE.path)[0].objects.at(-1)).toEqual(adspec({ hops: 1, bandwidth: 1e8, mtu: 1500, broken: 1 }));
  });

  test("the Null Service books nothing, and gets its application's DSCP, which replaces one from downstream", () => {
    const { x, up, reserve } = scene({ policy: [{ application: "ERP", dscp: 26 }] });
    const offer = (name: string) => path(ip(UP), UP, "null", policy(application(name)));
    reserve(offer("other"), resvFor("null", [225, 1, 8 << 2]));
    expect(up.take(TYPE.resv).map((message) => [notation(message), message.get(225)])).toEqual([
      ["FF null S1", [8 << 2]],
    ]);
    up.send(TYPE.path, offer("erp"));
    const [answer] = up.take(TYPE.resv);
    expect([answer.get(225), answer.get(9), reserved(x, "eth2")]).toEqual([[26 << 2], flowspec("null").slice(2), 0]);
  });

  test("beside another service, the policy can leave only the Null Service", () => {
    const { down, reserve } = scene({ policy: [{ services: ["null-service"] }] });
    const both = [12, 2, 10, ...tspec(10).slice(3), ...tspec("null").slice(3)];
    const offer = [...replaced(PATH, both), adspec({}, CONTROLLED_LOAD, NULL)];
    expect([reserve(offer), reserve(offer, resvFor("null"))]).toEqual([[2, 17], undefined]);
    const [onward] = down.take(TYPE.path);
    expect([onward.get(12), onward.get(13).slice(-2)]).toEqual([both.slice(2), [CONTROLLED_LOAD + BREAK, NULL]]);
  });
});

describe("RFC 2750", () => {
  const PHONE = policy(application("phone"));
  const ONLY_PHONES = { policy: [{ application: "phone" }, { action: "reject" }] };

  test.each([
    [{ sender: "10.0.1.0/24" }, [], true],
    [{ sender: "10.0.9.0/24" }, [], false],
    [{ destination: "10.0.2.0/24", kind: "host" }, [], true],
    [{ destination: "fd00::/8" }, [], false],
    [{ kind: "tunnel" }, [], false],
    [{ above: "9M" }, [], true],
    [{ above: "10M" }, [], false],
    [{ application: "Phone" }, [PHONE], true],
    [{ application: "phone.exe" }, [PHONE], true],
    [{ application: "phone" }, [policy(application("phone", "", 2))], true],
    [{ application: "phone" }, [], false],
    [{ application: "phone", "sub-application": "video" }, [PHONE], false],
    [{ application: "phone", "sub-application": "video" }, [policy(application("phone", ", SAPP=Video"))], true],
    [{ user: "guest" }, [policy([...user("guest"), ...application("phone")])], true],
    [{ user: "phone" }, [PHONE], false],
    [{ application: "phone" }, [policy(application("phone"), filter("10.9.9.9"))], false],
    [{ application: "phone" }, [policy(application("phone"), [7, 1, ip(UP)])], true],
    [{ application: "phone" }, [policy(application("phone"), [3, 1, ip(UP), 0], [3, 1, ip(DOWN), 0])], false],
    [{ application: "phone" }, [policy(application("phone"), [3, 1, ip(UP), 0], [3, 1, ip("10.0.1.2"), 0])], true],
  ])("a rule that rejects %j, case %#", (rule, extras, matches) => {
    expect(scene({ policy: [{ ...rule, action: "reject" }] }).reserve(pathWith(...extras))).toEqual(
      matches ? [2, 3] : undefined,
    );
  });

  test("a refusal says why in a POLICY_DATA, and is counted (§4.3)", () => {
    const { x, up } = scene(ONLY_PHONES);
    up.send(TYPE.path, PATH);
    const [offset, header, attribute, value] = up.take(TYPE.pathErr)[0].get(14);
    expect([offset >> 16, header & 0xffff, attribute & 0xffff, value]).toEqual([8, 3, 0x0400, 3]);
    expect([x.metric("policy_refusals_total"), x.logged(/Rule 2 of the policy refuses/).length]).toEqual([1, 1]);
  });

  test("a cap refuses a larger reservation, keeps the smaller one, and holds for tunnels too", () => {
    const { x, reserve } = scene({ policy: [{ cap: "4M" }] });
    expect([reserve(), reserve(PATH, resvFor(5)), reserved(x, "eth2")]).toEqual([undefined, [2, 19], 4]);
    expect(reserve(lsp().path(UP, strict("10.0.1.2", DOWN)))).toEqual([2, 19]);
  });

  test("a receiver's identity counts too, and a reload ends what is no longer allowed", () => {
    const { x, up, down, reserve } = scene({ policy: [{ user: "guest", cap: "1M" }] });
    expect([reserve(PATH, resvFor(4, policy(user("guest")))), reserve()]).toEqual([[2, 19], undefined]);
    x.reload({ policy: [{ cap: "1M" }] });
    expect([errorsIn(down.takeAfter(100, TYPE.resvErr)), up.take(TYPE.resvTear).length]).toEqual([[[2, 19]], 1]);
    x.reload({ policy: [{ action: "reject" }] });
    expect([errorsIn(up.takeAfter(100, TYPE.pathErr)), down.take(TYPE.pathTear).length]).toEqual([[[2, 3]], 1]);
  });

  test("elements and options that we do not know go on as they came, both ways (§4.2)", () => {
    const { up, down, reserve } = scene();
    const unknown = policy([...element(54_000, 1, 2), ...application("phone")], [0xd0, 1, 5]);
    reserve(pathWith(unknown), resvFor(4, unknown));
    expect([down.take(TYPE.path)[0].get(14), up.take(TYPE.resv)[0].get(14)]).toEqual([
      unknown.slice(2),
      unknown.slice(2),
    ]);
  });

  test.each([
    ["an offset past its end", [14, 1, 0x00400000], 11],
    ["both a filter and a scope", policy([], filter(UP), [7, 1, 1]), 11],
    ["an attribute that is cut short", policy(element(3, 0x00400101)), 13],
  ])("POLICY_DATA with %s gets its error", (_, object, value) => {
    expect(scene().reserve(pathWith(object))).toEqual([2, value]);
  });

  test.each([
    ["no refresh period", [], 157.5],
    ["one shorter than R", [[5, 1, 1000]], 157.5],
    ["one of 3.3 R", [[5, 1, 100_000]], 472.5],
  ])("with %s, an element that is left out lasts its own time (§3.2, §3.4)", (_, options, lifetime) => {
    const { net, x, up, reserve } = scene(ONLY_PHONES);
    const began = net.now;
    reserve(pathWith(policy(application("phone"), ...options)));
    while (net.now < began + seconds(lifetime - 11)) {
      net.runFor(seconds(10));
      expect(reserve()).toBeUndefined();
    }
    const [error] = up.takeAfter(seconds(12), TYPE.pathErr);
    expect([errorsIn([error]), Math.round((error.at - began) / 500) / 2, x.show("sessions")]).toEqual([
      [[2, 6]],
      lifetime,
      [],
    ]);
  });

  test("an element replaces the one of its type, and an empty one deletes it (§3.4)", () => {
    for (const next of [application("game"), element(3)]) {
      const { x, reserve } = scene(ONLY_PHONES);
      reserve(pathWith(PHONE));
      expect(reserve(pathWith(policy(user("guest"))))).toBeUndefined();
      expect([reserve(pathWith(policy(next))), x.show("sessions")]).toEqual([[2, 7], []]);
    }
  });

  test("its INTEGRITY option is checked with the key of the node that made it (Appendix B)", () => {
    const neighbors = [{ addresses: ["10.7.7.7"], authentication: [{ algorithm: "md5", key: "far" }] }];
    const signed = (key: string) => {
      const make = (digest: number[]) =>
        policy(application("phone"), [3, 1, ip("10.7.7.7"), 0], [4, 1, 0, 1, 0, 5, ...digest]);
      return make(wordsOf(md5(key, bytesOf([make([0, 0, 0, 0]), session].flatMap(objectWords)))));
    };
    const { reserve } = scene({ neighbors });
    expect([reserve(pathWith(signed("wrong"))), reserve(pathWith(signed("far")))]).toEqual([[2, 12], undefined]);
  });
});

test("after a restart with no record, a Resv waits for its Path, and gets its error only when none has come", () => {
  const { net, x, up, down, reserve } = scene();
  reserve();
  x.crash({ downFor: 100 });
  x.machine.files.clear();
  net.runFor(seconds(1));
  down.send(TYPE.resv, RESV);
  down.send(TYPE.resv, flow(DOWN, 9).resv(ip(DOWN), WF, [flowspec(1)]));
  net.runFor(seconds(40));
  up.send(TYPE.path, PATH);
  expect([reserved(x, "eth2"), down.take(TYPE.resvErr)]).toEqual([4, []]);
  expect(errorsIn(down.takeAfter(seconds(80), TYPE.resvErr))).toEqual([[3, 0]]);
});

test("one crash after another does not keep a dead host's state alive", () => {
  const { net, x, reserve } = scene();
  reserve();
  const counts = Array.from({ length: 4 }, () => {
    net.runFor(seconds(1));
    x.crash({ downFor: 100 });
    return net.runFor(seconds(60)).router("x").show("sessions").length;
  });
  expect(counts).toEqual([1, 1, 0, 0]);
});
