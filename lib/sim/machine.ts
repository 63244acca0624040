import { DISCARD } from "../fib/next-hops.ts";
import { type Address, isMulticast } from "../net/address.ts";
import type { IpSocket, IpSocketOptions } from "../net/ip-socket.ts";
import { isOnLink, type Link, type LinkAddress } from "../net/link.ts";
import { Listeners } from "../net/listeners.ts";
import { LLC_LENGTH, type LlcSocket, type LlcSocketOptions } from "../net/llc-socket.ts";
import { VirtualKernel } from "./kernel.ts";
import type { Datagram, Port, Segment } from "./segment.ts";

interface OpenSocket extends IpSocketOptions {
  readonly groups: Set<Address>;
}

/** Past every IP protocol: a datagram with this one is an 802.2 frame, and its addresses are MACs. */
const LLC_FRAME = 0x100;

export interface Hop {
  readonly port: Port;
  readonly gateway: Address;
}

export const portOwns = (port: Port, address: Address): boolean =>
  port.link.addresses.some((own) => own.address === address);

/** A simulated Linux box: what stays when its daemons die. */
export class Machine {
  readonly kernel = new VirtualKernel();
  readonly ports: Port[] = [];
  readonly linkChanges = new Listeners();
  /** The state directory. */
  readonly files = new Map<string, string>();
  diskFull = false;
  boots = 1;
  private readonly sockets = new Set<OpenSocket>();
  private readonly llcSockets = new Set<LlcSocketOptions>();

  constructor(
    readonly name: string,
    private readonly number: number,
  ) {}

  attach(name: string, segment: Segment | undefined, addresses: readonly LinkAddress[]): Port {
    const index = this.ports.length + 1;
    const mac = (0x020000000000 + this.number * 0x10000 + index).toString(16).padStart(12, "0");
    const link: Link = { name, index, up: true, mtu: 1500, kind: segment ? "broadcast" : "loopback", mac, addresses };
    const port = { machine: this, segment, link };
    this.ports.push(port);
    segment?.ports.push(port);
    this.linkChanges.notify();
    return port;
  }

  changeLink(port: Port, change: Partial<Link>): void {
    port.link = { ...port.link, ...change };
    this.linkChanges.notify();
  }

  owns(address: Address): boolean {
    return this.ports.some((port) => port.link.up && portOwns(port, address));
  }

  /** Every way that the kernel may send a packet on. A next hop whose link is down is kept, as Linux keeps it. */
  hopsTo(destination: Address): Hop[] {
    const direct = this.ports.find((port) => port.segment && port.link.up && isOnLink(port.link, destination));
    if (direct) return [{ port: direct, gateway: destination }];
    return (this.kernel.lookup(destination)?.nextHops ?? DISCARD).flatMap(({ ifindex, gateway = destination }) => {
      const port = this.ports[ifindex - 1];
      return port ? [{ port, gateway }] : [];
    });
  }

  openIpSocket(options: IpSocketOptions): IpSocket {
    const socket = { ...options, groups: new Set<Address>() };
    const port = this.ports[options.link.index - 1];
    this.sockets.add(socket);
    return {
      send: (destination, payload, ttl) => {
        if (!port || !this.sockets.has(socket)) return;
        const packet = {
          protocol: options.protocol,
          source: options.source,
          destination,
          ttl,
          payload: Buffer.from(payload),
        };
        if (isMulticast(destination)) return port.segment?.carry(packet, port, () => true);
        const routed = isOnLink(port.link, destination)
          ? undefined
          : this.hopsTo(destination).find((hop) => hop.port === port);
        this.transmit(packet, routed ?? { port, gateway: destination });
      },
      setMembership: (group, joined) => void (joined ? socket.groups.add(group) : socket.groups.delete(group)),
      close: () => void this.sockets.delete(socket),
    };
  }

  openLlcSocket(options: LlcSocketOptions): LlcSocket {
    const port = this.ports[options.link.index - 1];
    this.llcSockets.add(options);
    return {
      send: (destination, payload) => {
        if (!port || !this.llcSockets.has(options)) return;
        const frame = {
          protocol: LLC_FRAME,
          source: port.link.mac,
          destination,
          ttl: 1,
          payload: Buffer.from(payload),
        };
        port.segment?.carry(frame, port, ({ link }) => LLC_LENGTH + payload.length <= link.mtu);
      },
      close: () => void this.llcSockets.delete(options),
    };
  }

  receive(packet: Datagram, port: Port): void {
    if (packet.protocol === LLC_FRAME) {
      for (const { link, groups, receive } of [...this.llcSockets]) {
        if (link.index === port.link.index && groups.includes(String(packet.destination)))
          receive(String(packet.source), packet.payload);
      }
      return;
    }
    const { destination } = packet;
    if (!isMulticast(destination) && !this.owns(destination)) {
      const [hop] = this.hopsTo(destination);
      if (hop && packet.ttl > 1) this.transmit({ ...packet, ttl: packet.ttl - 1 }, hop);
      return;
    }
    for (const socket of [...this.sockets]) {
      if (socket.link.index !== port.link.index || socket.protocol !== packet.protocol) continue;
      if (typeof socket.source !== typeof destination || (isMulticast(destination) && !socket.groups.has(destination)))
        continue;
      const payload = Buffer.from(packet.payload);
      socket.receive({
        source: packet.source,
        destination: typeof destination === "number" ? destination : undefined,
        payload,
      });
      payload.fill(0xee); // the real socket reuses its buffer too
    }
  }

  /** The caller has ended its processes. */
  reboot(): void {
    this.boots++;
    this.kernel.removeWhere(() => true);
    this.kernel.clearLabels();
  }

  private transmit(packet: Datagram, { port, gateway }: Hop): void {
    port.segment?.carry(packet, port, (other) => portOwns(other, gateway));
  }
}
