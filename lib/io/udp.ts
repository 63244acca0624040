import { closeSync } from "node:fs";
import { addressBytes } from "../net/address.ts";
import type { UdpOptions, UdpSocket } from "../net/transport.ts";
import { takeIn } from "./intake.ts";
import { AF, intOption, must, SO, SOCK, SOL_SOCKET, socketAddress, sys } from "./syscalls.ts";

const IP = { level: 0, class: 1, freeBind: 15, multicastLink: 32, loop: 34, join: 35, allGroups: 49 } as const;
export const INTERNETWORK_CONTROL = 0xc0;

const received = Buffer.allocUnsafeSlow(65536);
const sender = Buffer.alloc(16);

function configure(fd: number, { port, source, multicast }: UdpOptions): void {
  const set = (level: number, option: number, value: Buffer): number =>
    must("set up a UDP socket", sys.setsockopt(fd, level, option, value));
  set(SOL_SOCKET, SO.reuseAddress, intOption(1));
  set(IP.level, IP.class, intOption(INTERNETWORK_CONTROL));
  set(IP.level, IP.freeBind, intOption(1));
  if (multicast) {
    const { link, group } = multicast;
    const membership = Buffer.concat([addressBytes(group), addressBytes(source), intOption(link.index)]);
    set(SOL_SOCKET, SO.bindToDevice, Buffer.from(`${link.name}\0`));
    set(IP.level, IP.loop, intOption(0));
    set(IP.level, IP.allGroups, intOption(0));
    set(IP.level, IP.multicastLink, membership);
    set(IP.level, IP.join, membership);
  }
  must(`listen on UDP port ${port}`, sys.bind(fd, socketAddress(multicast?.group ?? source, port)));
}

export function openUdp(options: UdpOptions): UdpSocket {
  const fd = must("open a UDP socket", sys.socket(AF.inet, SOCK.datagram, 0));
  try {
    configure(fd, options);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  let closed = false;
  const stopReading = takeIn(fd, () => {
    const length = sys.recvfrom(fd, received, 0, sender);
    if (length >= 0) options.receive(sender.readUInt32BE(4), received.subarray(0, length));
    return length >= 0;
  });
  return {
    send: (destination, payload) => closed || sys.sendto(fd, payload, 0, socketAddress(destination, options.port)),
    close(): void {
      if (closed) return;
      closed = true;
      stopReading();
      closeSync(fd);
    },
  };
}
