import type { EventEmitter } from "node:events";
import { closeSync } from "node:fs";
import type { Log } from "../daemon/log.ts";
import { type Address, addressBytes, familyOf, formatAddress, isLinkLocal, parseAddress } from "../net/address.ts";
import type { IpSocket, IpSocketOptions } from "../net/ip-socket.ts";
import { attachFilter, DROP } from "./bpf.ts";
import { Intake } from "./intake.ts";
import { loadNative } from "./package.ts";
import { AF, intOption, must, SO, SOCK, SOL_SOCKET, sys } from "./syscalls.ts";

/**
 * raw-socket's native socket. Its JavaScript wrapper moves one packet for each turn of the event loop, and sends only
 * while nothing waits to be read, so a busy link would starve our Hellos.
 */
interface NativeSocket extends EventEmitter {
  send(data: Buffer, offset: number, length: number, address: string, sent: () => void): void;
  recv(into: Buffer, received: (buffer: Buffer, length: number, source: string) => void): void;
  setOption(level: number, option: number, value: Buffer, length: number): void;
  pause(receiving: boolean, sending: boolean): void;
  close(): void;
}

interface RawSocketModule {
  AddressFamily: { IPv4: number; IPv6: number };
  createSocket(options: { protocol: number; addressFamily: number; bufferSize: number }): { wrap: NativeSocket };
}

const IP = { level: 0, class: 1, ttl: 2, multicastTtl: 33, loop: 34, join: 35, leave: 36, discoverMtu: 10 } as const;
const IPV6 = {
  level: 41,
  class: 67,
  ttl: 16,
  multicastTtl: 18,
  loop: 19,
  join: 20,
  leave: 21,
  discoverMtu: 23,
} as const;
const IP_MULTICAST_IF = 32;
const INTERNETWORK_CONTROL = 0xc0;
const RECEIVE_BUFFER = 4 << 20;
const MOST_EARLY_PACKETS = 1000;

const received = Buffer.allocUnsafeSlow(65536);

/** A `sockaddr_in6` on a link. */
function socketAddress6(address: Address, ifindex: number): Buffer {
  const bytes = Buffer.alloc(28);
  bytes.writeUInt16LE(AF.inet6, 0);
  bytes.set(addressBytes(address), 8);
  bytes.writeUInt32LE(ifindex, 24);
  return bytes;
}

export class RawIpSocket implements IpSocket {
  private readonly socket: NativeSocket;
  private readonly ip: typeof IP | typeof IPV6;
  private readonly groups = new Set<Address>();
  private readonly intake = new Intake({
    readOne: () => this.readOne(),
    listen: (isListening) => this.socket.pause(!isListening, true),
  });
  private reading: NodeJS.Immediate | undefined;
  /** Linux would pick any of a link's link-local addresses to send from, and raw-socket cannot bind. */
  private sender: number | undefined;
  private ttl = 0;
  private closed = false;

  constructor(
    private readonly options: IpSocketOptions,
    private readonly log: Log,
  ) {
    const raw = loadNative<RawSocketModule>("raw-socket");
    this.ip = familyOf(options.source) === 4 ? IP : IPV6;
    const addressFamily = this.ip === IP ? raw.AddressFamily.IPv4 : raw.AddressFamily.IPv6;
    this.socket = raw.createSocket({ protocol: options.protocol, addressFamily, bufferSize: 1 }).wrap;
    // An exception cannot cross raw-socket's callbacks, so packets are handled outside them.
    this.socket.removeAllListeners("recvReady").on("recvReady", () => {
      this.reading ??= setImmediate(() => {
        this.reading = undefined;
        this.intake.read();
      });
    });
    this.socket.removeAllListeners("error").on("error", (error: Error) => this.complain("poll", error));
    try {
      this.configure();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  send(destination: Address, payload: Buffer, ttl: number): void {
    if (this.closed) return;
    try {
      if (ttl !== this.ttl) this.setForSending(this.ip.level, this.ip.ttl, intOption(ttl));
      this.ttl = ttl;
      if (this.sender === undefined) this.socket.send(payload, 0, payload.length, formatAddress(destination), () => {});
      else must("send", sys.sendto(this.sender, payload, 0, socketAddress6(destination, this.options.link.index)));
    } catch (error) {
      this.complain("send", error as Error);
    }
  }

  setMembership(group: Address, joined: boolean): void {
    if (this.closed || this.groups.has(group) === joined) return;
    const anyAddress = Buffer.alloc(this.ip === IP ? 4 : 0);
    const request = Buffer.concat([addressBytes(group), anyAddress, intOption(this.options.link.index)]);
    try {
      this.set(this.ip.level, joined ? this.ip.join : this.ip.leave, request);
      if (joined) this.groups.add(group);
      else this.groups.delete(group);
    } catch (error) {
      this.complain(`${joined ? "join" : "leave"} ${formatAddress(group)}`, error as Error);
    }
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    clearImmediate(this.reading);
    this.intake.close();
    if (this.sender !== undefined) closeSync(this.sender);
    this.socket.close();
  }

  private configure(): void {
    const { link, source } = this.options;
    const { level } = this.ip;
    this.set(SOL_SOCKET, SO.bindToDevice, Buffer.from(`${link.name}\0`));
    this.discardEarlyPackets();
    if (isLinkLocal(source)) this.openSender();
    this.setForSending(level, this.ip.class, intOption(INTERNETWORK_CONTROL));
    this.setForSending(level, this.ip.multicastTtl, intOption(1));
    this.setForSending(level, this.ip.loop, intOption(0));
    this.setForSending(level, this.ip.discoverMtu, intOption(0));
    if (this.ip === IP) {
      this.set(level, IP_MULTICAST_IF, Buffer.concat([Buffer.alloc(4), addressBytes(source), intOption(link.index)]));
    }
    try {
      this.set(SOL_SOCKET, SO.forceReceiveBuffer, intOption(RECEIVE_BUFFER));
    } catch {
      this.set(SOL_SOCKET, SO.receiveBuffer, intOption(RECEIVE_BUFFER)); // a user namespace may not pass rmem_max
    }
  }

  /** Until it was bound, the socket took in every link's packets. One Hello from another link would make a neighbor here. */
  private discardEarlyPackets(): void {
    try {
      for (let count = 0; count < MOST_EARLY_PACKETS; count++) this.socket.recv(received, () => {});
    } catch {
      // Nothing more to read.
    }
  }

  private openSender(): void {
    const { link, source, protocol } = this.options;
    this.sender = must("open a raw socket", sys.socket(AF.inet6, SOCK.raw, protocol));
    attachFilter(this.sender, [DROP]);
    must(`send from ${formatAddress(source)}`, sys.bind(this.sender, socketAddress6(source, link.index)));
  }

  private readOne(): boolean {
    let length = 0;
    let source = "";
    try {
      this.socket.recv(received, (_, bytes, from) => {
        length = bytes;
        source = from;
      });
    } catch {
      return false; // nothing more to read
    }
    if (this.ip === IP) this.deliverIpv4(length);
    else
      this.options.receive({
        source: parseAddress(source),
        destination: undefined,
        payload: received.subarray(0, length),
      });
    return true;
  }

  private deliverIpv4(length: number): void {
    this.options.receive({
      source: received.readUInt32BE(12),
      destination: received.readUInt32BE(16),
      payload: received.subarray((received.readUInt8(0) & 15) * 4, length),
    });
  }

  private set(level: number, option: number, value: Buffer): void {
    this.socket.setOption(level, option, value, value.length);
  }

  private setForSending(level: number, option: number, value: Buffer): void {
    if (this.sender === undefined) this.set(level, option, value);
    else must("set a socket option", sys.setsockopt(this.sender, level, option, value));
  }

  private complain(action: string, error: Error): void {
    const { name } = this.options.link;
    this.log.warnSeldom(`socket ${name}`, { interface: name }, `Cannot ${action} on ${name}: ${error.message}`);
  }
}
