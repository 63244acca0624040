import type { AlertSocket, AlertSocketOptions } from "../net/alert-socket.ts";
import type { Machine } from "./machine.ts";
import type { VirtualProcess } from "./process.ts";

/** The datagram rides whole in a packet to the neighbor, as it would in a frame. Like Linux, any address of its will do. */
export function openVirtualAlertSocket(
  process: Pick<VirtualProcess, "alive" | "openIpSocket">,
  machine: Machine,
  { link, protocol, receive }: AlertSocketOptions,
): AlertSocket {
  const socket = process.openIpSocket({ link, protocol, source: 0, receive: ({ payload }) => receive(payload) });
  const port = machine.ports[link.index - 1];
  return {
    send(nextHop: number, datagram: Buffer): void {
      const packet = { protocol, source: 0, destination: nextHop, ttl: 1, payload: Buffer.from(datagram) };
      if (process.alive) port?.segment?.carry(packet, port, (other) => other.machine.owns(nextHop));
    },
    close: () => socket.close(),
  };
}
