/** Reloads at random, damaged messages between hosts, and a flood. */
import { expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { labelledTraffic } from "../support/mpls-sim.ts";
import {
  adspec,
  application,
  FF,
  filter,
  flow,
  flowspec,
  guaranteed,
  policy,
  SE,
  WF,
} from "../support/rsvp-host-script.ts";
import { bytesOf, GROUP, ip, lsp, messageWords, Script, strict, TYPE } from "../support/rsvp-script.ts";
import { reserved, session, simulate } from "../support/rsvp-sim.ts";
import { linkAddress, withSeeds } from "../support/simulate.ts";

const CASES = Number(process.env.CASES ?? 1);
const picker = (net) => (items) => items[Math.floor(net.random() * items.length)];

/** Whatever it picks, everything fits, so that the outcome does not depend on who came first. */
function randomOptions(pick, router) {
  const some = (items) => items.filter(() => pick([true, true, false]));
  const key = pick([[], [], [], [{ algorithm: "md5", key: "one" }]]);
  const interfaces = router.layout.ends
    .filter(() => pick([1, 1, 1, 1, 1, 0]))
    .map(({ name }) => ({
      name,
      bandwidth: pick(["100M", "1G"]),
      groups: pick([[], [], [1]]),
      udp: pick(["auto", "never", "always"]),
      authentication: name === "eth2" ? key : [],
    }));
  const has = (name: string) => interfaces.some((iface) => iface.name === name);
  const common = {
    interfaces,
    "refresh-interval": pick([5, 6]),
    "refresh-reduction": pick([true, false]),
    policy: pick([
      [],
      [],
      [{ application: "phone", dscp: pick([8, 46]), priority: 3 }],
      [{ kind: pick(["host", "tunnel"]), action: "reject" }],
    ]),
  };
  const tunnel = (name: string, number: number) => ({
    name,
    to: pick(["10.255.0.3", "10.0.2.2"]),
    bandwidth: pick(["1M", "5M"]),
    path: ["10.0.1.2", "10.0.2.2"],
    prefixes: some([`192.0.2.${number}/32`, `198.51.100.${number}/32`]),
    "setup-priority": pick([3, 7]),
    "exclude-any": name === "t" ? [1] : [],
  });
  const sessions = ["10.0.2.2:1", "10.0.2.2:2", `${GROUP}:1`];
  const own = {
    a: {
      tunnels: some(["t", "u"].map(tunnel)),
      senders: some(sessions).map((name) => ({
        session: name,
        source: "10.0.1.1",
        rate: pick(["1M", "2M"]),
        application: pick(["phone", undefined]),
      })),
    },
    b: { "multicast-routes": has("eth1") && has("eth2") ? some([{ group: GROUP, from: "eth1", to: ["eth2"] }]) : [] },
    c: {
      receivers: some(sessions).map((name) => ({
        session: name,
        style: pick(["fixed-filter", "shared-explicit", "wildcard-filter"]),
      })),
    },
  };
  return { ...common, ...own[router.name] };
}

function outcome(net) {
  // A tunnel that cannot come up holds state and bandwidth during each try.
  const trying = net
    .router("a")
    .show("sessions")
    .flatMap(({ name, role, state }) => (role === "ingress" && state === "down" ? [name] : []));
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
  return net.routers.map((router) => ({
    sessions: sorted(
      router
        .show("sessions")
        .flatMap(({ name, role, state, to, bandwidth, application }) =>
          state === "up" && !trying.includes(name) ? [[name, role, to, bandwidth, application]] : [],
        ),
    ),
    reservations: sorted(router.show("reservations")),
    endpoints: sorted(
      router.show("endpoints").map(({ session: name, state, bandwidth, dscp }) => [name, state, bandwidth, dscp]),
    ),
    reserved:
      sum(router.show("interfaces").map((row) => row.reserved)) -
      sum(router.show("sessions").map((row) => (row.nextHop && trying.includes(row.name) ? row.bandwidth : 0))),
    routes: router.routes(),
  }));
}

test("any sequence of reloads ends as a cold start with the last files would", () =>
  withSeeds(12 * CASES, (seed) => {
    const build = (routers) => {
      const net = simulate("a-b b-c", { seed, routers }, []);
      net.router("a").addStatic("10.0.2.0/24", "10.0.1.2");
      return net;
    };
    const net = build({}).runFor(200);
    const pick = picker(net);
    const last = {};
    for (let count = 0; count < 12; count++) {
      const router = pick(net.routers);
      last[router.name] = randomOptions(pick, router);
      router.reload(last[router.name]);
      net.runFor(pick([0, 3, 700, seconds(8)]));
    }
    expect(outcome(net.runFor(seconds(300)))).toEqual(outcome(build(last).runFor(seconds(100))));
  }));

test("a reload that changes nothing, or one interface's bandwidth, sends nothing new", () => {
  const a = {
    tunnels: [{ name: "t", to: "10.255.0.3", path: ["10.0.1.2", "10.0.2.2"] }],
    senders: [{ session: "10.0.1.2:1", rate: "1M" }],
  };
  const net = simulate("a-b b-c", { routers: { a, b: { receivers: [{ session: "10.0.1.2:1" }] } } }, []).runFor(
    seconds(100),
  );
  const sent = () =>
    net.routers.map((router) =>
      ["path", "resv", "path-tear", "resv-tear"].map((type) => router.metric("packets_sent_total", { type })),
    );
  const before = sent();
  for (const router of net.routers) router.reload({});
  net.router("b").reload({ interface: { eth2: { bandwidth: "1G" } } });
  net.runFor(seconds(5));
  expect(sent()).toEqual(before);
});

test("damaged messages between hosts throw nothing, come back from a crash, and leave nothing behind", () =>
  withSeeds(2 * CASES, (seed) => {
    const x = {
      policy: [
        { application: "phone", dscp: 46, cap: "50M" },
        { user: "guest", action: "reject" },
      ],
      "multicast-routes": [{ group: GROUP, from: "eth1", to: ["eth2"] }],
      senders: [{ session: "10.0.2.2:5004", rate: "1M" }],
      receivers: [
        { session: `${GROUP}:5004`, style: "wildcard-filter" },
        { session: "10.0.1.2:5004", service: "guaranteed" },
      ],
    };
    const net = simulate("u-x x-d", { seed, routers: { u: null, d: null, x } }, []).runFor(200);
    const [router, pick] = [net.router("x"), picker(net)];
    const [up, down] = ["u", "d"].map((name) => Object.assign(new Script(net.router(name), router), { instance: 0 }));
    const data = policy(application("phone", "", 2), [5, 1, 60_000], filter("10.0.1.1"));
    for (let count = 0; count < 2500; count++) {
      const { path, resv } = flow(pick(["10.0.2.2", "10.0.1.2", GROUP]));
      const extras = [
        data,
        [225, 1, 8],
        [15, 1, down.address],
        [7, 1, up.address],
        [6, 1, 1, 0x010002],
        [23, 1, 0x01000005, count],
      ].filter(() => pick([true, false]));
      const descriptors = [
        pick([flowspec(1), flowspec(3), flowspec("null"), guaranteed(1, 2)]),
        filter(pick(["10.0.1.1", "10.0.2.1"]), pick([4000, 5004])),
      ];
      const request = (hop: number) => resv(hop, pick([FF, SE, WF]), descriptors, ...extras);
      const offer = (hop: number) => [...path(hop, "10.0.1.1", pick([5, "null"]), ...extras), adspec({}, 0x05000000)];
      const [script, type, objects] = pick([
        [up, pick([TYPE.path, TYPE.path, TYPE.path, TYPE.pathTear]), offer(up.address)],
        [down, pick([TYPE.resv, TYPE.resv, TYPE.resv, TYPE.resvTear]), request(down.address)],
        pick([
          [up, pick([TYPE.resvErr, TYPE.resvConf]), request(up.address)],
          [down, TYPE.pathErr, offer(down.address)],
        ]),
      ]);
      const words = messageWords(type, objects, count & 1);
      const index = Math.floor(net.random() * words.length);
      // A refresh period of days would be in order, and would outlast the story.
      const isPeriod = words[index - 1] === 0x00080501;
      const damaged = pick([words[index] ^ (1 << (net.random() * 32)), 0, 0xffffffff, 0x7f800000, words[index]]) >>> 0;
      script.sendWords(isPeriod ? words : words.with(index, damaged));
      for (const view of count % 50 === 0 ? ["sessions", "reservations", "endpoints"] : []) router.show(view);
      if (count % 500 === 250) router.crash({ downFor: 10 });
    }
    expect(router.metric("drops_total", { reason: "malformed" })).toBeGreaterThan(30);
    expect(router.metric("packets_sent_total", { type: "resv" })).toBeGreaterThan(5);
    net.runFor(seconds(400));
    expect([
      router.metric("host_paths"),
      router.metric("host_requests"),
      router.metric("host_sessions"),
      reserved(router, "eth2"),
    ]).toEqual([1, 0, 3, 0]);
  }));

test("a flood on one interface gets few answers and few log lines, and costs nothing elsewhere", () => {
  const tunnels = [{ name: "t", to: "10.255.0.3", path: ["10.0.1.2", "10.0.2.2"], prefixes: ["10.255.0.3/32"] }];
  const net = simulate("a-x x-b x-j", { routers: { j: null, a: { tunnels } } }, []).runFor(seconds(5));
  const [x, j] = [net.router("x"), net.router("j")];
  for (const [index, router] of [x, j].entries())
    router.changeLink("eth3", { addresses: [linkAddress(`10.1.3.${index + 1}/16`)] });
  net.runFor(10);
  const [junk, traffic, lines] = [
    Object.assign(new Script(j, x), { instance: 0 }),
    labelledTraffic(net, "a", "b"),
    x.logged(/./).length,
  ];
  const COUNT = 45_000;
  for (let count = 0; count < COUNT; count++) {
    const hop = ip("10.1.4.0") + (count % 5000);
    const messages = [
      [TYPE.path, [...lsp(count).path("10.1.3.2", strict("10.1.3.1")), [66, 1, 0]]],
      [TYPE.resv, flow("10.9.9.9").resv(hop, WF, [flowspec(1)])],
      [count & 255, [[count & 255, 1, count]]],
    ];
    junk.sendBytes(bytesOf(messageWords(...messages[count % 3])));
    if (count % 100 === 0) net.runFor(10);
  }
  net.runFor(seconds(1));
  const answers =
    x.metric("packets_sent_total", { type: "path-err" }) + x.metric("packets_sent_total", { type: "resv-err" });
  expect(answers).toBeGreaterThan(1000);
  expect(answers).toBeLessThanOrEqual(20_000 + 4500);
  expect(x.logged(/./).length - lines).toBeLessThan(8);
  junk.send(TYPE.path, flow("10.0.2.2").path(junk.address, "10.1.3.2"));
  expect([x.metric("host_paths"), traffic.lost, x.metric("adjacency_losses_total"), session(x, "t").state]).toEqual([
    1,
    0,
    0,
    "up",
  ]);
});
