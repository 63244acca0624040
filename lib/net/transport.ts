/** UDP and TCP over IPv4, as protocol code may use them. */
import type { Ipv4 } from "./address.ts";
import type { Link } from "./link.ts";

export interface UdpOptions {
  /** Ours, and the other side's. */
  readonly port: number;
  /** It need not be on an interface yet. */
  readonly source: Ipv4;
  /** Makes it a socket for this group on this link. Without it, it is for unicast to and from `source`. */
  readonly multicast?: { readonly link: Link; readonly group: Ipv4 };
  /** The payload is valid only during the call. */
  readonly receive: (source: Ipv4, payload: Buffer) => void;
}

export interface UdpSocket {
  send(destination: Ipv4, payload: Buffer): void;
  close(): void;
}

export interface StreamEvents {
  /** Only for a connection that we opened. */
  connected(): void;
  /** The bytes that `data` is about to bring. They are still in the kernel, where another process would find them. */
  peeked?(bytes: Buffer): void;
  /** The bytes are valid only during the call. */
  data(bytes: Buffer): void;
  /** Whatever has been gathered for writing has to be written now. */
  flush?(): void;
  /** The backlog has gone. */
  drained(): void;
  /** By the other side, or by the network. */
  closed(reason: string): void;
}

/** How many bytes have been taken from the kernel and given to it, by any process, from an arbitrary start. */
export interface Positions {
  readonly read: number;
  readonly written: number;
}

/** A TCP connection, sent with a TTL of 255. No event ever comes from within a call. */
export interface Connection {
  readonly remote: Ipv4;
  /** The MD5 key (RFC 2385) that every segment has been signed with. */
  readonly key: Buffer | undefined;
  /** Bytes that were written, and that the kernel has had no room for. */
  readonly backlog: number;
  /** Nothing is read until this is called. */
  start(events: StreamEvents): void;
  /** From now on only a neighbor's segments are accepted (RFC 5082). Gives false if its SYN came from further away. */
  requireAdjacent(): boolean;
  /** It may keep the bytes. */
  write(bytes: Buffer): void;
  /** Nothing unless the connection is established. */
  positions(): Positions | undefined;
  /** Consumes input unseen, and gives how much there was. */
  discard(count: number): number;
  /** Lets go of it without a word to the other side, if another process holds it too. */
  abandon(): void;
  close(): void;
}

export interface ConnectOptions {
  readonly local: Ipv4;
  readonly remote: Ipv4;
  readonly port: number;
  readonly key: Buffer | undefined;
}

export interface TcpListener {
  setKey(remote: Ipv4, key: Buffer | undefined): void;
  close(): void;
}

/** `openUdp`, `listen` and `setKey` throw, with the cure, if they cannot. A failed `connect` ends in `closed`. */
export interface Transport {
  openUdp(options: UdpOptions): UdpSocket;
  listen(port: number, accepted: (connection: Connection) => void): TcpListener;
  connect(options: ConnectOptions): Connection;
}

export const sameKey = (a: Buffer | undefined, b: Buffer | undefined): boolean => (a && b ? a.equals(b) : a === b);
