/** A neighbor that does only what a test tells it to. Its bytes come from the RFCs' diagrams, and not from our codec. */
import { openVirtualAlertSocket } from "../../lib/sim/alert-socket.ts";
import type { SimulatedRouter } from "./simulate.ts";

export const TYPE = {
  path: 1,
  resv: 2,
  pathErr: 3,
  resvErr: 4,
  pathTear: 5,
  resvTear: 6,
  resvConf: 7,
  bundle: 12,
  ack: 13,
  srefresh: 15,
  hello: 20,
  challenge: 25,
  response: 26,
  recoveryPath: 30,
};

export const ip = (text: string) => text.split(".").reduce((sum, part) => sum * 256 + Number(part), 0);

export const bytesOf = (words: number[]) =>
  Buffer.from(words.map((word) => word.toString(16).padStart(8, "0")).join(""), "hex");
export const wordsOf = (bytes: Buffer) =>
  Array.from({ length: bytes.length / 4 }, (_, index) => bytes.readUInt32BE(index * 4));

/** An object is its class, its C-Type and its 32-bit words. */
export const messageWords = (type: number, objects: number[][], flags = 0) => {
  const body = objects.flatMap(([classNum, cType, ...words]) => [
    (words.length + 1) * 0x40000 + classNum * 256 + cType,
    ...words,
  ]);
  return [(0x10 + flags) * 2 ** 24 + type * 0x10000, 0xff000000 + 8 + body.length * 4, ...body];
};

export const strict = (...hops: string[]) =>
  hops.flatMap((hop) => [0x01080000 + (ip(hop) >>> 16), (ip(hop) & 0xffff) * 0x10000 + 0x2000]);

/** 10 Mbit/s is 1,250,000 bytes a second, or 0x49989680 as a float. */
const bucket = (service: number) => [
  7,
  service * 2 ** 24 + 6,
  0x7f000005,
  0x49989680,
  0x447a0000,
  0x49989680,
  20,
  1500,
];

/** The objects of one LSP from 10.255.0.1 to 10.255.0.3. */
export const lsp = (tunnelId = 1) => {
  const [session, sender] = [
    [1, 7, ip("10.255.0.3"), tunnelId, ip("10.255.0.1")],
    [ip("10.255.0.1"), 9],
  ];
  const start = (hop: string) => [session, [3, 1, ip(hop), 77], [5, 1, 30_000]];
  return {
    path: (hop: string, route: number[]) => [
      ...start(hop),
      [20, 1, ...route],
      [19, 1, 0x0800],
      [207, 7, 0x07070001, 0x74000000],
      [11, 7, ...sender],
      [12, 2, ...bucket(1)],
    ],
    resv: (hop: string, label: number, style = 0x0a) => [
      ...start(hop),
      [8, 1, style],
      [9, 2, ...bucket(5)],
      [10, 7, ...sender],
      [16, 1, label],
    ],
  };
};

export const GROUP = "239.1.1.1";

/** `get` gives the words of a class's first object. */
export function parseMessage(bytes: Buffer) {
  const [first, , ...body] = wordsOf(bytes);
  const objects = [];
  while (body.length > 0) {
    const [head, ...words] = body.splice(0, body[0] >>> 18);
    objects.push([(head >> 8) & 255, head & 255, ...words]);
  }
  const get = (classNum: number) => objects.find(([own]) => own === classNum)?.slice(2);
  return { type: (first >> 16) & 255, objects, get, bytes };
}

export const errorsIn = (messages) => messages.map(({ get }) => [(get(6).at(-1) >> 16) & 255, get(6).at(-1) & 0xffff]);

export const replaced = (objects, object) => objects.map((own) => (own[0] === object[0] ? object : own));

export class Script {
  /** What its Hellos say. With `instance` at 0 it sends none and answers none. */
  instance = 0x1000;
  restart: number[] | undefined = [30_000, 0];
  capability: number | undefined = 4;
  flags = 0;
  byNodeId = true;
  theirInstance = 0;
  ttl = 255;
  inUdp = false;
  /** Changes each message on its way out. */
  seal = (message: Buffer) => message;
  private inbox = [];
  private readonly socket;
  readonly address: number;

  constructor(
    private readonly router: SimulatedRouter,
    private readonly peer: SimulatedRouter,
  ) {
    const { machine, net } = router;
    const { link } = machine.ports[1];
    this.address = link.addresses[0].address;
    const process = { alive: true, openIpSocket: (options) => machine.openIpSocket(options) };
    this.socket = openVirtualAlertSocket(process, machine, {
      link,
      address: this.address,
      udp: false,
      receive: (bytes) => this.receive(bytes),
    });
    this.socket.setGroups(new Set([ip(GROUP)]));
    const tick = () => {
      this.hello();
      net.clock.after(1000, tick);
    };
    net.clock.after(500, tick);
  }

  sendBytes(message: Buffer, source = this.address, destination = this.peerAddress) {
    const sealed = this.seal(message);
    const payload = this.inUdp
      ? Buffer.concat([bytesOf([1699 * 0x10000 + 1698, (8 + sealed.length) * 0x10000]), sealed])
      : sealed;
    const protocol = this.inUdp ? 17 : 46;
    const header = bytesOf([
      0x45000000 + 20 + payload.length,
      0,
      this.ttl * 2 ** 24 + protocol * 0x10000,
      source,
      destination,
    ]);
    this.socket.send(this.peerAddress, Buffer.concat([header, payload]), 1500);
  }

  sendWords(words: number[]) {
    this.sendBytes(bytesOf(words));
    this.router.net.runFor(100);
  }

  send(type: number, objects: number[][]) {
    this.sendWords(messageWords(type, objects, this.flags));
  }

  hello(cType = 1) {
    if (this.instance === 0) return;
    const optional = [
      this.restart && [131, 1, ...this.restart],
      this.capability !== undefined && [134, 1, this.capability],
    ];
    const words = messageWords(
      TYPE.hello,
      [[22, cType, this.instance, this.theirInstance], ...optional.filter(Boolean)],
      this.flags,
    );
    this.sendBytes(bytesOf(words), ...(this.byNodeId ? [ip(this.router.id), ip(this.peer.id)] : []));
  }

  /** Comes back as a new process. */
  comeBack(recoveryTime: number, capability?: number) {
    Object.assign(this, {
      instance: this.router.net.now >>> 0,
      theirInstance: 0,
      restart: [30_000, recoveryTime],
      capability,
      inbox: [],
    });
    this.hello();
    this.router.net.runFor(100);
  }

  /** Removes and gives the messages of a type. */
  take(type: number) {
    const taken = this.inbox.filter((message) => message.type === type);
    this.inbox = this.inbox.filter((message) => message.type !== type);
    return taken;
  }

  takeAfter(time: number, type: number) {
    this.router.net.runFor(time);
    return this.take(type);
  }

  private get peerAddress(): number {
    return this.peer.port(this.router.machine.ports[1].link.name).link.addresses[0].address;
  }

  private receive(datagram: Buffer) {
    const headerWords = datagram[0] & 15;
    const udpPort = datagram[9] === 17 ? datagram.readUInt16BE(headerWords * 4 + 2) : undefined;
    const message = parseMessage(Buffer.from(datagram.subarray(headerWords * 4 + (udpPort ? 8 : 0))));
    const { type, objects, get } = message;
    const [source, destination] = [datagram.readUInt32BE(12), datagram.readUInt32BE(16)];
    this.inbox.push({
      ...message,
      udpPort,
      source,
      destination,
      ttl: datagram[8],
      routerAlert: headerWords === 6,
      at: this.router.net.now,
    });
    if (type !== TYPE.hello || (destination !== this.address) !== this.byNodeId) return;
    this.theirInstance = get(22)[0];
    if (objects.find(([classNum]) => classNum === 22)[1] === 1) this.hello(2);
  }
}
