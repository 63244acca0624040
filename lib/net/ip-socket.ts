import type { Address } from "./address.ts";
import type { Link } from "./link.ts";

export interface IpPacket {
  readonly source: Address;
  /** Unknown for IPv6, where a raw socket does not show the header. */
  readonly destination: Address | undefined;
  /** Valid only during the call: copy what is kept. */
  readonly payload: Buffer;
}

export interface IpSocketOptions {
  readonly link: Link;
  readonly protocol: number;
  /** Our address on the link. It also decides the family. */
  readonly source: Address;
  readonly receive: (packet: IpPacket) => void;
}

/** One IP protocol on one link. Like the network, it may lose what is sent. */
export interface IpSocket {
  send(destination: Address, payload: Buffer, ttl: number): void;
  setMembership(group: Address, joined: boolean): void;
  close(): void;
}
