/** RFC 5306 §3 and RFC 8706, against a neighbor whose bytes are written from the diagrams and not by our encoder. */
import { expect, test } from "vitest";
import { simulate } from "../support/isis-sim.ts";

const [RR, RA, SA, PR, PA] = [1, 2, 4, 8, 16];
const [UP, INIT, DOWN] = [0, 1, 2];
const [X, N] = ["000000000001", "000000000002"];
const hex = (value: number, size: number) => value.toString(16).padStart(size * 2, "0");
const tlv = (type: number, value: string) => hex(type, 1) + hex(value.length / 2, 1) + value;
const KINDS = { 16: "hello", 17: "hello", 20: "lsp", 25: "csnp", 27: "psnp" };

function read(bytes: Buffer) {
  const [kind, tlvs] = [KINDS[bytes[4]], {}];
  for (let at = bytes[1]; at < bytes.length; at += 2 + bytes[at + 1])
    tlvs[bytes[at]] = bytes.subarray(at + 2, at + 2 + bytes[at + 1]);
  if (kind === "lsp")
    return {
      kind,
      bytes,
      id: bytes.toString("hex", 12, 20),
      lifetime: bytes.readUInt16BE(10),
      overload: (bytes[26] & 4) > 0,
    };
  return {
    kind,
    flags: tlvs[211]?.[0],
    signal: tlvs[211]?.toString("hex"),
    state: tlvs[240]?.[0],
    hold: bytes.readUInt16BE(15),
    lanId: bytes.toString("hex", 20, 27),
  };
}

/** Our router x, adjacent to the scripted n. Each step gives what x sent during it. */
function scripted({ lan = false, legacy = false, priority = 1, restart = {}, start = true } = {}) {
  const net = simulate(lan ? "x+n" : "x-n", {
    routers: { n: null, x: { each: { "hello-interval": 100 }, "graceful-restart": restart } },
  }).runFor(200);
  const [x, n, heard] = [net.router("x"), net.router("n"), []];
  const socket = n.machine.openLlcSocket({
    link: n.port("eth1").link,
    groups: ["09002b000005", "0180c2000015"],
    receive: (_, bytes) => heard.push(read(bytes)),
  });
  const wait = (time: number) => net.runFor(time) && heard.splice(0);
  const raw = (text: string) => socket.send("0180c2000015", Buffer.from(text, "hex")) ?? wait(100);
  const pdu = (type: number, before: string, after: string, tlvs: string) => {
    const length = 10 + (before.length + after.length) / 2;
    return `83${hex(length, 1)}0100${hex(type, 1)}010000${before}${hex(length + tlvs.length / 2, 2)}${after}${tlvs}`;
  };
  const hello = (signal = "00", { state = UP, hold = 300, circuit = 2 } = {}) => {
    const common = tlv(1, "03490001") + tlv(132, "0a000102") + (legacy ? "" : tlv(211, signal));
    const head = `02${N}${hex(hold, 2)}`;
    if (lan)
      return raw(
        pdu(16, head, `${hex(priority, 1)}${N}07`, common + tlv(6, state === UP ? x.port("eth1").link.mac : "")),
      );
    return raw(
      pdu(17, head, "01", common + tlv(240, `${hex(state, 1)}00000009${state === DOWN ? "" : X + hex(circuit, 4)}`)),
    );
  };
  const csnp = (entries = "", range = "00".repeat(8) + "ff".repeat(8)) =>
    raw(pdu(25, "", `${N}00${range}`, tlv(9, entries)));
  const lsp = (id: string, tlvs: string, sequence = 1) => {
    const make = (checksum: number) => pdu(20, "", `04b0${id}${hex(sequence, 4)}${hex(checksum, 2)}03`, tlvs);
    const bytes = Buffer.from(make(0), "hex").subarray(12);
    const [c0, c1] = bytes.reduce(([a, b], byte) => [(a + byte) % 255, (b + a + byte) % 255], [0, 0]);
    const high = ((bytes.length - 13) * c0 - c1 + 255) % 255 || 255;
    return raw(make((high << 8) | ((510 - c0 - high) % 255 || 255)));
  };
  const own = (sequence = 1) =>
    lsp(`${N}0000`, tlv(22, `${lan ? `${X}01` : `${X}00`}00000a00`) + tlv(135, "00000000200aff0002"), sequence);
  const crash = () => x.crash({ downFor: 10 }) ?? wait(50);
  if (start) {
    hello("00", { state: lan ? UP : INIT });
    own();
    wait(10_000);
  }
  return { net, x, wait, raw, hello, csnp, lsp, own, crash, neighbor: () => x.show("neighbors")[0] };
}

const ack = (seconds: number, to = X) => hex(RA, 1) + hex(seconds, 2) + to;
const hellos = (pdus) => pdus.filter(({ kind }) => kind === "hello");
const flags = (pdus) => [...new Set(hellos(pdus).map((hello) => hello.flags))];
const kinds = (pdus) => [...new Set(pdus.map(({ kind }) => kind))];
const ABSENT = `04b0${"ab".repeat(6)}0000000000011234`;

for (const lan of [false, true]) {
  const where = lan ? "on a LAN" : "on a point-to-point link";

  test(`${where}, RR keeps the adjacency, is answered with RA, CSNPs and LSPs, and renews the holding time once`, () => {
    const { x, hello, wait, neighbor } = scripted({ lan });
    const answer = hello("01", { state: DOWN, hold: 30 });
    expect([kinds(answer), answer[0].signal]).toEqual([["hello", "csnp", "lsp"], ack(30, N)]);
    wait(20_000);
    expect(hellos(hello("01", { state: DOWN, hold: 30 }))[0].signal).toBe(ack(10, N));
    expect(neighbor()).toMatchObject({ state: "up", helping: true });
    wait(10_000);
    expect([x.routes(), x.show("restart").helped[0].outcome]).toEqual([{}, "expired"]);
    expect(flags(hello("01", { state: DOWN }))).toContain(RA);
    expect(neighbor()).toMatchObject({ state: "initializing", helping: false });
  });

  test(`${where}, SA suppresses the adjacency, PR lengthens it once, and invalid flags do neither`, () => {
    const { x, hello, wait, neighbor } = scripted({ lan });
    hello("04");
    wait(2000);
    expect([
      x.routes(),
      x.show("database").flatMap(({ id, body }) => (id.startsWith("0000.0000.0001") ? body.neighbors : [])),
    ]).toEqual([{}, expect.not.arrayContaining([expect.objectContaining({ id: "0000.0000.0002.00" })])]);
    expect(flags(hello(`${hex(PR | SA, 1)}0384`))).toEqual([]);
    expect(hello("080384", { hold: 5 })[0].signal).toBe(`${hex(PA, 1)}0384${N}`);
    wait(100_000);
    expect(hellos(hello("080384"))[0].signal).toBe(`${hex(PA, 1)}0320${N}`);
    expect(x.routes()).toHaveProperty(["10.255.0.2/32"]);
    hello("00", { hold: 5 });
    expect(neighbor()).toMatchObject({ helping: false, deadIn: 5 });
  });

  test(`${where}, T1 repeats RR until both RA and a whole set of CSNPs have come, and T2 waits for what they list`, () => {
    const { x, hello, wait, csnp, crash, own, lsp } = scripted({ lan });
    expect(crash()).toMatchObject([lan ? { flags: RR, lanId: `${X}01` } : { flags: RR, state: INIT }]);
    hello(ack(50));
    expect(x.show("restart").remaining).toBeCloseTo(50, 0);
    csnp("", `${"80".repeat(8)}${"ff".repeat(8)}`);
    expect(flags(wait(1000))).toEqual([RR]);
    expect(flags(csnp(ABSENT))).toEqual([0]);
    expect(
      [
        ...own(),
        ...lsp(`${X}0000`, "", 50),
        ...lsp(`${X}0100`, "", 50),
        ...lsp(`${X}0005`, "", 50),
        ...csnp(),
        ...wait(7000),
      ].filter(({ id }) => id?.startsWith(X)),
    ).toEqual([]);
    expect(x.show("restart")).toMatchObject({ state: "restarting", waitingFor: "LSP abab.abab.abab.00-00" });
    expect(lsp(`${"ab".repeat(6)}0000`, "")).toEqual(
      expect.arrayContaining([
        expect.objectContaining({ id: `${X}0005`, lifetime: 0 }),
        expect.objectContaining({ id: `${X}0000`, overload: false }),
      ]),
    );
    expect(x.show("restart").state).toBe("idle");
  });

  test(`${where}, a starting router sends SA and the overload bit, then RR, until it is synchronized`, () => {
    const { hello, wait, csnp } = scripted({ lan, start: false });
    const first = hello("00", { state: lan ? UP : INIT });
    expect([flags(first), first.find(({ kind }) => kind !== "hello")]).toMatchObject([
      [SA],
      { id: `${X}0000`, overload: true },
    ]);
    expect(flags(wait(1000))).toEqual([RR | SA]);
    hello(ack(50));
    const last = [...csnp(), ...wait(300)];
    expect([flags(last), last.findLast(({ id }) => id === `${X}0000`).overload]).toEqual([[SA, 0], false]);
  });
}

test("T1 gives up, T2 ends the wait, and T3 sets the overload bit until T2 does", () => {
  const silent = scripted({ lan: true });
  silent.crash();
  silent.hello(ack(1, "cd".repeat(6))); // for another router
  expect(
    hellos(silent.wait(4000))
      .map((hello) => hello.flags)
      .slice(0, 4),
  ).toEqual([RR, RR, RR, 0]);
  for (const [remaining, outcome] of [
    [50, "unsynchronized"],
    [5, "expired"],
  ]) {
    const { x, hello, wait, csnp, crash } = scripted({ restart: { t2: 20 } });
    crash();
    hello(ack(remaining));
    csnp(ABSENT);
    expect(wait(10_000).some(({ overload }) => overload)).toBe(outcome === "expired");
    expect(wait(11_000).findLast(({ id }) => id === `${X}0000`).overload).toBe(false);
    expect(x.show("restart").last.outcome).toBe(outcome);
  }
});

test("an acknowledgment for our former circuit id leaves the adjacency initializing, and later is discarded", () => {
  const { x, hello, crash, neighbor, wait } = scripted();
  crash();
  hello(ack(50), { circuit: 77 });
  expect([neighbor().state, x.metric("drops_total", { reason: "three-way" })]).toEqual(["initializing", 0]);
  wait(5000);
  hello("00", { circuit: 77 });
  expect(x.metric("drops_total", { reason: "three-way" })).toBe(1);
});

test("a designated router in a planned restart is dropped when an LSP changes", () => {
  const { x, hello, wait } = scripted({ lan: true, priority: 127, restart: { "loop-avoidance": false } });
  hello("080384");
  x.daemon().instance.drain(true);
  wait(500);
  expect([x.show("neighbors"), x.show("restart").helped[0].outcome]).toEqual([[], "topology-changed"]);
});

test("a neighbor without the TLV is asked to wait only briefly, and is resumed; nothing is swept before its LSP is back", () => {
  const { x, wait, hello } = scripted({ legacy: true });
  x.restart({ downFor: 40_000 });
  expect(hellos(wait(5000))[0]).toMatchObject({ flags: PR, hold: 50 });
  expect(wait(40_000).slice(0, 2)).toMatchObject([{ flags: 0, state: UP, hold: 500 }, { kind: "csnp" }]);
  expect([x.show("restart").state, x.routes()]).toEqual(["restarting", { "10.255.0.2/32": "10.0.1.2" }]);
  expect(hello("", { state: DOWN })[0].state).toBe(INIT); // it has moved on
  wait(5000);
  expect(x.show("restart").last.outcome).toBe("adjacency-lost");
});

test("with resume off, such a neighbor is made to begin again", () => {
  const { crash, hello } = scripted({ legacy: true, restart: { resume: false } });
  expect(crash()).toMatchObject([{ flags: RR, state: INIT }]);
  expect(hello()[0]).toMatchObject({ flags: 0, state: DOWN });
});

test("unknown TLVs are flooded untouched, narrow metrics are routed, and malformed PDUs are counted", () => {
  const { x, lsp, csnp, raw, wait } = scripted();
  const body = tlv(2, `000a808080${X}00`) + tlv(128, "05808080c0000200ffffff00") + tlv(199, "c0ffee");
  lsp(`${N}0000`, body, 2);
  expect(
    csnp()
      .find(({ id }) => id === `${N}0000`)
      .bytes.toString("hex", 27),
  ).toBe(body);
  wait(2000);
  expect(x.show("routes")).toMatchObject([{ prefix: "192.0.2.0/24", cost: 15, installed: true }]);
  raw("831b0100140100");
  lsp(`${N}0000`, "8720", 3);
  expect(x.metric("drops_total", { reason: "malformed" })).toBe(2);
});

test("an LSP of ours is outbid, and once its sequence numbers run out it rests and begins again", () => {
  const { x, lsp, wait, hello } = scripted();
  const own = () => x.show("database").find(({ id }) => id === "0000.0000.0001.00-00");
  lsp(`${X}0000`, "", 0x70);
  expect(own().sequence).toBe("0x00000071");
  lsp(`${X}0000`, "", 0xffffffff);
  hello("00", { hold: 2000 });
  expect(own()).toMatchObject({ sequence: "0xffffffff", lifetime: 0 });
  wait(1_262_000);
  expect(own().sequence).toBe("0x00000001");
});
