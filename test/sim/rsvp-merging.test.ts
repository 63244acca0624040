/** The router of RFC 2205's figures, among scripted hosts. Its interfaces a to d are eth1 to eth4. */
import { describe, expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { B, FF, filter, flow, flowspec, notation, SE, WF } from "../support/rsvp-host-script.ts";
import { errorsIn, GROUP, ip, Script, TYPE } from "../support/rsvp-script.ts";
import { reserved, simulate } from "../support/rsvp-sim.ts";

const { session, path, resv } = flow(GROUP);
const S = (number: number) => `192.0.2.${number}`;
const [S1, S2, S3] = [1, 2, 3].map((number) => filter(S(number)));
const scope = (...numbers: number[]) => [7, 1, ...numbers.map((number) => ip(S(number)))];
const route = (from: number, ...to: number[]) => ({
  group: GROUP,
  from: `eth${from}`,
  to: to.map((link) => `eth${link}`),
});

function scene(routes, senders: Record<string, number[]>, options = {}) {
  const names = ["a", "b", "c", "d", "e"];
  const routers = {
    ...Object.fromEntries(names.map((name) => [name, null])),
    x: { "multicast-routes": routes, ...options },
  };
  const net = simulate("a-x b-x c-x x+d+e", { routers }, []);
  const x = net.router("x");
  const hosts = Object.fromEntries(
    names.map((name) => [name, Object.assign(new Script(net.router(name), x), { instance: 0 })]),
  );
  net.runFor(200);
  const announce = () => {
    for (const [name, numbers] of Object.entries(senders))
      for (const number of numbers) hosts[name].send(TYPE.path, path(hosts[name].address, S(number)));
  };
  announce();
  return {
    net,
    x,
    ...hosts,
    announce,
    ask: (host, style, descriptors, ...extras) =>
      host.send(TYPE.resv, resv(host.address, style, descriptors, ...extras)),
    tear: (host, style, ...filters) => host.send(TYPE.resvTear, resv(host.address, style, filters)),
    refuse: (host, flags, style, descriptors, ...extras) =>
      host.send(TYPE.resvErr, [
        session,
        [3, 1, host.address, 0],
        [6, 1, host.address, flags * 2 ** 24 + 0x010002],
        ...extras,
        [8, 1, style],
        ...descriptors,
      ]),
    boxes: () =>
      x
        .show("reservations")
        .map(
          (row) =>
            `${"abcd"[row.interface.at(-1) - 1]} ${row.senders.map((name) => `S${name.at(-6)}`).sort()} ${row.bandwidth / B}B`,
        )
        .sort(),
  };
}

const figure4 = (options?) => scene([route(1, 3, 4), route(2, 3, 4)], { a: [1], b: [2, 3] }, options);
const all = (host, type = TYPE.resv) => host.take(type).map(notation);
const last = (host) => all(host).at(-1);

function figure6() {
  const parts = figure4();
  const { c, d, e, ask } = parts;
  ask(c, FF, [flowspec(4), S1, flowspec(5), S2]);
  ask(d, FF, [flowspec(3), S1, flowspec(1), S3]);
  ask(e, FF, [flowspec(1), S1]);
  return parts;
}

describe("§1.4", () => {
  test("Figure 5: WF", () => {
    const { x, a, b, c, d, e, ask, boxes } = figure4();
    expect(e.take(TYPE.path)[0]).toMatchObject({
      source: ip(S(1)),
      destination: ip(GROUP),
      routerAlert: true,
      ttl: 254,
    });
    ask(e, WF, [flowspec(2)]);
    ask(d, WF, [flowspec(3)]);
    ask(c, WF, [flowspec(4)]);
    expect([last(a), last(b), boxes()]).toEqual(["[S1] WF 4B", "[S2,S3] WF 4B", ["c S1,S2,S3 4B", "d S1,S2,S3 3B"]]);
    expect([reserved(x, "eth3"), reserved(x, "eth4")]).toEqual([4, 3]);
  });

  test("Figure 6: FF", () => {
    const { a, b, boxes } = figure6();
    expect([last(a), last(b), boxes()]).toEqual([
      "FF 4B S1",
      "FF 5B S2 1B S3",
      ["c S1 4B", "c S2 5B", "d S1 3B", "d S3 1B"],
    ]);
  });

  test("Figure 7: SE, and the teardown of one of its senders (§2.4)", () => {
    const { a, b, c, d, e, ask, tear, boxes } = figure4();
    ask(c, SE, [flowspec(1), S1, S2]);
    ask(d, SE, [flowspec(3), S1, S3]);
    ask(e, SE, [flowspec(2), S2]);
    expect([last(a), last(b), boxes()]).toEqual(["SE 3B S1", "SE 3B S2 S3", ["c S1,S2 1B", "d S1,S2,S3 3B"]]);
    tear(c, SE, S2);
    tear(d, SE, S3);
    expect([all(b, TYPE.resvTear), last(b), boxes()]).toEqual([["SE S3"], "SE 2B S2", ["c S1 1B", "d S1,S2 3B"]]);
  });

  test("Figure 8: WF with partial routing", () => {
    const { a, b, c, d, e, ask } = scene([route(1, 3, 4), route(2, 4)], { a: [1], b: [2, 3] });
    ask(c, WF, [flowspec(4)]);
    ask(d, WF, [flowspec(3)]);
    ask(e, WF, [flowspec(2)]);
    expect([last(a), last(b)]).toEqual(["[S1] WF 4B", "[S2,S3] WF 3B"]);
  });
});

test("§2.3, Figure 10: the two directions are independent", () => {
  const { a, c, ask, boxes } = scene([route(1, 3), route(3, 1)], { a: [1], c: [2] });
  ask(c, WF, [flowspec(3)]);
  ask(a, WF, [flowspec(4)]);
  expect([all(a), all(c), boxes()]).toEqual([["[S1] WF 3B"], ["[S2] WF 4B"], ["a S2 4B", "c S1 3B"]]);
});

test("§3.1.6: a ResvTear goes on as a tear, as a smaller Resv, or not at all", () => {
  const { a, b, c, d, e, tear } = figure6();
  const heard = () => [all(a), all(a, TYPE.resvTear), all(b, TYPE.resvTear)];
  heard();
  tear(e, FF, S1);
  expect(heard()).toEqual([[], [], []]);
  tear(d, FF, S3);
  expect(heard()).toEqual([[], [], ["FF S3"]]);
  tear(c, FF, S1);
  expect(heard()).toEqual([["FF 3B S1"], [], []]);
});

test("§3.1.5: a PathTear takes its reservations with it, and causes no Resv and no error", () => {
  const { a, b, c, d, boxes } = figure6();
  all(b);
  a.send(TYPE.pathTear, path(a.address, S(2)));
  expect(boxes()).toHaveLength(4);
  b.send(TYPE.pathTear, path(b.address, S(2), 10, [0xd0, 1, 9]));
  expect([boxes(), d.take(TYPE.pathTear).map(({ get }) => get(0xd0))]).toEqual([
    ["c S1 4B", "d S1 3B", "d S3 1B"],
    [[9]],
  ]);
  expect([all(b), b.take(TYPE.resvTear), c.take(TYPE.resvErr)]).toEqual([[], [], []]);
  expect(b.takeAfter(seconds(45), TYPE.resv).map(notation)[0]).toBe("FF 1B S3");
});

test("§3.1.3: a Path that comes by another interface than its route's goes no further", () => {
  const { x, c, d } = figure4();
  d.take(TYPE.path);
  c.send(TYPE.path, path(c.address, S(9)));
  expect([d.take(TYPE.path), x.show("interfaces")[2].drops]).toEqual([[], { "wrong-interface": 1 }]);
});

test("§3.4, Figure 11: SCOPE, in Resvs and in a ResvErr", () => {
  const { a, b, c, ask, refuse } = scene([route(1, 2, 3), route(2, 1, 3), route(3, 1, 2)], {
    a: [4],
    b: [1],
    c: [2, 3],
  });
  ask(c, WF, [flowspec(1)], scope(1, 4));
  expect([all(a), all(b), all(c)]).toEqual([["[S4] WF 1B"], ["[S1] WF 1B"], []]);
  ask(a, WF, [flowspec(1)], scope(1, 2, 3));
  ask(b, WF, [flowspec(1)], scope(2, 3, 4));
  expect([all(a), all(b), all(c)]).toEqual([[], [], ["[S2,S3] WF 1B"]]);
  refuse(b, 0, WF, [flowspec(1)], scope(1));
  expect([a, b, c].map((host) => all(host, TYPE.resvErr))).toEqual([["[S1] WF 1B"], [], ["[S1] WF 1B"]]);
});

describe("killer reservations", () => {
  test("§3.5, Figure 12: a request that failed upstream is blockaded, for that hop and for a while", () => {
    const { net, x, a, b, c, d, ask, refuse, boxes, announce } = figure4({ "blockade-multiplier": 2 });
    ask(c, WF, [flowspec(4)]);
    refuse(a, 0, WF, [flowspec(4)]);
    expect(errorsIn(c.take(TYPE.resvErr))).toEqual([[1, 2]]);
    ask(d, WF, [flowspec(2)]);
    expect([last(a), last(b), boxes()]).toEqual(["[S1] WF 2B", "[S2,S3] WF 4B", ["c S1,S2,S3 4B", "d S1,S2,S3 2B"]]);
    expect(x.show("sessions").map(({ blockaded }) => blockaded)).toEqual([true, undefined, undefined]);
    announce();
    net.runFor(seconds(59));
    expect(new Set(all(a))).toEqual(new Set(["[S1] WF 2B"]));
    net.runFor(seconds(1));
    expect(last(a)).toBe("[S1] WF 4B");
    // With InPlace, only the guilty hear of it.
    refuse(a, 1, WF, [flowspec(4)]);
    expect([last(a), c.take(TYPE.resvErr).length, d.take(TYPE.resvErr).length]).toEqual(["[S1] WF 2B", 1, 0]);
  });

  test("§3.5: when all are blockaded the least is asked for, and none is confirmed", () => {
    const { a, c, d, ask, refuse } = figure4();
    ask(c, FF, [flowspec(4), S1]);
    ask(d, FF, [flowspec(3), S1]);
    refuse(a, 0, FF, [flowspec(2), S1]);
    expect([last(a), all(c, TYPE.resvErr), all(d, TYPE.resvErr)]).toEqual(["FF 3B S1", ["FF 2B S1"], ["FF 2B S1"]]);
    ask(c, FF, [flowspec(4), S1], [15, 1, c.address]);
    expect([all(a), c.take(TYPE.resvConf)]).toEqual([[], []]);
  });

  test("§2.5, KR-I: a request that does not fit leaves the smaller one in place", () => {
    const { a, d, e, ask, boxes } = figure4({ interface: { eth4: { bandwidth: "5M" } } });
    ask(d, FF, [flowspec(2), S1]);
    ask(e, FF, [flowspec(6), S1]);
    ask(d, FF, [flowspec(7), S1]);
    const flags = (host) => host.take(TYPE.resvErr).map(({ get }) => get(6)[1].toString(16));
    expect([all(a), boxes(), flags(e), flags(d)]).toEqual([["FF 2B S1"], ["d S1 2B"], ["10002"], ["1010002"]]);
  });
});

test("§2.6: the largest request takes its RESV_CONFIRM upstream, once, and a smaller one is confirmed here", () => {
  const { a, c, d, ask } = figure4();
  ask(c, FF, [flowspec(4), S1], [15, 1, c.address]);
  ask(d, FF, [flowspec(4), S1], [15, 1, d.address]);
  const confirms = a.takeAfter(seconds(50), TYPE.resv).map(({ get }) => get(15));
  expect([confirms.length > 1, confirms.filter(Boolean), c.take(TYPE.resvConf)]).toEqual([true, [[c.address]], []]);
  const [own] = d.take(TYPE.resvConf);
  expect([notation(own), own.get(6), own.routerAlert, own.destination]).toEqual([
    "FF 4B S1",
    [ip("10.0.4.1"), 0],
    true,
    d.address,
  ]);
  a.send(TYPE.resvConf, [session, [6, 1, a.address, 0], [15, 1, c.address], [8, 1, FF], flowspec(4), S1]);
  expect(c.take(TYPE.resvConf).map(({ get }) => get(6))).toEqual([[a.address, 0]]);
});

test("§3.10: merging gives the union of unknown objects, and styles cannot be mixed", () => {
  const { a, c, d, e, ask } = figure4();
  ask(c, SE, [flowspec(1), S1], [0xd0, 1, 1], [0xd1, 1, 2]);
  ask(d, SE, [flowspec(1), S1], [0xd1, 1, 2], [0xd2, 1, 3], [0x90, 1, 4]);
  expect(
    a
      .take(TYPE.resv)
      .at(-1)
      .objects.filter(([classNum]) => classNum > 127),
  ).toEqual([
    [0xd0, 1, 1],
    [0xd1, 1, 2],
    [0xd2, 1, 3],
  ]);
  ask(e, WF, [flowspec(1)]);
  expect(errorsIn(e.take(TYPE.resvErr))).toEqual([[5, SE]]);
});

test("RFC 2961 §5: a multicast Path is refreshed by a list with its source, and a NACK needs the route to agree", () => {
  const { net, x, a, c } = scene([route(1, 3)], {});
  for (const host of [a, c]) host.flags = 1;
  a.send(TYPE.path, [[23, 1, 5, 10], ...path(a.address, S(1))]);
  net.runFor(seconds(100));
  for (const host of [a, c]) host.send(TYPE.srefresh, [[25, 4, 5, 10, ip(S(1)), ip(GROUP), 11, ip(S(2)), ip(GROUP)]]);
  expect([a.take(TYPE.ack).map(({ objects }) => objects), c.take(TYPE.ack)]).toEqual([[[[24, 2, 5, 11]]], []]);
  expect(net.runFor(seconds(100)).router("x").show("sessions")).toHaveLength(1);
  expect(x.metric("host_paths")).toBe(1);
});
