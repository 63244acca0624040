/** A simulated TCP connection. It loses nothing while there is a path. */
import type { Ipv4 } from "../net/address.ts";
import { Listeners } from "../net/listeners.ts";
import type { Connection, Positions, StreamEvents } from "../net/transport.ts";
import type { Clock } from "../time/clock.ts";
import { type Hop, type Machine, portOwns } from "./machine.ts";
import type { VirtualProcess } from "./process.ts";

const LONGEST_PATH = 64;
export const DELAY = 1;
export const RETRANSMISSION = 200;

/** How a machine's TCP behaves, for a story to change. */
export class TcpSettings {
  /** What a kernel holds for a reader that has stopped, in each direction. */
  window: number = 64 << 10;
  /** The most that one read gives. */
  longestRead: number = 64 << 10;
  /** Hears of each step of a process with a connection or a file. The listener may kill the process. */
  readonly steps = new Listeners<[step: string]>();
  /** Connections that were opened or accepted. */
  opened = 0;
}

const settingsByMachine = new WeakMap<Machine, TcpSettings>();

export function tcpOf(machine: Machine): TcpSettings {
  const settings = settingsByMachine.get(machine) ?? new TcpSettings();
  settingsByMachine.set(machine, settings);
  return settings;
}

export function follow(from: Machine, destination: Ipv4): { machine: Machine; hops: number } | undefined {
  let machine: Machine | undefined = from;
  for (let hops = 0; machine && hops < LONGEST_PATH; hops++) {
    if (machine.owns(destination)) return { machine, hops };
    const [hop]: Hop[] = machine.hopsTo(destination).filter(({ port }) => port.link.up && port.segment?.loss !== 1);
    machine = hop?.port.segment?.ports.find((port) => port.link.up && portOwns(port, hop.gateway))?.machine;
  }
  return undefined;
}

class ByteQueue {
  length = 0;
  private readonly parts: Buffer[] = [];

  push(bytes: Buffer): void {
    if (bytes.length > 0) this.parts.push(bytes);
    this.length += bytes.length;
  }

  peek(most: number): Buffer {
    if (this.parts.length > 1) this.parts.push(Buffer.concat(this.parts.splice(0)));
    return this.parts[0]?.subarray(0, Math.max(0, most)) ?? Buffer.alloc(0);
  }

  take(most: number): Buffer {
    const bytes = this.peek(most);
    const rest = this.parts.pop()?.subarray(bytes.length);
    this.length = 0;
    if (rest) this.push(rest);
    return bytes;
  }
}

/** The kernel's part of one end. Once nothing holds it, it still delivers what was written, and then the close. */
export class Socket {
  other: Socket | undefined;
  readonly sending = new ByteQueue();
  readonly received = new ByteQueue();
  readonly positions = { read: 0, written: 0 };
  readonly holders = new Set<object>();
  /** The process that reads it. */
  reader: { wake(): void } | undefined;
  adjacentOnly = false;
  closed = false;
  /** Why no more will be received. */
  ending: string | undefined;
  private scheduled = false;

  constructor(
    readonly clock: Clock,
    readonly machine: Machine,
    readonly local: Ipv4,
    readonly remote: Ipv4,
    readonly key: Buffer | undefined,
  ) {
    tcpOf(machine).opened++;
  }

  release(holder: object): void {
    if (this.holders.delete(holder) && this.holders.size === 0) this.close();
  }

  close(): void {
    this.closed = true;
    this.schedule(DELAY);
  }

  hears(far: Machine): boolean {
    const path = follow(far, this.local);
    return path !== undefined && (path.hops === 1 || !this.adjacentOnly);
  }

  schedule(delay: number): void {
    if (this.scheduled) return;
    this.scheduled = true;
    this.clock.after(delay, () => {
      this.scheduled = false;
      this.transmit();
    });
  }

  private transmit(): void {
    const { other, sending } = this;
    if (!other || other.closed || other.ending) return;
    const room = tcpOf(other.machine).window - other.received.length;
    if (!other.hears(this.machine) || (room <= 0 && sending.length > 0)) {
      this.schedule(RETRANSMISSION);
      return;
    }
    other.received.push(sending.take(room));
    if (sending.length > 0) this.schedule(DELAY);
    else if (this.closed) other.ending = "closed by the other side";
    other.reader?.wake();
    this.reader?.wake();
  }
}

/** A process's descriptor of a socket, with what the process has yet to give to the kernel. */
export class VirtualConnection implements Connection {
  readonly remote: Ipv4;
  readonly key: Buffer | undefined;
  private events: StreamEvents | undefined;
  private readonly unsent = new ByteQueue();
  private readonly settings: TcpSettings;

  constructor(
    private readonly process: VirtualProcess,
    readonly socket: Socket,
    private connecting = false,
  ) {
    this.remote = socket.remote;
    this.key = socket.key;
    this.settings = tcpOf(socket.machine);
    socket.holders.add(this);
    process.hold({ close: () => this.abandon() });
  }

  get backlog(): number {
    return this.unsent.length;
  }

  get isOpen(): boolean {
    return this.socket.holders.has(this);
  }

  start(events: StreamEvents): void {
    if (!this.isOpen) return;
    this.events = events;
    this.socket.reader = this;
    this.process.clock.after(0, () => this.wake());
  }

  requireAdjacent(): boolean {
    const { socket } = this;
    socket.adjacentOnly = true;
    return !socket.other || follow(socket.other.machine, socket.local)?.hops === 1;
  }

  write(bytes: Buffer): void {
    if (!this.isOpen) return;
    this.unsent.push(bytes);
    this.send();
  }

  positions(): Positions | undefined {
    return this.isOpen && !this.connecting && !this.socket.ending ? { ...this.socket.positions } : undefined;
  }

  discard(count: number): number {
    const { length } = this.socket.received.take(this.isOpen ? count : 0);
    this.socket.positions.read += length;
    return length;
  }

  abandon(): void {
    if (this.socket.reader === this) this.socket.reader = undefined;
    this.socket.release(this);
  }

  close(): void {
    if (this.isOpen) this.socket.close();
    this.abandon();
  }

  wake(): void {
    const { socket, events } = this;
    if (!events || !this.isOpen) return;
    if (this.connecting && socket.other) {
      this.connecting = false;
      events.connected();
    }
    if (this.backlog > 0 && this.send() && this.backlog === 0) events.drained();
    while (this.isOpen && socket.received.length > 0) this.read(events);
    if (!this.isOpen || !socket.ending) return;
    this.close();
    events.closed(socket.ending);
  }

  private survives(step: string): boolean {
    if (this.isOpen) this.settings.steps.notify(step);
    return this.isOpen;
  }

  private send(): boolean {
    const { socket } = this;
    const room = this.settings.window - socket.sending.length;
    if (room <= 0 || !this.survives("before write")) return this.isOpen;
    const bytes = this.unsent.take(room);
    socket.sending.push(bytes);
    socket.positions.written += bytes.length;
    socket.schedule(DELAY);
    return this.survives("after write");
  }

  private read(events: StreamEvents): void {
    const bytes = this.socket.received.peek(this.settings.longestRead);
    if (!this.survives("after peek")) return;
    events.peeked?.(bytes);
    if (this.survives("before consume")) this.discard(bytes.length);
    if (this.survives("after consume")) events.data(bytes);
  }
}
