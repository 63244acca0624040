import { isDeepStrictEqual } from "node:util";
import { addressBits, readAddress } from "../../net/address.ts";
import type { Link, LinkAddress, Links } from "../../net/link.ts";
import { Listeners } from "../../net/listeners.ts";
import { prefixOf } from "../../net/prefix.ts";
import { type Cancel, type Clock, Timer } from "../../time/clock.ts";
import { runToEnd } from "../../time/job.ts";
import { attributesOf, MessageType, readText } from "./message.ts";
import { familyFromSocket } from "./route.ts";
import { Group, Monitor, Netlink } from "./socket.ts";

export const LINK_HEADER_LENGTH = 16;
export const ADDRESS_HEADER_LENGTH = 8;
export const LinkAttribute = { mac: 1, name: 3, mtu: 4, info: 18, namespace: 28 } as const;
export const AddressAttribute = { peer: 1, local: 2 } as const;
/** `carrier` follows the driver at once, while IFF_RUNNING can lag it by a second. */
export const LinkFlag = { up: 0x1, loopback: 0x8, pointToPoint: 0x10, carrier: 0x10000, dormant: 0x20000 } as const;
const TENTATIVE_OR_DUPLICATE = 0x48;

export function decodeLink(body: Buffer): Omit<Link, "addresses"> | undefined {
  if (body.length < LINK_HEADER_LENGTH) return undefined;
  const attributes = attributesOf(body, LINK_HEADER_LENGTH);
  const flags = body.readUInt32LE(8);
  const mtu = attributes.get(LinkAttribute.mtu);
  const mac = attributes.get(LinkAttribute.mac);
  const kind = flags & LinkFlag.pointToPoint ? "point-to-point" : "broadcast";
  return {
    name: readText(attributes.get(LinkAttribute.name)),
    index: body.readUInt32LE(4),
    up: (flags & (LinkFlag.up | LinkFlag.carrier | LinkFlag.dormant)) === (LinkFlag.up | LinkFlag.carrier),
    mtu: mtu?.length === 4 ? mtu.readUInt32LE() : 0,
    kind: flags & LinkFlag.loopback ? "loopback" : kind,
    mac: mac?.length === 6 ? mac.toString("hex") : "",
  };
}

export function decodeLinkAddress(body: Buffer): (LinkAddress & { index: number }) | undefined {
  const family = familyFromSocket(body[0]);
  if (!family || body.length < ADDRESS_HEADER_LENGTH || body.readUInt8(2) & TENTATIVE_OR_DUPLICATE) return undefined;
  const attributes = attributesOf(body, ADDRESS_HEADER_LENGTH);
  const peer = attributes.get(AddressAttribute.peer);
  const local = attributes.get(AddressAttribute.local) ?? peer;
  const bits = addressBits(family);
  if (local?.length !== bits / 8 || peer?.length !== bits / 8 || body.readUInt8(1) > bits) return undefined;
  return {
    index: body.readUInt32LE(4),
    address: readAddress(local, 0, family),
    network: prefixOf(readAddress(peer, 0, family), body.readUInt8(1)),
  };
}

export function readLinks(netlink: Netlink): Link[] {
  const links = new Map<number, Link & { addresses: LinkAddress[] }>();
  const addLink = (body: Buffer): void => {
    const link = decodeLink(body);
    if (link) links.set(link.index, { ...link, addresses: [] });
  };
  const addAddress = (body: Buffer): void => {
    const found = decodeLinkAddress(body);
    if (found) links.get(found.index)?.addresses.push({ address: found.address, network: found.network });
  };
  runToEnd(netlink.dump(MessageType.getLink, Buffer.alloc(LINK_HEADER_LENGTH), addLink));
  runToEnd(netlink.dump(MessageType.getAddress, Buffer.alloc(ADDRESS_HEADER_LENGTH), addAddress));
  return [...links.values()];
}

/** The kernel's links and addresses. They are few, so any news of them has them all read again. */
export class KernelLinks implements Links {
  private links = new Map<string, Link>();
  private readonly listeners = new Listeners();
  private readonly netlink = new Netlink();
  private readonly monitor: Monitor;
  private readonly rereadTimer: Timer;

  constructor(clock: Clock) {
    this.rereadTimer = new Timer(clock, () => this.reread());
    const changed = (): void => this.rereadTimer.within(1);
    const groups = Group.link | Group.address4 | Group.address6;
    this.monitor = new Monitor({ groups, message: changed, overflow: changed });
    this.reread();
  }

  all(): Iterable<Link> {
    return this.links.values();
  }

  named(name: string): Link | undefined {
    return this.links.get(name);
  }

  onChange(listener: () => void): Cancel {
    return this.listeners.add(listener);
  }

  close(): void {
    this.rereadTimer.stop();
    this.monitor.close();
    this.netlink.close();
  }

  private reread(): void {
    const links = new Map(readLinks(this.netlink).map((link) => [link.name, link]));
    if (isDeepStrictEqual(links, this.links)) return;
    this.links = links;
    this.listeners.notify();
  }
}
