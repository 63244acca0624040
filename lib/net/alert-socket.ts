import type { Ipv4 } from "./address.ts";
import type { Link } from "./link.ts";

export interface AlertSocketOptions {
  readonly link: Link;
  readonly protocol: number;
  /** Gets what is addressed to us, and what passes through with Router Alert. The bytes last only for the call. */
  readonly receive: (datagram: Buffer) => void;
}

/** Whole IPv4 datagrams of one protocol on one link. */
export interface AlertSocket {
  /** Hands the datagram to that neighbor, whatever its destination and whatever the routes say. */
  send(nextHop: Ipv4, datagram: Buffer): void;
  close(): void;
}
