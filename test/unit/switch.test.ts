/** RFC 3032, on the software switch's forwarding code. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { Forwarder } from "../../daemons/switch/forwarder.ts";
import { Tables } from "../../daemons/switch/tables.ts";
import { internetChecksum } from "../../lib/codec/checksum.ts";
import { POP_AND_ROUTE } from "../../lib/fib/mpls.ts";
import { nextHops } from "../../lib/fib/next-hops.ts";

const DOWN = 9;
const via = (...hops: [number, number?][]) =>
  nextHops(hops.map(([ifindex, label]) => ({ ifindex, gateway: 1, label })));
const TABLE = {
  100: via([2, 200]),
  101: via([2]),
  102: POP_AND_ROUTE,
  103: via([2, 16], [3, 17], [DOWN, 18]),
  104: via([DOWN]),
};

function ip({ ttl = 64, length = 100, flags = 0, port = 1, protocol = 17 } = {}) {
  const header = Buffer.from([
    0x45,
    0,
    length >> 8,
    length,
    0,
    1,
    flags,
    0,
    ttl,
    protocol,
    0,
    0,
    10,
    0,
    0,
    1,
    10,
    0,
    0,
    2,
  ]);
  header.writeUInt16BE(internetChecksum(header), 10);
  return Buffer.concat([header, Buffer.from(Array.from({ length: length - 20 }, (_, at) => (at < 4 ? port : at)))]);
}

function entry(label: number, ttl: number, { bottom = 1, trafficClass = 0 } = {}) {
  return Buffer.from([label >> 12, label >> 4, (label << 4) | (trafficClass << 1) | bottom, ttl]);
}

function run(parts: Buffer[], how = "switchLabelled") {
  const out = { sent: [], links: [], routed: [], icmp: [] };
  const forwarder = new Forwarder(
    { incoming: (label) => TABLE[label], ingress: () => TABLE[100] },
    {
      mtuOf: (ifindex) => (ifindex === DOWN ? undefined : 600),
      transmit: (hop, packet) => void (out.sent.push(Buffer.from(packet)) && out.links.push(hop.ifindex)),
      route: (packet) => void out.routed.push(packet),
      sendIcmp: (_destination, message) => out.icmp.push(message),
    },
    7,
  );
  const bytes = Buffer.concat(parts);
  forwarder[how](bytes, bytes.length);
  return { ...out, drops: forwarder.drops.toJSON() };
}

const joined = (...parts: Buffer[]) => [Buffer.concat(parts)];

test("§2.4: a push copies the TTL, a swap lowers it and keeps the class, and a pop hands it down", () => {
  expect(run([Buffer.alloc(4), ip()], "impose").sent).toEqual(joined(entry(200, 64), ip()));
  expect(run([entry(100, 9, { trafficClass: 5 }), ip()]).sent).toEqual(
    joined(entry(200, 8, { trafficClass: 5 }), ip()),
  );
  expect(run([entry(101, 9), ip(), Buffer.alloc(6)]).sent).toEqual([ip({ ttl: 8 })]);
  expect(run([entry(101, 9, { bottom: 0 }), entry(77, 255), ip()]).sent).toEqual(joined(entry(77, 8), ip()));
});

test("§2.1: an explicit null, or an egress's own label, is popped, and what is below decides", () => {
  for (const label of [0, 102]) expect(run([entry(label, 9), ip()]).routed).toEqual([ip({ ttl: 9 })]);
  expect(run([entry(0, 9, { bottom: 0 }), entry(100, 255), ip()]).sent).toEqual(joined(entry(200, 8), ip()));
});

test("§2.3: an expired packet gets Time Exceeded, unless it is an ICMP error itself", () => {
  const { sent, icmp } = run([entry(100, 1), ip()]);
  expect([sent, icmp[0][0], internetChecksum(icmp[0]), icmp[0].subarray(8)]).toEqual([[], 11, 0, ip()]);
  expect(run([entry(100, 1), ip({ protocol: 1, port: 11 })]).icmp).toEqual([]);
});

test("§3: a packet that is too big is fragmented under its label, or with DF refused with the room that there is", () => {
  const packet = ip({ length: 1400 });
  const pieces = run([entry(100, 9), packet]).sent;
  expect(
    pieces.map((piece) => [piece.length, piece.readUInt16BE(10), internetChecksum(piece.subarray(4, 24))]),
  ).toEqual([
    [600, 0x2000, 0],
    [600, 0x2000 + 72, 0],
    [252, 144, 0],
  ]);
  expect(Buffer.concat(pieces.map((piece) => piece.subarray(24)))).toEqual(packet.subarray(20));
  const [icmp] = run([entry(100, 9), ip({ length: 597, flags: 0x40 })]).icmp;
  expect([icmp[0], icmp[1], icmp.readUInt16BE(6)]).toEqual([3, 4, 596]);
});

test("flows spread over the equal-cost links that are up, and each keeps to one", () => {
  const links = () => Array.from({ length: 200 }, (_, port) => run([entry(103, 9), ip({ port })]).links[0]);
  for (const link of [2, 3]) expect(links().filter((other) => other === link).length).toBeGreaterThan(70);
  expect([links().includes(DOWN), links()]).toEqual([false, links()]);
});

test("what cannot be forwarded is counted, and no bytes make it throw", () => {
  expect([
    run([entry(999, 9), ip()]).drops,
    run([entry(101, 9), ip().subarray(0, 50)]).drops,
    run([entry(104, 9), ip()]).drops,
  ]).toEqual([{ "unknown-label": 1 }, { malformed: 1 }, { "link-down": 1 }]);
  const changes = fc.array(fc.tuple(fc.nat(27), fc.nat(255)));
  const property = fc.property(
    fc.constantFrom(0, 100, 101, 103),
    fc.nat(2),
    fc.nat(800),
    changes,
    (label, ttl, length, damage) => {
      const bytes = Buffer.concat([entry(label, ttl), ip({ length: 700 })]);
      for (const [at, value] of damage) bytes[at] = value;
      return run([bytes.subarray(0, length)]).sent.every((packet) => packet.length <= 600);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

async function tableOfLabels(length) {
  const tables = new Tables(
    {},
    1,
    () => ({}),
    () => {},
  );
  const name = { kind: "labels", protocol: 193, range: { first: 1000, last: 9999 } };
  const entries = Array.from({ length }, (_, index) => [1000 + index, 2, 1, 16 + index]);
  expect(await tables.write(name, entries)).toEqual([]);
  return { entries, readPage: (page = "first") => tables.readPage(name, page) };
}

test.each([0, 2000, 4500])("two readers, taking turns, each get all pages of %i labels", async (length) => {
  const { entries, readPage } = await tableOfLabels(length);
  const readers = [[readPage()], [readPage()]];
  while (readers[0].at(-1).next) for (const pages of readers) pages.push(readPage(pages.at(-1).next));
  for (const pages of readers) {
    expect(pages.flatMap((page) => page.entries)).toEqual(entries);
    expect(pages).toHaveLength(1 + Math.floor(length / 2000));
  }
});

test("a page of another switch, or of a reading left long ago, is an error and not the table's end", async () => {
  const [old, current] = [await tableOfLabels(2500), await tableOfLabels(2500)];
  const [foreign, left] = [old.readPage().next, current.readPage().next];
  expect(() => current.readPage(foreign)).toThrow("no such page");
  for (let reader = 0; reader < 64; reader++) current.readPage();
  expect(() => current.readPage(left)).toThrow("no such page");
});
