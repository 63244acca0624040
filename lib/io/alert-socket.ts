import { closeSync } from "node:fs";
import type { Log } from "../daemon/log.ts";
import type { Ipv4 } from "../net/address.ts";
import type { AlertSocket, AlertSocketOptions } from "../net/alert-socket.ts";
import {
  AF,
  attachFilter,
  growReceiveBuffer,
  intOption,
  must,
  SO,
  SOCK,
  SOL_SOCKET,
  SystemError,
  sys,
} from "./syscalls.ts";

const IP = { level: 0, headerIncluded: 3, routerAlert: 5 } as const;
/** Only routes without a gateway count, so no label route can take the packet. */
const MSG_DONTROUTE = 4;
const BPF_RETURN = 6;
const RECEIVE_BUFFER = 4 << 20;
const PACKETS_PER_TURN = 64;

const received = Buffer.allocUnsafeSlow(65536);

function openIntercepting(protocol: number, configure: (fd: number) => void): number {
  const fd = must("open a raw socket", sys.socket(AF.inet, SOCK.raw, protocol));
  try {
    configure(fd);
    must("ask for Router Alert packets", sys.setsockopt(fd, IP.level, IP.routerAlert, intOption(1)));
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** Linux forwards a Router Alert packet unless some socket asks for it. This one asks, and throws them away. */
export function holdRouterAlert(protocol: number): () => void {
  const fd = openIntercepting(protocol, (socket) => attachFilter(socket, [[BPF_RETURN, 0, 0, 0]]));
  return () => closeSync(fd);
}

export function openAlertSocket({ link, protocol, receive }: AlertSocketOptions, log: Log): AlertSocket {
  const fd = openIntercepting(protocol, (socket) => {
    must(`bind to ${link.name}`, sys.setsockopt(socket, SOL_SOCKET, SO.bindToDevice, Buffer.from(`${link.name}\0`)));
    must("write our own IP headers", sys.setsockopt(socket, IP.level, IP.headerIncluded, intOption(1)));
    growReceiveBuffer(socket, RECEIVE_BUFFER);
  });
  const address = Buffer.alloc(16);
  address.writeUInt16LE(AF.inet);
  let open = true;
  const watcher = sys.watch(fd, () => {
    for (let count = 0; count < PACKETS_PER_TURN && open; count++) {
      const length = sys.recvfrom(fd, received, 0);
      if (length < 0) return;
      receive(received.subarray(0, length));
    }
  });
  return {
    send(nextHop: Ipv4, datagram: Buffer): void {
      address.writeUInt32BE(nextHop, 4);
      const result = open ? sys.sendto(fd, datagram, MSG_DONTROUTE, address) : 0;
      if (result < 0)
        log.warnSeldom(
          `socket ${link.name}`,
          { interface: link.name },
          new SystemError(`send on ${link.name}`, result).message,
        );
    },
    close(): void {
      if (!open) return;
      open = false;
      sys.unwatch(watcher);
      closeSync(fd);
    },
  };
}
