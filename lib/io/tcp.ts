/** TCP on bare descriptors: Node.js cannot sign a SYN, and it reads ahead of its caller. */
import { closeSync } from "node:fs";
import { constants } from "node:os";
import { getSystemErrorName } from "node:util";
import type { Ipv4 } from "../net/address.ts";
import {
  type Connection,
  type ConnectOptions,
  type Positions,
  type StreamEvents,
  sameKey,
  type TcpListener,
} from "../net/transport.ts";
import {
  AF,
  intOption,
  must,
  SO,
  SOCK,
  SOL_SOCKET,
  SystemError,
  socketAddress,
  sys,
  WATCH,
  wouldBlock,
} from "./syscalls.ts";
import { INTERNETWORK_CONTROL } from "./udp.ts";

export const IP = { level: 0, class: 1, ttl: 2, minimumTtl: 21 } as const;
export const TCP = { level: 6, noDelay: 1, info: 11, md5: 14, saveSyn: 27, savedSyn: 28 } as const;
/** Offsets in `tcp_info`. */
export const Info = { state: 0, options: 5, scales: 6, bytesAcked: 120, bytesReceived: 128 } as const;
export const Queue = { unread: 0x541b, unacknowledged: 0x5411, unsent: 0x894b } as const;
export const MSG = { peek: 2, discard: 0x20 } as const;
const ESTABLISHED = 1;
const SHUT_WR = 1;
const HIGHEST_TTL = 255;
const TTL_OFFSET = 8;
const LISTEN_BACKLOG = 128;

/** One read for each turn of the event loop, which bounds the time that a busy peer takes from the rest. */
const received = Buffer.allocUnsafeSlow(64 << 10);

export function openTcp(): number {
  const fd = must("open a TCP socket", sys.socket(AF.inet, SOCK.stream, 0));
  sys.setsockopt(fd, IP.level, IP.class, intOption(INTERNETWORK_CONTROL));
  sys.setsockopt(fd, IP.level, IP.ttl, intOption(HIGHEST_TTL));
  sys.setsockopt(fd, TCP.level, TCP.noDelay, intOption(1));
  return fd;
}

/** A `tcp_md5sig`. An empty key removes the one that is there. */
export function setMd5Key(fd: number, remote: Ipv4, key: Buffer | undefined): void {
  const option = Buffer.alloc(216);
  option.set(socketAddress(remote, 0));
  option.writeUInt16LE(key?.length ?? 0, 130);
  option.set(key ?? [], 136);
  const result = sys.setsockopt(fd, TCP.level, TCP.md5, option);
  if (result < 0) throw new SystemError("set a TCP MD5 key", result, "the kernel needs CONFIG_TCP_MD5SIG");
}

export function tcpInfo(fd: number): Buffer {
  const info = Buffer.alloc(Info.bytesReceived + 8);
  sys.getsockopt(fd, TCP.level, TCP.info, info);
  return info;
}

export function queueLength(fd: number, queue: number): number {
  const length = intOption(0);
  must("measure a socket's queue", sys.ioctl(fd, queue, length));
  return length.readInt32LE();
}

/** A segment can arrive between two of the readings, so they count only if the counters have stood still. */
export function positionsOf(fd: number, offset: Positions = { read: 0, written: 0 }): Positions | undefined {
  for (let before = tcpInfo(fd), after = before; after[Info.state] === ESTABLISHED; before = after) {
    const [unread, unacknowledged] = [queueLength(fd, Queue.unread), queueLength(fd, Queue.unacknowledged)];
    after = tcpInfo(fd);
    if (!after.subarray(Info.bytesAcked).equals(before.subarray(Info.bytesAcked))) continue;
    return {
      read: offset.read + Number(before.readBigUInt64LE(Info.bytesReceived)) - unread,
      written: offset.written + Number(before.readBigUInt64LE(Info.bytesAcked)) + unacknowledged,
    };
  }
  return undefined;
}

export class TcpConnection implements Connection {
  backlog = 0;
  private readonly unsent: Buffer[] = [];
  private events: StreamEvents | undefined;
  private watcher: object | undefined;
  private closed = false;

  constructor(
    readonly fd: number,
    readonly remote: Ipv4,
    readonly key: Buffer | undefined,
    private connecting: boolean,
    readonly offset: Positions = { read: 0, written: 0 },
  ) {}

  start(events: StreamEvents): void {
    this.events = events;
    this.watcher = sys.watch(this.fd, () => this.onReady());
    this.rewatch();
  }

  requireAdjacent(): boolean {
    const syn = Buffer.alloc(256);
    syn[TTL_OFFSET] = HIGHEST_TTL; // stays where no SYN was saved, as on a connection that we opened
    sys.getsockopt(this.fd, TCP.level, TCP.savedSyn, syn);
    sys.setsockopt(this.fd, IP.level, IP.minimumTtl, intOption(HIGHEST_TTL));
    return syn[TTL_OFFSET] === HIGHEST_TTL;
  }

  write(bytes: Buffer): void {
    if (this.closed) return;
    this.backlog += bytes.length;
    if (this.unsent.push(bytes) === 1) this.send();
  }

  positions(): Positions | undefined {
    return this.closed || this.connecting ? undefined : positionsOf(this.fd, this.offset);
  }

  discard(count: number): number {
    const space = count <= received.length ? received.subarray(0, count) : Buffer.allocUnsafe(count);
    return count === 0 ? 0 : Math.max(0, sys.recvfrom(this.fd, space, MSG.discard));
  }

  abandon(): void {
    if (this.closed) return;
    this.closed = true;
    if (this.watcher) sys.unwatch(this.watcher);
    closeSync(this.fd);
  }

  close(): void {
    if (this.closed) return;
    // Unread input would turn the close into a reset, which can overtake our last words.
    for (let reads = 0; reads < 16 && sys.recvfrom(this.fd, Buffer.allocUnsafe(received.length), 0) > 0; reads++);
    sys.shutdown(this.fd, SHUT_WR); // another process may hold a copy
    this.abandon();
  }

  private rewatch(): void {
    const writable = this.connecting || this.backlog > 0 ? WATCH.writable : 0;
    if (this.watcher && !this.closed) sys.rewatch(this.watcher, WATCH.readable | writable);
  }

  /** An error shows in the next read. */
  private send(): void {
    for (let next = this.unsent[0]; next; next = this.unsent[0]) {
      const sent = Math.max(0, sys.sendto(this.fd, next, 0));
      this.backlog -= sent;
      this.unsent[0] = next.subarray(sent);
      if (sent < next.length) break;
      this.unsent.shift();
    }
    this.rewatch();
  }

  private onReady(): void {
    if (this.connecting) {
      this.finishConnecting();
      return;
    }
    if (this.backlog > 0) {
      this.send();
      if (this.backlog === 0) this.events?.drained();
    }
    if (this.closed) return;
    const length = sys.recvfrom(this.fd, received, this.events?.peeked ? MSG.peek : 0);
    if (length > 0) this.deliver(received.subarray(0, length));
    else if (!wouldBlock(length)) this.fail(length === 0 ? "closed by the other side" : getSystemErrorName(length));
  }

  private deliver(bytes: Buffer): void {
    if (this.events?.peeked) {
      this.events.peeked(bytes);
      this.discard(bytes.length);
    }
    this.events?.data(bytes);
  }

  private finishConnecting(): void {
    const error = intOption(0);
    sys.getsockopt(this.fd, SOL_SOCKET, SO.error, error);
    this.connecting = false;
    this.rewatch();
    if (error.readInt32LE() === 0) this.events?.connected();
    else this.fail(getSystemErrorName(-error.readInt32LE()));
  }

  private fail(reason: string): void {
    this.close();
    this.events?.closed(reason);
  }
}

/** Stands for a connection that could not even be tried. */
function failedConnection({ remote, key }: ConnectOptions, reason: string): Connection {
  let report: NodeJS.Immediate | undefined;
  return {
    remote,
    key,
    backlog: 0,
    start(events: StreamEvents): void {
      report = setImmediate(() => events.closed(reason));
    },
    requireAdjacent: () => true,
    write: () => {},
    positions: () => undefined,
    discard: () => 0,
    abandon: () => clearImmediate(report),
    close: () => clearImmediate(report),
  };
}

export function connect(options: ConnectOptions): Connection {
  const { local, remote, port, key } = options;
  let fd: number | undefined;
  try {
    fd = openTcp();
    if (key) setMd5Key(fd, remote, key);
    must("use our transport address", sys.bind(fd, socketAddress(local, 0)));
    const result = sys.connect(fd, socketAddress(remote, port));
    if (result !== -constants.errno.EINPROGRESS) must("connect", result);
    return new TcpConnection(fd, remote, key, true);
  } catch (error) {
    if (fd !== undefined) closeSync(fd);
    return failedConnection(options, (error as Error).message);
  }
}

export function listen(port: number, accepted: (connection: Connection) => void): TcpListener {
  const fd = openTcp();
  const keys = new Map<Ipv4, Buffer>();
  sys.setsockopt(fd, SOL_SOCKET, SO.reuseAddress, intOption(1));
  sys.setsockopt(fd, TCP.level, TCP.saveSyn, intOption(1));
  const result = sys.bind(fd, socketAddress(0, port));
  if (result < 0) throw new SystemError(`listen on TCP port ${port}`, result, "is another program using it?");
  must(`listen on TCP port ${port}`, sys.listen(fd, LISTEN_BACKLOG));
  const takeWaiting = (): Connection[] => {
    const address = Buffer.alloc(16);
    const connections: Connection[] = [];
    for (let next = sys.accept(fd, address); next >= 0; next = sys.accept(fd, address)) {
      const remote = address.readUInt32BE(4);
      if (connections.push(new TcpConnection(next, remote, keys.get(remote), false)) > LISTEN_BACKLOG) break;
    }
    return connections;
  };
  const watcher = sys.watch(fd, () => takeWaiting().forEach(accepted));
  return {
    setKey(remote: Ipv4, key: Buffer | undefined): void {
      if (sameKey(keys.get(remote), key)) return;
      // What was accepted under the old key must not pass for signed with the new one.
      const earlier = takeWaiting();
      setImmediate(() => earlier.forEach(accepted));
      setMd5Key(fd, remote, key);
      if (key) keys.set(remote, key);
      else keys.delete(remote);
    },
    close(): void {
      sys.unwatch(watcher);
      closeSync(fd);
    },
  };
}
