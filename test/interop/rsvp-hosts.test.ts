/** Hosts s and r reserve across the routers a and b. */
import { createSocket } from "node:dgram";
import { closeSync } from "node:fs";
import { expect } from "vitest";
import { ask } from "../../lib/daemon/control/client.ts";
import { AF, intOption, SOCK, socketAddress, sys } from "../../lib/io/syscalls.ts";
import { testWith } from "../support/needs.ts";
import { Hitless } from "../support/routers.ts";
import { rsvpSection } from "../support/rsvp-config.ts";
import {
  adspec,
  application,
  FF,
  filter,
  flow,
  flowspec,
  notation,
  policy,
  tspec,
} from "../support/rsvp-host-script.ts";
import { bytesOf, errorsIn, ip, messageWords, parseMessage, TYPE } from "../support/rsvp-script.ts";
import { type Box, Testbed, until } from "../support/testbed.ts";

const test = testWith("root", "iproute2", "tshark");
const POLICY = [
  { application: "erp", dscp: 26 },
  { application: "game", action: "reject" },
];
const KEYS = { eth2: { authentication: [{ algorithm: "md5", key: "between a and b" }] } };
const GROUPS = ["239.1.1.1", "ff3e::1"];
/** RSVP, IPv6 with hop-by-hop options, and UDP encapsulation. */
const EVERYTHING = "ip proto 46 or ip6 proto 46 or ip6[6] = 0 or ip6[6] = 44 or udp port 1698";

async function line(context, daemons: Record<string, object>, program = "hitless-rsvpd") {
  const bed = await Testbed.build("s-a a-b b-r", context);
  const gateways = { s: [1, 2], a: [2, 2], b: [2, 1], r: [3, 1] };
  for (const [name, [link, end]] of Object.entries(gateways))
    await bed.box(name).ip(`route add default via 10.0.${link}.${end}`, `route add default via fd00:${link}::${end}`);
  // As an IGP would have it.
  await bed.box("b").ip("addr add fe80::b/64 dev eth2");
  await bed.box("a").ip("route add fd00:3::/64 via fe80::b dev eth2");
  const routers = Object.entries(daemons).map(([name, keys]) =>
    new Hitless(bed.box(name), { rsvp: rsvpSection(bed.box(name).layout, { mpls: false, ...keys }) }).start(program),
  );
  for (const router of routers) await until("rsvpd", () => router.status("rsvp"));
  return { bed, ...Object.fromEntries(routers.map((router) => [router.box.name, router])) };
}

const booked = async (router: Hitless) => (await router.show("rsvp", "interfaces")).at(-1).reserved / 1e6;

async function decoded(box: Box, capture, ...fields: string[]) {
  const columns = ["_ws.malformed", "_ws.expert.message", "rsvp.msg", ...fields].flatMap((field) => ["-e", field]);
  const options = ["-n", "-r", await capture.stop(), "-d", "udp.port==1698,rsvp", "-Y", "rsvp", "-T", "fields"];
  const lines = (await box.run(["tshark", ...options, ...columns])).split("\n").filter(Boolean);
  const rows = lines.map((text) => text.split("\t"));
  // tshark says "Unknown session type" of any message that it cannot put in a conversation, such as an Ack.
  expect(rows.filter(([malformed, expert]) => malformed || /unknown(?! session)|invalid|bad/i.test(expert))).toEqual(
    [],
  );
  return [...new Set(rows.map((row) => row.slice(2).filter(Boolean).join(" ")))];
}

test("our hosts reserve by command, in both families and for a group, and a router's crash costs them nothing", async (context) => {
  const routes = (link: number) => ({
    "multicast-routes": GROUPS.map((group) => ({ group, from: `eth${link}`, to: [`eth${link + 1}`] })),
  });
  const all = { "refresh-interval": 4 };
  const { s, a, b, r } = await line(context, {
    s: all,
    a: { ...all, ...routes(1), interface: KEYS },
    b: { ...all, ...routes(2), interface: KEYS, policy: POLICY },
    r: { ...all, receivers: [{ session: "239.1.1.1:7" }, { session: "[ff3e::1]:7", style: "wildcard-filter" }] },
  });
  const capture = await a.box.capture("eth2", EVERYTHING);
  const run = async (host: Hitless, words: string) => {
    const { status, stdout, stderr } = await host.cli("rsvp", ...words.split(" "));
    return `${status} ${stdout}${stderr}`.trim();
  };
  const call = (host: Hitless, command: string, options: object) =>
    ask(host.box.directory, "rsvp", { command, options });

  expect(await run(s, "send 10.0.3.2:5004 --rate 10M")).toBe(
    "0 The sender to 10.0.3.2:5004/udp from port 5004 is sending.",
  );
  expect(await run(r, "reserve 10.0.3.2:5004 --rate 4M --wait")).toBe(
    "0 The receiver of 10.0.3.2:5004/udp is confirmed: controlled-load at 4000000 bit/s.",
  );
  await call(r, "reserve", { session: "[fd00:3::2]:80/tcp" });
  expect(await run(s, "send [fd00:3::2]:80/tcp --application erp --wait")).toMatch(
    /^0 .* is reserved: null-service, with DSCP 26\.$/,
  );
  expect(await run(s, "send 10.0.3.2:6 --application game --wait")).toMatch(
    /^1 .* is refused by 10.0.2.2: its policy forbids it\.$/,
  );
  expect(await run(s, "send 10.0.3.2 --rate 1M")).toMatch(/^2 session must be a destination such as/);
  await run(s, "release 10.0.3.2:6");
  for (const group of GROUPS) await call(s, "send", { session: `[${group}]:7`, rate: "1M" });
  // So many senders make a Resv that has to be fragmented.
  for (const session of ["10.0.3.2:8", "[fd00:3::2]:8"]) {
    for (let port = 1; port <= 40; port++) await call(s, "send", { session, rate: "100k", "source-port": port });
    await until(
      "the Paths",
      async () => (await r.show("rsvp", "sessions")).filter(({ name }) => name === `${session}/udp`).length === 40,
    );
    await call(r, "reserve", { session });
  }
  const isWhole = async () =>
    (await Promise.all([s, a, b].map(booked))).every((rate) => rate === 14) &&
    (await r.show("rsvp", "endpoints")).every(({ state }) => state === "confirmed");
  await until("every reservation", isWhole);

  const troubles = () =>
    Promise.all(
      [s, r].flatMap((host) =>
        ["path-err", "resv-err", "path-tear", "resv-tear"].map((type) =>
          host.metric("rsvp", "packets_received_total", { type }),
        ),
      ),
    );
  const summaries = (host: Hitless) => host.metric("rsvp", "packets_received_total", { type: "srefresh" });
  const before = await troubles();
  for (const [router, signal] of [
    [a, "SIGUSR2"],
    [b, "SIGKILL"],
  ]) {
    const count = await summaries(r);
    await until("a refresh", async () => (await summaries(r)) > count);
    await router.signal(signal);
    router.start("hitless-rsvpd");
    expect((await router.restarted("rsvp")).last.outcome).toBe("completed");
    expect(await booked(router)).toBe(14);
  }
  // More refreshes than any state could outlive.
  const count = await summaries(r);
  await until("seven refreshes", async () => (await summaries(r)) >= count + 7);
  expect([await isWhole(), await troubles()]).toEqual([true, before]);
  expect(await r.metric("rsvp", "state_timeouts_total")).toBe(0);

  expect(await run(r, "release 10.0.3.2:5004")).toBe("0 Released the receiver of 10.0.3.2:5004/udp.");
  await until("the teardown", async () => (await booked(s)) === 10);
  expect(
    await decoded(
      a.box,
      capture,
      "ip.dst",
      "ipv6.dst",
      "ipv6.opt.router_alert",
      "rsvp.dclass.dscp",
      "rsvp.error.error_code",
    ),
  ).toEqual(
    expect.arrayContaining([
      "1 10.0.3.2",
      "1 239.1.1.1",
      "1 fd00:3::2 1",
      "1 ff3e::1 1",
      "2 10.0.2.1",
      expect.stringMatching(/^2 fd00:2::1 (26|0x1a|104|0x68)$/),
      "3 10.0.2.1 2",
      "5 10.0.3.2",
      "6 10.0.2.1",
      "7 10.0.3.2 0",
      "25 10.0.2.1",
      "26 10.0.2.2",
    ]),
  );
});

/** A host with a raw socket, whose kernel writes the IP header. */
function rawHost(box: Box, context) {
  const fd = box.namespace.enter(() => sys.socket(AF.inet, SOCK.raw, 46));
  context.onTestFinished(() => closeSync(fd));
  sys.setsockopt(fd, 0, 2, intOption(255));
  const [buffer, inbox] = [Buffer.alloc(2000), []];
  return {
    send(type: number, objects: number[][], to: string) {
      sys.setsockopt(fd, 0, 4, type === TYPE.path || type === TYPE.resvConf ? bytesOf([0x94040000]) : bytesOf([0]));
      sys.sendto(fd, bytesOf(messageWords(type, objects)), 0, socketAddress(ip(to), 0));
    },
    next: (type: number) =>
      until(`message ${type}`, () => {
        for (let length = sys.recvfrom(fd, buffer, 0); length > 0; length = sys.recvfrom(fd, buffer, 0))
          inbox.push(parseMessage(Buffer.from(buffer.subarray((buffer[0] & 15) * 4, length))));
        const index = inbox.findIndex((message) => message.type === type);
        return index >= 0 && inbox.splice(index, 1)[0];
      }),
  };
}

/** One that has only UDP (RFC 2205 Appendix C). */
async function udpHost(box: Box, context, family: 4 | 6, own: string, router: string) {
  const inbox = [];
  const socket = createSocket({ type: `udp${family}`, lookup: (address, _, done) => done(null, address, family) });
  context.onTestFinished(() => socket.close());
  socket.on("message", (bytes) => inbox.push(parseMessage(bytes)));
  await new Promise((bound) => box.namespace.enter(() => socket.bind(1699, own, bound)));
  return {
    send: (type: number, objects: number[][]) => socket.send(bytesOf(messageWords(type, objects)), 1698, router),
    next: (type: number, port: number) =>
      until(`message ${type} in UDP`, () =>
        inbox.find((message) => message.type === type && (message.get(1).at(-1) & 0xffff) === port),
      ),
  };
}

test("scripted hosts reserve, one of them in UDP, and get a DSCP or a policy error", async (context) => {
  const { bed, a, b } = await line(
    context,
    { a: { policy: POLICY }, b: { interface: { eth3: { udp: "always" } } } },
    "hitless",
  );
  const captures = [await a.box.capture("eth1", EVERYTHING), await b.box.capture("eth3", EVERYTHING)];
  const [s, r] = [rawHost(bed.box("s"), context), await udpHost(bed.box("r"), context, 4, "10.0.3.2", "10.0.3.1")];
  const [S, R] = ["10.0.1.1", "10.0.3.2"];
  const reserve = async (port: number, size, ...extras) => {
    const { path, resv } = flow(R, port);
    s.send(TYPE.path, [...path(ip(S), S, size, ...extras), adspec({}, size === "null" ? 0x06000000 : 0x05000000)], R);
    const heard = await r.next(TYPE.path, port);
    r.send(TYPE.resv, resv(ip(R), FF, [flowspec(size), filter(S)], [15, 1, ip(R)]));
    return [heard, await s.next(TYPE.resv)];
  };

  const [path, resv] = await reserve(1, 8);
  expect([path.get(13), notation(resv), resv.get(15)]).toEqual([
    adspec({ hops: 2, bandwidth: 1e8, mtu: 1500 }, 0x05000000).slice(2),
    "FF 8B S1",
    [ip(R)],
  ]);
  expect([await booked(a), await booked(b)]).toEqual([8, 8]);
  s.send(TYPE.resvConf, [flow(R, 1).session, [6, 1, ip(S), 0], [15, 1, ip(R)], [8, 1, FF], flowspec(8), filter(S)], R);
  expect((await r.next(TYPE.resvConf, 1)).get(6)).toEqual([ip(S), 0]);

  const [, answer] = await reserve(2, "null", policy(application("erp")));
  expect([notation(answer), answer.get(225)]).toEqual(["FF null S1", [26 << 2]]);
  s.send(TYPE.path, flow(R, 3).path(ip(S), S, "null", policy(application("game"))), R);
  expect(errorsIn([await s.next(TYPE.pathErr)])).toEqual([[2, 3]]);

  const r6 = await udpHost(bed.box("r"), context, 6, "fd00:3::2", "fd00:3::1");
  const [S6, R6] = [
    [0xfd000001, 0, 0, 1],
    [0xfd000003, 0, 0, 2],
  ];
  const start6 = [
    [1, 2, ...S6, 17 * 2 ** 24 + 4],
    [3, 2, ...R6, 0],
    [5, 1, 30_000],
  ];
  r6.send(TYPE.path, [...start6, policy(application("game")), [11, 2, ...R6, 4], tspec("null")]);
  expect((await r6.next(TYPE.pathErr, 4)).get(6)).toEqual([0xfd000002, 0, 0, 1, 0x00020003]);

  // Without tunnels there is no switch, and a reload cannot change that.
  a.configure({ rsvp: rsvpSection(a.box.layout) });
  expect(await a.cli("reload")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("rsvp.mpls cannot change"),
  });
  expect(a.box.log("hitless")).not.toMatch(/the switch/);

  expect(await decoded(a.box, captures[0], "rsvp.session.port")).toEqual(
    expect.arrayContaining(["1 1", "2 1", "2 2", "3 3"]),
  );
  expect(await decoded(b.box, captures[1], "udp.dstport")).toEqual(
    expect.arrayContaining(["1", "1 1699", "2 1698", "7 1699"]),
  );
});
