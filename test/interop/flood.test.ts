import { randomBytes } from "node:crypto";
import { closeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { takeIn } from "../../lib/io/intake.ts";
import { AF, SOCK, socketAddress, sys } from "../../lib/io/syscalls.ts";
import { parseIpv4 } from "../../lib/net/address.ts";
import { isisSection } from "../support/isis-config.ts";
import { ldpSection } from "../support/ldp-config.ts";
import { testWith } from "../support/needs.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { Hitless } from "../support/routers.ts";
import { rsvpSection } from "../support/rsvp-config.ts";
import { Testbed, until } from "../support/testbed.ts";

const test = testWith("root", "iproute2");

const DAEMONS = ["ospf", "isis", "ldp", "rsvp"];
/** Longer than any holding time here. */
const DURATION = 7000;
const BURST = 100;
/** From docs/limits.md. */
const MOST_READ = { perSecond: 20_000, burst: 5000 };

function linkAddress(ifindex: number) {
  const bytes = Buffer.concat([Buffer.of(AF.packet, 0, 0, 103, 0, 0, 0, 0, 0, 0, 0, 6, 9, 0, 0x2b, 0, 0, 5, 0, 0)]);
  bytes.writeUInt32LE(ifindex, 4);
  return bytes;
}

test("junk for every protocol on one link is counted, fills no log, and costs no adjacency on another", async (context) => {
  const { expect } = context;
  const bed = await Testbed.build("j-x x-b", context);
  const [x] = ["x", "b"].map((name) => {
    const box = bed.box(name);
    const tunnels = name === "x" ? [{ name: "to-b", to: "10.255.0.3" }] : [];
    const [ospf, isis, ldp] = [ospfSection, isisSection, ldpSection].map((section) => section(box.layout));
    return new Hitless(box, { ospf, isis, ldp, rsvp: rsvpSection(box.layout, { tunnels }) }).start();
  });
  const each = (read) => Promise.all(DAEMONS.map(read));
  await until("every adjacency", async () =>
    (await each((name) => x.status(name))).every(({ neighbors }) => neighbors.up === 1),
  );
  const losses = () => each((name) => x.metric(name, "adjacency_losses_total"));
  const [lossesBefore, logBefore] = [await losses(), x.box.log("hitless").length];

  const j = bed.box("j");
  const [{ ifindex }] = JSON.parse(await j.run(["ip", "-j", "link", "show", "eth1"]));
  await j.ip("route add 224.0.0.0/4 dev eth1");
  const to = (address: string, port = 0) => socketAddress(parseIpv4(address), port);
  const sockets = [
    { kind: [AF.inet, SOCK.raw, 89], to: to("224.0.0.5"), head: [2, 1, 0, 100] },
    {
      kind: [AF.packet, SOCK.datagram, 0],
      to: linkAddress(ifindex),
      head: [0xfe, 0xfe, 3, 0x83, 20, 1, 0, 17, 1, 0, 0],
    },
    { kind: [AF.inet, SOCK.datagram, 0], to: to("224.0.0.2", 646), head: [0, 1, 0, 96] },
    { kind: [AF.inet, SOCK.raw, 46], to: to("10.0.1.2"), head: [0x10, 1, 0, 0, 1, 0, 0, 100] },
  ].map((socket) => ({ ...socket, fd: j.namespace.enter(() => sys.socket(...socket.kind)) }));
  for (const end = performance.now() + DURATION; performance.now() < end; await sleep(10)) {
    for (const { fd, to, head } of sockets) {
      const junk = Buffer.concat([Buffer.from(head), randomBytes(103)], head[0] === 0xfe ? 103 : 100);
      for (let count = 0; count < BURST; count++) sys.sendto(fd, junk, 0, to);
    }
  }
  for (const { fd } of sockets) closeSync(fd);

  for (const drops of await each((name) => x.metric(name, "drops_total"))) expect(drops).toBeGreaterThan(1000);
  expect(await losses()).toEqual(lossesBefore);
  expect(x.box.log("hitless").slice(logBefore).split("\n").length).toBeLessThan(30);
});

test("a socket is read no faster than its limit, and all that waited is read afterwards", async (context) => {
  const bed = await Testbed.build("a-b", context);
  const fd = bed.box("a").namespace.enter(() => sys.socket(AF.inet, SOCK.datagram, 0));
  const address = socketAddress(parseIpv4("127.0.0.1"), 9);
  const send = () => sys.sendto(fd, Buffer.of(1), 0, address);
  const [began, total] = [performance.now(), 10 * MOST_READ.burst];
  let count = 0;
  sys.bind(fd, address);
  // Each packet brings on the next, so one is always waiting.
  const stop = takeIn(fd, () => {
    const hasCome = sys.recvfrom(fd, Buffer.alloc(1), 0) > 0;
    if (hasCome && ++count < total) send();
    return hasCome;
  });
  send();
  await until("the last packet", async () => count === total).finally(stop);
  closeSync(fd);
  const allowed = MOST_READ.burst + (MOST_READ.perSecond * (performance.now() - began)) / 1000;
  context.expect(total).toBeLessThanOrEqual(allowed);
});
