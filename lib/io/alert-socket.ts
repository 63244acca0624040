import { randomInt } from "node:crypto";
import { closeSync } from "node:fs";
import { ALERT_VALUE, encodeDatagram, fragmentsOf, UdpPort } from "../codec/rsvp/datagram.ts";
import { RSVP_PROTOCOL } from "../codec/rsvp/message.ts";
import type { Log } from "../daemon/log.ts";
import { messageOf } from "../daemon/text.ts";
import {
  type Address,
  addressBytes,
  type Family,
  familyOf,
  formatAddress,
  readAddress,
  unspecified,
} from "../net/address.ts";
import type { AlertSocket, AlertSocketOptions } from "../net/alert-socket.ts";
import type { Cancel } from "../time/clock.ts";
import { attachFilter, DROP } from "./bpf.ts";
import { takeIn } from "./intake.ts";
import { AF, growReceiveBuffer, intOption, must, SO, SOCK, SOL_SOCKET, SystemError, sys } from "./syscalls.ts";

const IP = { domain: AF.inet, level: 0, headerIncluded: 3, routerAlert: 5, loop: 34, join: 35 } as const;
const IPV6 = {
  domain: AF.inet6,
  level: 41,
  loop: 19,
  join: 20,
  routerAlert: 22,
  only: 26,
  isolateAlerts: 30,
  tellHopLimit: 51,
} as const;
const OPTIONS = { 4: IP, 6: IPV6 } as const;
const IPPROTO_RAW = 255;
/** Only routes without a gateway count, so no label route can take the packet. */
const MSG_DONTROUTE = 4;
const RECEIVE_BUFFER = 4 << 20;
const MOST_EARLY_PACKETS = 1000;

const received = Buffer.allocUnsafeSlow(65536);
const [peer, control] = [Buffer.alloc(28), Buffer.alloc(32)];

type SetOption = (level: number, option: number, value: number | Buffer) => void;

function openSocket(
  family: Family,
  type: number,
  protocol: number,
  setUp: (set: SetOption, fd: number) => void,
): number {
  const fd = must("open a socket for RSVP", sys.socket(OPTIONS[family].domain, type, protocol));
  const set: SetOption = (level, option, value) =>
    must(
      "set up a socket for RSVP",
      sys.setsockopt(fd, level, option, typeof value === "number" ? intOption(value) : value),
    );
  try {
    setUp(set, fd);
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** It sends whole datagrams, and receives those that pass through. In IPv4 it receives those for us too. */
const openIntercepting = (family: Family, setUp: (set: SetOption, fd: number) => void): number =>
  openSocket(family, SOCK.raw, family === 4 ? RSVP_PROTOCOL : IPPROTO_RAW, (set, fd) => {
    setUp(set, fd);
    if (family === 4) return set(IP.level, IP.routerAlert, 1);
    set(IPV6.level, IPV6.isolateAlerts, 1); // or it would take those of every network namespace
    set(IPV6.level, IPV6.routerAlert, ALERT_VALUE);
  });

/** Linux forwards a Router Alert packet unless some socket asks for it. These ask, and throw them away. */
export function holdRouterAlert(): () => void {
  const hold = (family: Family): number => openIntercepting(family, (_, fd) => attachFilter(fd, [DROP]));
  const sockets = [hold(4)];
  try {
    sockets.push(hold(6));
  } catch {
    // A kernel that has no such socket gives the daemon none either.
  }
  return () => {
    for (const fd of sockets) closeSync(fd);
  };
}

function socketAddressOf(address: Address, port: number, into: Buffer = Buffer.alloc(28)): Buffer {
  into.writeUInt16LE(OPTIONS[familyOf(address)].domain);
  into.writeUInt16BE(port, 2);
  if (typeof address === "number") into.writeUInt32BE(address, 4);
  else into.write(address, 8, "hex");
  return into;
}

export class LinuxAlertSocket implements AlertSocket {
  private readonly family: Family;
  private readonly sender: number;
  private readonly nextHop = Buffer.alloc(28);
  private readonly watched = new Map<number, Cancel>();
  /** A socket for each group, since Linux lets one socket join only a few. */
  private readonly memberships = new Map<Address, number>();

  constructor(
    private readonly options: AlertSocketOptions,
    private readonly log: Log,
  ) {
    const family = familyOf(options.address);
    this.family = family;
    this.sender = openIntercepting(family, (set, fd) => {
      this.bindToLink(set, fd);
      set(OPTIONS[family].level, OPTIONS[family].loop, 0);
      if (family === 4) set(IP.level, IP.headerIncluded, 1);
    });
    this.watch(this.sender, (payload) => payload);
    try {
      if (family === 6) this.openLocalIpv6();
    } catch (error) {
      this.close();
      throw error;
    }
    if (options.udp) this.tolerate(`listen on UDP port ${UdpPort.fromHosts}`, () => this.openUdp());
  }

  send(nextHop: Address, datagram: Buffer, mtu: number): void {
    if (this.watched.size === 0) return;
    const address = socketAddressOf(nextHop, 0, this.nextHop);
    for (const packet of datagram.length <= mtu ? [datagram] : fragmentsOf(datagram, mtu, randomInt(2 ** 32))) {
      const result = sys.sendto(this.sender, packet, MSG_DONTROUTE, address);
      if (result < 0) this.warn("send", new SystemError(`send on ${this.options.link.name}`, result).message);
    }
  }

  setGroups(groups: ReadonlySet<Address>): void {
    for (const [group, fd] of this.memberships) {
      if (groups.has(group)) continue;
      closeSync(fd);
      this.memberships.delete(group);
    }
    for (const group of groups)
      if (!this.memberships.has(group)) this.tolerate(`join ${formatAddress(group)}`, () => this.join(group));
  }

  close(): void {
    this.setGroups(new Set());
    for (const [fd, stopReading] of this.watched) {
      stopReading();
      closeSync(fd);
    }
    this.watched.clear();
  }

  private bindToLink(set: SetOption, fd: number): void {
    set(SOL_SOCKET, SO.bindToDevice, Buffer.from(`${this.options.link.name}\0`));
    // Until now, a raw socket took in the packets of every link.
    for (let count = 0; count < MOST_EARLY_PACKETS && sys.recvfrom(fd, received, 0) >= 0; count++);
    growReceiveBuffer(fd, RECEIVE_BUFFER);
  }

  /** The kernel keeps the header of these to itself, so it is put back. */
  private openLocalIpv6(): void {
    const fd = openSocket(6, SOCK.raw, RSVP_PROTOCOL, (set, socket) => {
      this.bindToLink(set, socket);
      set(IPV6.level, IPV6.tellHopLimit, 1);
    });
    // The one control message ends with an int.
    this.watch(fd, (payload) => this.withHeader(payload, control.readUInt8(Math.max(0, control.readUInt8(0) - 4))));
  }

  private openUdp(): void {
    const fd = openSocket(this.family, SOCK.datagram, 0, (set, socket) => {
      this.bindToLink(set, socket);
      set(SOL_SOCKET, SO.reuseAddress, 1);
      if (this.family === 6) set(IPV6.level, IPV6.only, 1);
      must("bind", sys.bind(socket, socketAddressOf(unspecified(this.family), UdpPort.fromHosts)));
    });
    this.watch(fd, (payload) => this.withHeader(payload, 0, UdpPort.fromHosts));
  }

  private join(group: Address): void {
    const { level, join } = OPTIONS[this.family];
    const anyAddress = Buffer.alloc(this.family === 4 ? 4 : 0);
    const request = Buffer.concat([addressBytes(group), anyAddress, intOption(this.options.link.index)]);
    this.memberships.set(
      group,
      openSocket(this.family, SOCK.datagram, 0, (set) => set(level, join, request)),
    );
  }

  private withHeader(payload: Buffer, ttl: number, udpPort?: number): Buffer {
    const source = readAddress(peer, this.family === 4 ? 4 : 8, this.family);
    return encodeDatagram({ source, destination: this.options.address, routerAlert: false, udpPort }, ttl, payload);
  }

  private watch(fd: number, asDatagram: (bytes: Buffer) => Buffer): void {
    const readOne = (): boolean => {
      const length = sys.recvmsg(fd, received, peer, control);
      if (length >= 0) this.options.receive(asDatagram(received.subarray(0, length)));
      return length >= 0;
    };
    this.watched.set(fd, takeIn(fd, readOne));
  }

  private tolerate(action: string, work: () => void): void {
    try {
      work();
    } catch (error) {
      this.warn(action, `RSVP on ${this.options.link.name} goes on, but cannot ${action}. ${messageOf(error)}`);
    }
  }

  private warn(topic: string, message: string): void {
    const { name } = this.options.link;
    this.log.warnSeldom(`${topic} ${name}`, { interface: name }, message);
  }
}
