/** UDP and TCP between simulated machines. Unicast follows the IP routes, and TCP loses nothing while there is a path. */
import type { Ipv4 } from "../net/address.ts";
import {
  type Connection,
  type ConnectOptions,
  type StreamEvents,
  sameKey,
  type TcpListener,
  type Transport,
  type UdpOptions,
  type UdpSocket,
} from "../net/transport.ts";
import type { Clock } from "../time/clock.ts";
import { type Hop, type Machine, portOwns } from "./machine.ts";
import type { VirtualProcess } from "./process.ts";

const UDP = 17;
const LONGEST_PATH = 64;
const DELAY = 1;
const RETRANSMISSION = 200;
/** What the two kernels hold for a reader that has stopped. */
const WINDOW = 64 << 10;

interface Listening {
  readonly keys: Map<Ipv4, Buffer | undefined>;
  readonly accepted: (connection: Connection) => void;
}

/** A machine's sockets, by port or by address and port. */
interface Sockets {
  readonly tcp: Map<number, Listening>;
  readonly udp: Map<string, UdpOptions>;
}

const socketsByMachine = new WeakMap<Machine, Sockets>();

function socketsOf(machine: Machine): Sockets {
  const sockets = socketsByMachine.get(machine) ?? { tcp: new Map(), udp: new Map() };
  socketsByMachine.set(machine, sockets);
  return sockets;
}

function follow(from: Machine, destination: Ipv4): { machine: Machine; hops: number } | undefined {
  let machine: Machine | undefined = from;
  for (let hops = 0; machine && hops < LONGEST_PATH; hops++) {
    if (machine.owns(destination)) return { machine, hops };
    const [hop]: Hop[] = machine.hopsTo(destination).filter(({ port }) => port.link.up && port.segment?.loss !== 1);
    machine = hop?.port.segment?.ports.find((port) => port.link.up && portOwns(port, hop.gateway))?.machine;
  }
  return undefined;
}

/** One end. A closed end still delivers what it had written, and then the close, as a kernel does. */
class VirtualConnection implements Connection {
  private other: VirtualConnection | undefined;
  private events: StreamEvents | undefined;
  private readonly unsent: Buffer[] = [];
  private unsentBytes = 0;
  private adjacentOnly = false;
  private closed = false;
  private scheduled = false;

  constructor(
    private readonly clock: Clock,
    private readonly machine: Machine,
    private readonly local: Ipv4,
    readonly remote: Ipv4,
    readonly key: Buffer | undefined,
  ) {}

  get backlog(): number {
    return Math.max(0, this.unsentBytes - WINDOW);
  }

  start(events: StreamEvents): void {
    this.events = events;
  }

  requireAdjacent(): boolean {
    this.adjacentOnly = true;
    return !this.other || follow(this.other.machine, this.local)?.hops === 1;
  }

  write(bytes: Buffer): void {
    if (this.closed) return;
    this.unsent.push(bytes);
    this.unsentBytes += bytes.length;
    this.schedule(DELAY);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.schedule(DELAY);
  }

  /** Sends the SYN, again and again. */
  open(port: number): void {
    if (this.closed) return;
    const far = follow(this.machine, this.remote)?.machine;
    const listening = far && socketsOf(far).tcp.get(port);
    if (!far || !this.hears(far) || (listening && !sameKey(listening.keys.get(this.local), this.key))) {
      this.clock.after(5 * RETRANSMISSION, () => this.open(port));
    } else if (listening) {
      this.other = new VirtualConnection(this.clock, far, this.remote, this.local, this.key);
      this.other.other = this;
      listening.accepted(this.other);
      this.events?.connected();
    } else {
      this.end("ECONNREFUSED");
    }
  }

  private hears(far: Machine): boolean {
    const path = follow(far, this.local);
    return path !== undefined && (path.hops === 1 || !this.adjacentOnly);
  }

  private schedule(delay: number): void {
    if (this.scheduled) return;
    this.scheduled = true;
    this.clock.after(delay, () => {
      this.scheduled = false;
      this.deliver();
    });
  }

  private deliver(): void {
    const { other } = this;
    if (!other || other.closed) return;
    if (!other.events || !other.hears(this.machine)) {
      this.schedule(RETRANSMISSION);
      return;
    }
    const wasBehind = this.backlog > 0;
    this.unsentBytes = 0;
    for (const bytes of this.unsent.splice(0)) if (!other.closed) other.events.data(bytes);
    if (this.closed) other.end("closed by the other side");
    else if (wasBehind) this.events?.drained();
  }

  private end(reason: string): void {
    if (this.closed) return;
    this.closed = true;
    this.events?.closed(reason);
  }
}

/** `clock` is the network's, since a connection's last bytes outlive its process. */
export function virtualTransport(process: VirtualProcess, machine: Machine, clock: Clock): Transport {
  const sockets = socketsOf(machine);
  return {
    openUdp(options: UdpOptions): UdpSocket {
      const { port, source, multicast, receive } = options;
      if (multicast) {
        const socket = process.openIpSocket({
          link: multicast.link,
          protocol: UDP,
          source,
          receive: (packet) => receive(packet.source as Ipv4, packet.payload),
        });
        socket.setMembership(multicast.group, true);
        return { send: (destination, payload) => socket.send(destination, payload, 1), close: socket.close };
      }
      const name = `${source} ${port}`;
      sockets.udp.set(name, options);
      return process.hold({
        send(destination: Ipv4, payload: Buffer): void {
          const far = process.alive && follow(machine, destination)?.machine;
          if (far) clock.after(DELAY, () => socketsOf(far).udp.get(`${destination} ${port}`)?.receive(source, payload));
        },
        close: () => sockets.udp.get(name) === options && sockets.udp.delete(name),
      });
    },
    listen(port: number, accepted: (connection: Connection) => void): TcpListener {
      const listening: Listening = { keys: new Map(), accepted: (connection) => accepted(process.hold(connection)) };
      sockets.tcp.set(port, listening);
      return process.hold({
        setKey: (remote: Ipv4, key: Buffer | undefined) => listening.keys.set(remote, key),
        close: () => sockets.tcp.get(port) === listening && sockets.tcp.delete(port),
      });
    },
    connect({ local, remote, port, key }: ConnectOptions): Connection {
      const connection = process.hold(new VirtualConnection(clock, machine, local, remote, key));
      clock.after(2 * DELAY, () => connection.open(port));
      return connection;
    },
  };
}
