/** The switch's ways in and out: a packet socket for the wire, and a TUN device for the kernel. */

import { constants, openSync } from "node:fs";
import type { NextHop } from "../../lib/fib/next-hops.ts";
import { attachFilter, DROP } from "../../lib/io/bpf.ts";
import { AF, growReceiveBuffer, must, SOCK, socketAddress, sys } from "../../lib/io/syscalls.ts";
import { setSysctl } from "../../lib/io/sysctl.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import type { Link, Links } from "../../lib/net/link.ts";
import { type DropReason, ENTRY_LENGTH, type Forwarder, type Outlets } from "./forwarder.ts";
import type { Neighbors } from "./neighbors.ts";

const EtherType = { ipv4: 0x0800, mpls: 0x8847 } as const;
const Ioctl = { setFlags: 0x8914, setMtu: 0x8922, getIndex: 0x8933, setQueue: 0x8943, attachTun: 0x400454ca } as const;
const TUN_WITHOUT_HEADER = 0x1001;
const UP = 1;
const FOR_THIS_HOST = 0;
const ICMP = 1;
/** Queues that ride out a pause of this process. */
const RECEIVE_BUFFER = 16 << 20;
const TUN_QUEUE = 10_000;
const PACKETS_PER_TURN = 256;
const ICMP_PER_SECOND = 100;

function interfaceRequest(name: string, value: number): Buffer {
  const request = Buffer.alloc(40);
  request.write(name);
  request.writeInt32LE(value, 16);
  return request;
}

function openTun(): number {
  try {
    return openSync("/dev/net/tun", constants.O_RDWR | constants.O_NONBLOCK);
  } catch (error) {
    const cure = 'Run as root after "modprobe tun", or in Docker add --device /dev/net/tun.';
    throw new Error(`The software switch cannot open /dev/net/tun (${(error as NodeJS.ErrnoException).code}). ${cure}`);
  }
}

export class Ports implements Outlets {
  /** The links that labelled packets may come in by. */
  readonly accepted = new Set<number>();
  readonly tunName: string;
  readonly tunIndex: number;
  private readonly tun = openTun();
  private readonly wire = must("open a packet socket", sys.socket(AF.packet, SOCK.datagram, 0));
  private readonly icmp = must("open an ICMP socket", sys.socket(AF.inet, SOCK.raw, ICMP));
  private readonly buffer = Buffer.allocUnsafeSlow(65536 + ENTRY_LENGTH);
  private readonly origin = Buffer.alloc(20);
  private readonly target = Buffer.alloc(20);
  private byIndex = new Map<number, Link>();
  private icmpBudget = { second: 0, left: 0 };

  constructor(
    links: Links,
    private readonly neighbors: Neighbors,
  ) {
    const request = interfaceRequest("hitless%d", TUN_WITHOUT_HEADER);
    must("create a TUN device", sys.ioctl(this.tun, Ioctl.attachTun, request));
    this.tunName = request.toString("latin1", 0, request.indexOf(0));
    // These only spare the kernel some work and noise, so a read-only /proc/sys does no harm.
    setSysctl(`net/ipv4/conf/${this.tunName}/rp_filter`, 0);
    setSysctl(`net/ipv6/conf/${this.tunName}/disable_ipv6`, 1);
    this.configureTun(Ioctl.setQueue, TUN_QUEUE);
    must(`bring ${this.tunName} up`, this.configureTun(Ioctl.setFlags, UP));
    must(`find ${this.tunName}`, sys.ioctl(this.icmp, Ioctl.getIndex, request));
    this.tunIndex = request.readInt32LE(16);

    attachFilter(this.icmp, [DROP]);
    growReceiveBuffer(this.wire, RECEIVE_BUFFER);
    this.target.writeUInt16LE(AF.packet);
    this.target.writeUInt16BE(EtherType.mpls, 2);
    must("listen for labelled packets", sys.bind(this.wire, this.target));
    const index = (): void => {
      this.byIndex = new Map([...links.all()].map((link) => [link.index, link]));
    };
    links.onChange(index);
    index();
  }

  serve(forwarder: Forwarder): void {
    const { buffer, origin } = this;
    const afterLabel = buffer.subarray(ENTRY_LENGTH);
    sys.watch(this.wire, () => {
      for (let count = 0; count < PACKETS_PER_TURN; count++) {
        const length = sys.recvfrom(this.wire, buffer, 0, origin);
        if (length < 0) return;
        if (origin[10] !== FOR_THIS_HOST) continue;
        if (this.accepted.has(origin.readInt32LE(4))) forwarder.switchLabelled(buffer, length);
        else forwarder.drops.add("not-accepted");
      }
    });
    sys.watch(this.tun, () => {
      for (let count = 0; count < PACKETS_PER_TURN; count++) {
        const length = sys.read(this.tun, afterLabel);
        if (length < 0) return;
        forwarder.impose(buffer, ENTRY_LENGTH + length);
      }
    });
  }

  linkAt(ifindex: number): Link | undefined {
    return this.byIndex.get(ifindex);
  }

  /** The kernel then fragments what it routes to us, and picks TCP's segment size, with room for the label. */
  setTunMtu(mtu: number): void {
    if (this.linkAt(this.tunIndex)?.mtu !== mtu) this.configureTun(Ioctl.setMtu, mtu);
  }

  mtuOf(ifindex: number): number | undefined {
    const link = this.byIndex.get(ifindex);
    return link?.up ? link.mtu : undefined;
  }

  transmit(hop: NextHop, packet: Buffer, labelled: boolean): DropReason | undefined {
    const { target } = this;
    const mac = this.neighbors.macOf(hop);
    if (!mac && this.linkAt(hop.ifindex)?.mac) {
      this.neighbors.want(hop);
      return "unresolved";
    }
    target.writeUInt16BE(labelled ? EtherType.mpls : EtherType.ipv4, 2);
    target.writeInt32LE(hop.ifindex, 4);
    target[11] = mac?.length ?? 0;
    if (mac) target.set(mac, 12);
    return sys.sendto(this.wire, packet, 0, target) < 0 ? "congested" : undefined;
  }

  route(packet: Buffer): DropReason | undefined {
    return sys.write(this.tun, packet) < 0 ? "congested" : undefined;
  }

  sendIcmp(destination: Ipv4, message: Buffer): void {
    const second = Math.floor(performance.now() / 1000);
    if (second !== this.icmpBudget.second) this.icmpBudget = { second, left: ICMP_PER_SECOND };
    if (this.icmpBudget.left-- > 0) sys.sendto(this.icmp, message, 0, socketAddress(destination, 0));
  }

  private configureTun(command: number, value: number): number {
    return sys.ioctl(this.icmp, command, interfaceRequest(this.tunName, value));
  }
}
