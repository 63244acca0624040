/** UDP and TCP between simulated machines. Unicast follows the IP routes. */

import type { Ipv4 } from "../net/address.ts";
import {
  type Connection,
  type ConnectOptions,
  sameKey,
  type TcpListener,
  type Transport,
  type UdpOptions,
  type UdpSocket,
} from "../net/transport.ts";
import type { Clock } from "../time/clock.ts";
import type { Machine } from "./machine.ts";
import type { VirtualProcess } from "./process.ts";
import { DELAY, follow, RETRANSMISSION, Socket, VirtualConnection } from "./tcp.ts";

const UDP = 17;

interface Listening {
  readonly keys: Map<Ipv4, Buffer | undefined>;
  readonly accepted: (socket: Socket) => void;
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

/** Sends the SYN, again and again. */
function open(socket: Socket, port: number): void {
  if (socket.closed) return;
  const { clock, machine, local, remote, key } = socket;
  const far = follow(machine, remote)?.machine;
  const listening = far && socketsOf(far).tcp.get(port);
  if (!far || !socket.hears(far) || (listening && !sameKey(listening.keys.get(local), key))) {
    clock.after(5 * RETRANSMISSION, () => open(socket, port));
    return;
  }
  if (listening) {
    socket.other = Object.assign(new Socket(clock, far, remote, local, key), { other: socket });
    listening.accepted(socket.other);
  } else {
    socket.ending = "ECONNREFUSED";
  }
  socket.reader?.wake();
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
      const listening: Listening = {
        keys: new Map(),
        accepted: (socket) => accepted(new VirtualConnection(process, socket)),
      };
      sockets.tcp.set(port, listening);
      return process.hold({
        setKey: (remote: Ipv4, key: Buffer | undefined) => listening.keys.set(remote, key),
        close: () => sockets.tcp.get(port) === listening && sockets.tcp.delete(port),
      });
    },
    connect({ local, remote, port, key }: ConnectOptions): Connection {
      const socket = new Socket(clock, machine, local, remote, key);
      clock.after(2 * DELAY, () => open(socket, port));
      return new VirtualConnection(process, socket, true);
    },
  };
}
