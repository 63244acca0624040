/** What a protocol needs of its host for a TCP connection to outlive the process. */
import type { Ipv4 } from "../net/address.ts";
import type { Connection } from "../net/transport.ts";

/** Named bytes that outlive the process. Each call throws when the medium fails. */
export interface Files {
  names(): string[];
  read(name: string): Buffer | undefined;
  /** Fills the buffer from that offset on, as far as the file goes, and gives the count of bytes. */
  readInto(buffer: Buffer, name: string, offset: number): number;
  /** To a file that exists. A crash may leave any first part of the bytes. */
  append(name: string, bytes: Buffer): void;
  /** Atomic. With `durable`, it also outlives the machine. */
  replace(name: string, parts: readonly Buffer[], durable?: boolean): void;
  rename(from: string, to: string): void;
  remove(name: string): void;
}

export interface Inheritance {
  readonly connections: ReadonlyMap<string, Connection>;
  /** The last process ended by a fault of its own, and not by a signal or as planned. */
  readonly crashed: boolean;
}

/** A datagram that keeps the other side waiting, and can be sent again as it is. */
export interface Greeting {
  /** For a multicast. */
  readonly link?: string | undefined;
  readonly source: Ipv4;
  readonly destination: Ipv4;
  readonly port: number;
  /** In hexadecimal. */
  readonly payload: string;
}

/** How a process left a connection, when it did so as planned. */
export interface Parting {
  /** When the other side gives up, in milliseconds since boot. */
  readonly until: number;
  readonly greetings: readonly Greeting[];
}

/** Another process, which holds a copy of each connection so that the kernel does not close it with ours. */
export interface Custody {
  /** What earlier processes left. Each connection stays in custody until it is released. */
  inherit(): Inheritance;
  keep(name: string, connection: Connection): void;
  entrust(name: string, parting: Parting): void;
  release(name: string): void;
}

export interface NonStopHost {
  readonly files: Files;
  /** There is none without a supervisor. */
  readonly custody: Custody | undefined;
  /** The growth in bytes at which a journal is due for compaction, unless its summary is larger. */
  readonly journalGrowth?: number;
}
