import { RSVP_PROTOCOL } from "../codec/rsvp/message.ts";
import { type Address, familyOf, isMulticast, parseAddress, readAddress } from "../net/address.ts";
import type { AlertSocket, AlertSocketOptions } from "../net/alert-socket.ts";
import type { Machine } from "./machine.ts";
import type { VirtualProcess } from "./process.ts";

const ALL_NODES = { 4: parseAddress("224.0.0.1"), 6: parseAddress("ff02::1") };

/** The datagram rides whole in a packet to the neighbor, as it would in a frame. Like Linux, any address of its will do. */
export function openVirtualAlertSocket(
  process: Pick<VirtualProcess, "alive" | "openIpSocket">,
  machine: Machine,
  { link, address, receive }: AlertSocketOptions,
): AlertSocket {
  const family = familyOf(address);
  let joined: ReadonlySet<Address> = new Set();
  const socket = process.openIpSocket({
    link,
    protocol: RSVP_PROTOCOL,
    source: address,
    receive({ payload }): void {
      const destination = payload.length < 20 ? 0 : readAddress(payload, family === 4 ? 16 : 24, family);
      if (!isMulticast(destination) || joined.has(destination)) receive(payload);
    },
  });
  socket.setMembership(ALL_NODES[family], true);
  const port = machine.ports[link.index - 1];
  return {
    send(nextHop: Address, datagram: Buffer): void {
      const toAll = isMulticast(nextHop);
      const destination = toAll ? ALL_NODES[family] : nextHop;
      const packet = { protocol: RSVP_PROTOCOL, source: address, destination, ttl: 1, payload: Buffer.from(datagram) };
      if (process.alive) port?.segment?.carry(packet, port, (other) => toAll || other.machine.owns(nextHop));
    },
    setGroups(groups: ReadonlySet<Address>): void {
      joined = groups;
    },
    close: () => socket.close(),
  };
}
