import type { Address } from "../net/address.ts";
import type { Link } from "../net/link.ts";
import type { Clock } from "../time/clock.ts";
import type { Machine } from "./machine.ts";

/** A machine's attachment to a segment. */
export interface Port {
  readonly machine: Machine;
  /** Absent for a loopback. */
  readonly segment: Segment | undefined;
  link: Link;
}

export interface Datagram {
  readonly protocol: number;
  readonly source: Address;
  readonly destination: Address;
  readonly ttl: number;
  readonly payload: Buffer;
}

/** A wire or a LAN. */
export class Segment {
  readonly ports: Port[] = [];
  /** The share of packets lost. */
  loss = 0;
  delay = 1;
  /** Up to this much more delay for each packet, which reorders them. */
  jitter = 0;
  /** Sees each packet on its way to each port, and loses it by giving false. */
  tap: (packet: Datagram, from: Port, to: Port) => boolean = () => true;

  constructor(
    private readonly clock: Clock,
    private readonly random: () => number,
  ) {}

  /** Carries a packet to the ports that `isFor` picks, or loses it. */
  carry(packet: Datagram, from: Port, isFor: (port: Port) => boolean): void {
    if (!from.link.up) return;
    for (const to of this.ports) {
      if (to === from || !isFor(to) || !this.tap(packet, from, to) || this.random() < this.loss) continue;
      this.clock.after(this.delay + this.random() * this.jitter, () => to.link.up && to.machine.receive(packet, to));
    }
  }

  /** As a cable that is pulled or put back: every port sees its carrier change. */
  setUp(up: boolean): void {
    for (const port of this.ports) port.machine.changeLink(port, { up });
  }
}
