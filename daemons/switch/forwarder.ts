/** Push, swap and pop (RFC 3032). It does no I/O but through its outlets. */
import { Tally } from "../../lib/daemon/metric.ts";
import { EXPLICIT_NULL, type Label, POP_AND_ROUTE } from "../../lib/fib/mpls.ts";
import type { NextHop, NextHops } from "../../lib/fib/next-hops.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import {
  destinationOf,
  flowHash,
  fragments,
  IcmpError,
  icmpError,
  ipv4Within,
  mayFragment,
  setTtl,
  sourceOf,
  ttlOf,
} from "./ipv4.ts";

export const ENTRY_LENGTH = 4;
const BOTTOM = 0x100;
const CLASS_AND_BOTTOM = 0xf00;
const TTL = 0xff;

export type DropReason =
  | "malformed"
  | "not-accepted"
  | "unknown-label"
  | "no-route"
  | "ttl-expired"
  | "too-big"
  | "link-down"
  | "unresolved"
  | "congested";

export interface Outlets {
  /** Nothing for a link that is down. */
  mtuOf(ifindex: number): number | undefined;
  transmit(hop: NextHop, packet: Buffer, labelled: boolean): DropReason | undefined;
  /** Hands an IP packet to the kernel, which delivers or routes it. */
  route(packet: Buffer): DropReason | undefined;
  sendIcmp(destination: Ipv4, message: Buffer): void;
}

export interface Lookups {
  incoming(label: Label): NextHops | undefined;
  ingress(destination: Ipv4): NextHops | undefined;
}

/** Where the label stack ends, or the packet if the stack does not. */
function endOfStack(bytes: Buffer, start: number, end: number): number {
  for (let offset = start; offset + ENTRY_LENGTH <= end; offset += ENTRY_LENGTH) {
    if (bytes.readUInt32BE(offset) & BOTTOM) return offset + ENTRY_LENGTH;
  }
  return end;
}

export class Forwarder {
  forwarded = 0;
  readonly drops = new Tally<DropReason>();

  constructor(
    private readonly tables: Lookups,
    private readonly outlets: Outlets,
    /** Differs between routers, so that they do not all split flows alike. */
    private readonly salt: number,
  ) {}

  /** A labelled packet, in the first `length` bytes. They are changed in place. */
  switchLabelled(bytes: Buffer, length: number): void {
    this.account(this.switchOnTop(bytes, length));
  }

  /** An IP packet that the kernel routed to us. It ends at `end`, and begins after room for one label. */
  impose(bytes: Buffer, end: number): void {
    this.account(this.push(bytes, end));
  }

  private account(drop: DropReason | undefined): void {
    if (drop) this.drops.add(drop);
    else this.forwarded++;
  }

  private push(bytes: Buffer, end: number): DropReason | undefined {
    const packet = ipv4Within(bytes, ENTRY_LENGTH, end);
    if (!packet) return "malformed";
    const hops = this.tables.ingress(destinationOf(packet));
    if (!hops) return "no-route";
    const hop = this.choose(hops, bytes, ENTRY_LENGTH, end);
    if (!hop) return "link-down";
    if (hop.label === undefined) return this.send(hop, packet, false);
    // §2.4.3. The kernel has already taken one from the TTL of a packet that it forwards.
    bytes.writeUInt32BE(hop.label * 4096 + BOTTOM + ttlOf(packet), 0);
    return this.send(hop, bytes.subarray(0, end), true);
  }

  private switchOnTop(bytes: Buffer, end: number): DropReason | undefined {
    for (let start = 0, ttl = TTL; start + ENTRY_LENGTH <= end; start += ENTRY_LENGTH) {
      const entry = bytes.readUInt32BE(start);
      const label = entry >>> 12;
      const hops = label === EXPLICIT_NULL ? POP_AND_ROUTE : this.tables.incoming(label);
      if (!hops) return "unknown-label";
      ttl = Math.min(ttl, entry & TTL);
      if (hops !== POP_AND_ROUTE) return this.forward(hops, bytes, start, end, ttl - 1);
      if (!(entry & BOTTOM)) continue;
      const packet = ipv4Within(bytes, start + ENTRY_LENGTH, end);
      if (!packet) break;
      setTtl(packet, Math.min(ttl, ttlOf(packet)));
      return this.outlets.route(packet);
    }
    return "malformed";
  }

  /** `ttl` is the outgoing TTL of §2.4.1. */
  private forward(hops: NextHops, bytes: Buffer, start: number, end: number, ttl: number): DropReason | undefined {
    const payload = endOfStack(bytes, start, end);
    if (ttl <= 0) return this.complain(ipv4Within(bytes, payload, end), IcmpError.timeExceeded, "ttl-expired");
    const hop = this.choose(hops, bytes, payload, end);
    if (!hop) return "link-down";
    const entry = bytes.readUInt32BE(start);
    if (hop.label !== undefined) {
      bytes.writeUInt32BE(hop.label * 4096 + (entry & CLASS_AND_BOTTOM) + ttl, start);
      return this.send(hop, bytes.subarray(start, end), true);
    }
    if (entry & BOTTOM) {
      const packet = ipv4Within(bytes, payload, end);
      if (!packet) return "malformed";
      setTtl(packet, ttl);
      return this.send(hop, packet, false);
    }
    if (start + 2 * ENTRY_LENGTH > end) return "malformed";
    bytes[start + 2 * ENTRY_LENGTH - 1] = ttl;
    return this.send(hop, bytes.subarray(start + ENTRY_LENGTH, end), true);
  }

  private choose(hops: NextHops, bytes: Buffer, payload: number, end: number): NextHop | undefined {
    if (hops.length === 1) return hops[0];
    const usable = hops.filter(({ ifindex }) => this.outlets.mtuOf(ifindex) !== undefined);
    const packet = ipv4Within(bytes, payload, end);
    return usable[packet ? flowHash(packet, this.salt) % usable.length : 0];
  }

  private send(hop: NextHop, bytes: Buffer, labelled: boolean): DropReason | undefined {
    const mtu = this.outlets.mtuOf(hop.ifindex);
    if (mtu === undefined) return "link-down";
    if (bytes.length <= mtu) return this.outlets.transmit(hop, bytes, labelled);
    // §3.4: a packet that is too big is fragmented below its stack, if it may be.
    const stack = bytes.subarray(0, labelled ? endOfStack(bytes, 0, bytes.length) : 0);
    const packet = ipv4Within(bytes, stack.length, bytes.length);
    const room = Math.max(0, mtu - stack.length);
    if (!packet || !mayFragment(packet)) return this.complain(packet, IcmpError.fragmentationNeeded, "too-big", room);
    let drop: DropReason | undefined = "too-big";
    for (const piece of fragments(packet, room)) {
      drop = this.outlets.transmit(hop, Buffer.concat([stack, piece]), labelled);
      if (drop) break;
    }
    return drop;
  }

  private complain(
    packet: Buffer | undefined,
    error: readonly [number, number],
    reason: DropReason,
    mtu?: number,
  ): DropReason {
    const message = packet && icmpError(packet, error, mtu);
    if (packet && message) this.outlets.sendIcmp(sourceOf(packet), message);
    return reason;
  }
}
