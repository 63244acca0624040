/** Tells a link's other hosts that our addresses are here now, so that they and the bridges between need not find out. */
import { closeSync } from "node:fs";
import { addressBytes, type Ipv4, type Ipv6 } from "../../net/address.ts";
import type { Link } from "../../net/link.ts";
import { AF, intOption, must, SOCK, sys } from "../syscalls.ts";

const ICMPV6 = 58;
const IPV6 = { level: 41, multicastHops: 18 } as const;
const ALL_NODES: Ipv6 = "ff020000000000000000000000000001";

function sendOnce(fd: number, packet: Buffer, destination: Buffer): void {
  const result = sys.sendto(fd, packet, 0, destination);
  closeSync(fd);
  must("announce an address", result);
}

/** RFC 5227 §2.3. */
function sendArp({ index, mac }: Link, address: Ipv4): void {
  const own = addressBytes(address);
  const request = Buffer.concat([Buffer.from(`0001080006040001${mac}`, "hex"), own, Buffer.alloc(6), own]);
  const broadcast = Buffer.concat(
    [Buffer.of(AF.packet, 0, 8, 6), intOption(index), Buffer.of(0, 0, 0, 6), Buffer.alloc(6, 0xff)],
    20,
  );
  sendOnce(must("open a packet socket", sys.socket(AF.packet, SOCK.datagram, 0)), request, broadcast);
}

/** RFC 4861 §7.2.6, with the Router and Override flags. The kernel adds the checksum. */
function sendAdvertisement({ index, mac }: Link, address: Ipv6): void {
  const fd = must("open a raw socket", sys.socket(AF.inet6, SOCK.raw, ICMPV6));
  sys.setsockopt(fd, IPV6.level, IPV6.multicastHops, intOption(255));
  const everyone = Buffer.concat([Buffer.of(AF.inet6, 0), Buffer.alloc(6), addressBytes(ALL_NODES), intOption(index)]);
  sendOnce(fd, Buffer.from(`88000000a0000000${address}0201${mac}`, "hex"), everyone);
}

export function announceAddresses(link: Link): void {
  for (const { address } of link.kind === "broadcast" && link.mac ? link.addresses : []) {
    if (typeof address === "number") sendArp(link, address);
    else sendAdvertisement(link, address);
  }
}
