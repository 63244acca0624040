import { closeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { socketFamily } from "../../lib/fib/netlink/route.ts";
import type { Namespace } from "../../lib/io/namespace.ts";
import { growReceiveBuffer, must, SOCK, sys } from "../../lib/io/syscalls.ts";
import { addressBytes, familyOf, parseAddress } from "../../lib/net/address.ts";

export interface Endpoint {
  readonly namespace: Namespace;
  readonly address: string;
}

export interface TrafficCount {
  readonly sent: number;
  readonly lost: number;
}

const PACKETS_PER_SECOND = 1000;
const LONGEST_RUN = 600;
/** After a pause of this process, the packets that it owes go out in bursts that the receiver's buffer holds. */
const LONGEST_BURST = 50;
const STRAGGLER_TIME = 200;

function openUdp({ namespace, address: text }: Endpoint): { fd: number; name: Buffer } {
  const address = parseAddress(text);
  const family = familyOf(address);
  const fd = namespace.enter(() => must("open a UDP socket", sys.socket(socketFamily(family), SOCK.datagram, 0)));
  const name = Buffer.alloc(28);
  name.writeUInt16LE(socketFamily(family));
  name.set(addressBytes(address), family === 4 ? 4 : 8);
  must(`bind to ${text}`, sys.bind(fd, name));
  must("name a UDP socket", sys.getsockname(fd, name));
  return { fd, name };
}

/** Numbered UDP packets from one namespace to another, a thousand a second, for ten minutes at most. */
export class Traffic {
  sent = 0;
  received = 0;
  /** The packets of the last tick may still be inside a software switch. */
  private sentBeforeLastTick = 0;
  private readonly arrived = new Uint8Array(PACKETS_PER_SECOND * LONGEST_RUN);
  private readonly sender: ReturnType<typeof openUdp>;
  private readonly receiver: ReturnType<typeof openUdp>;
  private readonly began = performance.now();
  private readonly ticker: NodeJS.Timeout;
  private readonly packet = Buffer.alloc(64);
  private result: Promise<TrafficCount> | undefined;

  constructor(
    from: Endpoint,
    to: Endpoint,
    private readonly perSecond: number = PACKETS_PER_SECOND,
  ) {
    this.sender = openUdp(from);
    this.receiver = openUdp(to);
    growReceiveBuffer(this.receiver.fd, 1 << 20);
    this.ticker = setInterval(() => this.tick(), 2000 / perSecond);
  }

  /** Whether the last this many packets that have had time to arrive all did. */
  flowing(count: number): boolean {
    const end = this.sentBeforeLastTick;
    return end >= count && !this.arrived.subarray(end - count, end).includes(0);
  }

  /** The numbers of the packets that have not arrived. Each number is about a millisecond. */
  missing(): number[] {
    return [...this.arrived.subarray(0, this.sent).keys()].filter((number) => !this.arrived[number]);
  }

  stop(): Promise<TrafficCount> {
    clearInterval(this.ticker);
    this.result ??= sleep(STRAGGLER_TIME).then(() => {
      this.collect();
      closeSync(this.sender.fd);
      closeSync(this.receiver.fd);
      return { sent: this.sent, lost: this.sent - this.received };
    });
    return this.result;
  }

  private tick(): void {
    const due = ((performance.now() - this.began) * this.perSecond) / 1000;
    this.sentBeforeLastTick = this.sent;
    // A packet that the kernel refuses for want of a route counts as sent and lost.
    for (const last = Math.min(due, this.sent + LONGEST_BURST, this.arrived.length); this.sent < last; this.sent++) {
      this.packet.writeUInt32BE(this.sent);
      sys.sendto(this.sender.fd, this.packet, 0, this.receiver.name);
    }
    this.collect();
  }

  private collect(): void {
    while (sys.recvfrom(this.receiver.fd, this.packet, 0) > 0) {
      const number = this.packet.readUInt32BE();
      if (this.arrived[number] === 0) this.received++;
      this.arrived[number] = 1;
    }
  }
}
