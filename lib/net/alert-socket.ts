import type { Address } from "./address.ts";
import type { Link } from "./link.ts";

export interface AlertSocketOptions {
  readonly link: Link;
  /** Our address on the link. It also decides the family. */
  readonly address: Address;
  /** Whether what hosts send in UDP is heard too. */
  readonly udp: boolean;
  /** Gets what is addressed to us, and what passes through with Router Alert. The bytes last only for the call. */
  readonly receive: (datagram: Buffer) => void;
}

/** Whole IP datagrams of RSVP, in one family on one link. */
export interface AlertSocket {
  /** Hands the datagram to that neighbor or group, whatever its destination and whatever the routes say. */
  send(nextHop: Address, datagram: Buffer, mtu: number): void;
  /** Joins these multicast groups, and leaves any others. */
  setGroups(groups: ReadonlySet<Address>): void;
  close(): void;
}
