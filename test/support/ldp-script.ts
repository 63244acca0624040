/** An LDP neighbor that a test speaks for. Its bytes are written and read from the RFCs' diagrams, without our codec. */
import { parseIpv4 } from "../../lib/net/address.ts";
import { VirtualProcess } from "../../lib/sim/process.ts";
import { virtualTransport } from "../../lib/sim/transport.ts";
import type { SimulatedRouter } from "./simulate.ts";

const bytes = (...parts: (Buffer | number[])[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const u16 = (value: number) => [value >> 8, value & 255];
export const u32 = (value: number) => [...u16(value >>> 16), ...u16(value & 0xffff)];
const quad = (address: string) => address.split(".").map(Number);

/** A TLV, and with an id as its first four bytes, a message. */
export const tlv = (type: number, ...value: (Buffer | number[])[]) =>
  bytes(u16(type), u16(bytes(...value).length), ...value);

export const pdu = (id: string, ...messages: Buffer[]) => tlv(1, quad(id), [0, 0], ...messages);

export function fec(prefix: string) {
  if (prefix === "*") return tlv(0x100, [1]);
  if (prefix === "typed") return tlv(0x100, [5, 2, 2, 0, 1]);
  const [address, length] = prefix.split("/");
  return tlv(0x100, [2, 0, 1, Number(length)], quad(address).slice(0, Math.ceil(Number(length) / 8)));
}

export const label = (value: number) => tlv(0x200, u32(value));
export const requestId = (id: number) => tlv(0x600, u32(id));
export const hopCount = (count: number) => tlv(0x103, [count]);
export const pathVector = (...ids: string[]) => tlv(0x104, ...ids.map(quad));
export const status = (code: number, id = 0, type = 0) => tlv(0x300, u32(code), u32(id), u16(type));

const TYPES = {
  notification: 0x001,
  init: 0x200,
  keepalive: 0x201,
  capability: 0x202,
  address: 0x300,
  "address-withdraw": 0x301,
  mapping: 0x400,
  request: 0x401,
  withdraw: 0x402,
  release: 0x403,
  abort: 0x404,
};

function* items(buffer: Buffer) {
  for (let offset = 0; offset < buffer.length; offset += 4 + buffer.readUInt16BE(offset + 2)) {
    yield [
      buffer.readUInt16BE(offset),
      buffer.subarray(offset + 4, offset + 4 + buffer.readUInt16BE(offset + 2)),
    ] as const;
  }
}

const quads = (value: Buffer) =>
  Array.from({ length: value.length / 4 }, (_, at) => value.subarray(at * 4, at * 4 + 4).join("."));

const FIELDS: Record<number, (value: Buffer) => object> = {
  256: (value) => ({
    fec: { 1: "*", 5: "typed" }[value[0]] ?? `${Buffer.concat([value.subarray(4)], 4).join(".")}/${value[3]}`,
  }),
  257: (value) => ({ addresses: quads(value.subarray(2)) }),
  259: (value) => ({ hopCount: value[0] }),
  260: (value) => ({ pathVector: quads(value) }),
  512: (value) => ({ label: value.readUInt32BE() }),
  768: (value) => ({ code: value.readUInt32BE() & 0x3fffffff, fatal: value[0] >= 0x80, about: value.readUInt32BE(4) }),
  1280: (value) => ({ keepaliveTime: value.readUInt16BE(2), onDemand: value[4] >= 0x80 }),
  1536: (value) => ({ requestId: value.readUInt32BE() }),
  34051: (value) => ({
    ftFlags: value.readUInt16BE(),
    reconnect: value.readUInt32BE(4),
    recovery: value.readUInt32BE(8),
  }),
};

export interface InitOptions {
  onDemand?: boolean;
  /** In seconds. Without `reconnect` there is no FT Session TLV. */
  reconnect?: number;
  recovery?: number;
  keepaliveTime?: number;
  maxPdu?: number;
  receiver?: string;
  capabilities?: boolean;
  extra?: Buffer[];
}

export class ScriptedPeer {
  /** What the last session brought, but for KeepAlives. */
  heard = [];
  longestPdu = 0;
  closed = true;
  silent = false;
  configurationSequence = 1;
  connection;
  private lastId = 100;
  private process: VirtualProcess;
  private incoming = [];

  constructor(
    readonly router: SimulatedRouter,
    readonly other: SimulatedRouter,
    public options: InitOptions = {},
  ) {}

  /** Sends Hellos, and opens or accepts the connection. */
  connect({ reads = true } = {}) {
    const { net, machine, id, layout } = this.router;
    this.process?.kill();
    this.process = new VirtualProcess(machine, net.clock, net.random, () => {});
    const transport = virtualTransport(this.process, machine, net.clock);
    const end = layout.ends.find(({ link }) => this.other.layout.ends.some((far) => far.link === link));
    const multicast = { link: this.router.port(end.name).link, group: 0xe0000002 };
    const socket = transport.openUdp({ port: 646, source: parseIpv4(end.address), multicast, receive: () => {} });
    const tick = () => {
      const optional = [tlv(0x401, quad(id)), tlv(0x402, u32(this.configurationSequence))];
      socket.send(multicast.group, pdu(id, tlv(0x100, u32(1), tlv(0x400, u16(4), u16(0)), ...optional)));
      if (this.heard.length > 0 && !this.closed && !this.silent) this.send("keepalive");
      this.process.clock.after(1000, tick);
    };
    Object.assign(this, { heard: [], incoming: [], closed: true });
    transport.listen(646, (connection) => this.incoming.push(connection));
    net.runUntil(() => this.other.daemon().process?.alive).runFor(1);
    tick();
    const [local, remote] = [parseIpv4(id), parseIpv4(this.other.id)];
    if (local < remote) net.runUntil(() => this.incoming.length > 0);
    this.connection = this.incoming.at(-1) ?? transport.connect({ local, remote, port: 646, key: undefined });
    this.closed = false;
    if (reads) this.read();
    net.runFor(10);
    return this;
  }

  read() {
    let pending = Buffer.alloc(0);
    const data = (chunk: Buffer) => {
      for (pending = bytes(pending, chunk); pending.length >= 4 && pending.length >= 4 + pending.readUInt16BE(2); ) {
        const length = 4 + pending.readUInt16BE(2);
        this.longestPdu = Math.max(this.longestPdu, length);
        for (const [number, body] of items(pending.subarray(10, length))) {
          const type = Object.keys(TYPES).find((name) => TYPES[name] === number);
          const fields = [...items(body.subarray(4))].map(
            ([kind, value]) => FIELDS[kind]?.(value) ?? { [kind]: value.toString("hex") },
          );
          if (type !== "keepalive") this.heard.push(Object.assign({ type, id: body.readUInt32BE() }, ...fields));
        }
        pending = pending.subarray(length);
      }
    };
    this.connection.start({ connected() {}, drained() {}, data, closed: () => Object.assign(this, { closed: true }) });
  }

  init(options: InitOptions = {}) {
    const all = { ...this.options, ...options };
    const { onDemand, reconnect, recovery = 0, keepaliveTime = 30, maxPdu = 0, capabilities = true, extra = [] } = all;
    const common = [
      u16(1),
      u16(keepaliveTime),
      [onDemand ? 0x80 : 0, 0],
      u16(maxPdu),
      quad(all.receiver ?? this.other.id),
      [0, 0],
    ];
    const tolerance =
      reconnect === undefined ? [] : [tlv(0x8503, [0, 1, 0, 0], u32(reconnect * 1000), u32(recovery * 1000))];
    return this.say(
      "init",
      tlv(0x500, ...common),
      ...tolerance,
      ...(capabilities ? [tlv(0x850b, [0x80]), tlv(0x8603, [0x80])] : []),
      ...extra,
    );
  }

  /** Brings a session up, as far as its Address message. */
  open(options: InitOptions = {}, how = {}) {
    this.connect(how).init(options);
    this.send("keepalive");
    this.say("address", tlv(0x101, [0, 1], ...this.router.layout.ends.map(({ address }) => quad(address))));
    return this;
  }

  /** Gives the message's id. */
  send(type: keyof typeof TYPES | number, ...tlvs: Buffer[]) {
    this.connection.write(pdu(this.router.id, tlv(TYPES[type] ?? type, u32(++this.lastId), ...tlvs)));
    return this.lastId;
  }

  /** Sends, and gives the other side time to answer. */
  say(type: keyof typeof TYPES | number, ...tlvs: Buffer[]) {
    const id = this.send(type, ...tlvs);
    this.router.net.runFor(10);
    return id;
  }

  map(prefix: string, value: number, ...tlvs: Buffer[]) {
    return this.say("mapping", fec(prefix), label(value), ...tlvs);
  }

  request(prefix: string, suggested?: number, ...tlvs: Buffer[]) {
    return this.say("request", fec(prefix), ...(suggested === undefined ? [] : [label(suggested)]), ...tlvs);
  }

  /** Answers a request, by default the latest for the prefix. */
  answer(prefix: string, value: number, request = this.got("request", prefix).at(-1), ...tlvs: Buffer[]) {
    return this.map(prefix, value, requestId(request.id), ...tlvs);
  }

  /** Answers every request that has come, but those for that prefix, with an implicit null. */
  answerOthers(prefix?: string) {
    for (const request of this.got("request").filter(({ fec }) => fec !== prefix)) this.answer(request.fec, 3, request);
    return this;
  }

  endOfLib() {
    return this.say("notification", status(0x2f), fec("typed"));
  }

  /** As a process that is killed: the Hellos stop, and the connection closes with no Notification. */
  die() {
    this.process.kill();
    this.router.net.runFor(10);
  }

  got(type: keyof typeof TYPES, prefix?: string) {
    return this.heard.filter((message) => message.type === type && (prefix ?? message.fec) === message.fec);
  }

  notified(code: number) {
    return this.got("notification").filter((message) => message.code === code);
  }
}
