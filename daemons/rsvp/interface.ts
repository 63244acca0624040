import { type Envelope, encodeDatagram, LONGEST_IP_HEADER, UdpPort } from "../../lib/codec/rsvp/datagram.ts";
import { FAULTS } from "../../lib/codec/rsvp/errors.ts";
import { LONGEST_MESSAGE, type MessageType, messageLength, type Objects } from "../../lib/codec/rsvp/message.ts";
import { Drops } from "../../lib/daemon/drops.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import {
  type Address,
  type Family,
  familyOf,
  type Ipv4,
  isLinkLocal,
  isMulticast,
  parseAddress,
  unspecified,
} from "../../lib/net/address.ts";
import type { AlertSocket } from "../../lib/net/alert-socket.ts";
import { isOnLink, type Link, routableAddresses } from "../../lib/net/link.ts";
import type { TeAttributes } from "../../lib/te/feeds.ts";
import { Allowance } from "../../lib/time/allowance.ts";
import { Admission } from "./admission.ts";
import { groupMask, type InterfaceConfig } from "./config.ts";
import type { DropReason } from "./drops.ts";
import { Hop } from "./hop.ts";
import type { Rsvp } from "./instance.ts";
import { LONGEST_INTEGRITY } from "./integrity.ts";
import { abandonPath } from "./path.ts";
import { receive } from "./receive.ts";
import { nextHop, previousHop } from "./session.ts";

export const MOST_HOPS = 1024;
/** G* of RFC 2205 Appendix C. It also names the hop that stands for all who get a multicast Path. */
export const RSVP_GROUP: Readonly<Record<Family, Address>> = {
  4: parseAddress("224.0.0.14"),
  6: parseAddress("ff02::e"),
};
const ANSWERS = { perSecond: 1000, burst: 20_000 };

export interface Outgoing {
  readonly type: MessageType;
  readonly envelope: Envelope;
  readonly ttl: number;
  readonly objects: Objects;
  /** It is about a session between hosts. */
  readonly forHosts?: boolean;
  readonly inUdp?: boolean;
}

/** The interface in one address family. */
interface Port {
  readonly address: Address;
  readonly udp: boolean;
  readonly socket: AlertSocket;
}

function addressOn(link: Link, family: Family): Address | undefined {
  const linkLocal = family === 6 ? link.addresses.find(({ address }) => isLinkLocal(address)) : undefined;
  return (routableAddresses(link, family)[0] ?? linkLocal)?.address;
}

/** A link that RSVP runs on. */
export class Interface {
  /** Present while the interface is up. */
  link: Link | undefined;
  /** The one that tunnels use, or used before the interface went down. */
  address: Ipv4 = 0;
  whyDown: string | undefined;
  readonly name: string;
  readonly hops = new Map<Address, Hop>();
  readonly admission: Admission;
  readonly drops: Drops<DropReason>;
  /** For the errors and challenges that bad input could otherwise draw out of us at its own rate. */
  readonly answers: Allowance;
  private readonly ports = new Map<Family, Port>();
  private groups: readonly Address[] = [];
  private hasHeardUdp = false;

  constructor(
    readonly rsvp: Rsvp,
    public config: InterfaceConfig,
  ) {
    this.name = config.name;
    this.admission = new Admission(() => rsvp.teInterfaces.changed());
    this.drops = new Drops(rsvp.host, this.name, rsvp.counters.drops);
    this.answers = new Allowance(rsvp.host.clock, ANSWERS.perSecond, ANSWERS.burst);
  }

  /** The longest message that leaves in one packet. */
  get room(): number {
    return (this.link?.mtu ?? 0) - LONGEST_IP_HEADER - (this.rsvp.integrity.mayBeUsedOn(this) ? LONGEST_INTEGRITY : 0);
  }

  /** Some host here has no raw sockets. */
  get usesUdp(): boolean {
    return this.config.udp === "always" || (this.config.udp === "auto" && this.hasHeardUdp);
  }

  /** Our address in the family of another. */
  addressFor(other: Address): Address {
    return this.ports.get(familyOf(other))?.address ?? unspecified(familyOf(other));
  }

  serves(address: Address): boolean {
    return this.ports.has(familyOf(address));
  }

  attributes(): TeAttributes {
    const { bandwidth, teMetric, groups } = this.config;
    const unreserved = this.admission.unreserved();
    return { metric: teMetric, bandwidth, reservable: bandwidth, unreserved, groups: groupMask(groups) };
  }

  reaches(address: Address): boolean {
    const { link, rsvp } = this;
    return link !== undefined && this.serves(address) && isOnLink(link, address) && !rsvp.ownAddresses.has(address);
  }

  /** Nothing, once the interface has too many that are in use. Those beyond other routers get half the places. */
  hopAt(address: Address): Hop | undefined {
    const known = this.hops.get(address);
    if (known) return known;
    const limit = this.reaches(address) || isMulticast(address) ? MOST_HOPS : MOST_HOPS / 2;
    if (this.hops.size >= limit && !this.closeIdleHop()) return undefined;
    const hop = new Hop(this, address);
    this.hops.set(address, hop);
    return hop;
  }

  heardUdp(): void {
    const before = this.usesUdp;
    this.hasHeardUdp = true;
    if (!before) for (const hop of this.hops.values()) hop.resend(({ forHosts }) => forHosts);
  }

  send(neighbor: Address, { type, envelope, ttl, objects, forHosts, inUdp }: Outgoing): void {
    const { rsvp } = this;
    if (messageLength(objects) > LONGEST_MESSAGE) {
      rsvp.host.log.warnSeldom("too long", { interface: this.name }, `A ${type} message is too long to send.`);
      return;
    }
    const { destination, routerAlert } = envelope;
    const { iface, address: through } = isMulticast(destination)
      ? { iface: this, address: destination }
      : rsvp.routing.gatewayTo(neighbor, this, ttl > 1);
    const message = rsvp.integrity.seal(this, neighbor, {
      type,
      reducesRefresh: rsvp.config.refreshReduction,
      ttl,
      objects,
    });
    // RFC 2205 Appendix C: what is addressed to a session may be for a host of either kind.
    if (routerAlert || !inUdp) iface.emit(through, encodeDatagram(envelope, ttl, message));
    if (routerAlert ? forHosts && this.usesUdp && through === destination : inUdp) {
      const source = routerAlert ? this.addressFor(destination) : envelope.source;
      iface.emit(
        through,
        encodeDatagram({ source, destination, routerAlert: false, udpPort: UdpPort.toHosts }, ttl, message),
      );
    }
    rsvp.counters.sent.add(type);
  }

  setGroups(groups: readonly Address[]): void {
    this.groups = groups;
    for (const [family, { socket, udp }] of this.ports)
      socket.setGroups(
        new Set([...groups.filter((group) => familyOf(group) === family), ...(udp ? [RSVP_GROUP[family]] : [])]),
      );
  }

  followLink(): void {
    const link = this.rsvp.host.links.named(this.name);
    const isSame = link?.up && link.index === this.link?.index;
    for (const [family, { address }] of this.ports)
      if (!isSame || address !== addressOn(link, family)) this.close(family);
    if (!link) this.whyDown = "there is no such interface";
    else this.whyDown = link.up ? "it has no address" : "the link is down";
    if (link?.up) for (const family of [6, 4] as const) this.open(link, family);
    this.link = this.ports.size > 0 ? link : undefined;
    if (this.link) this.whyDown = undefined;
    this.setGroups(this.groups);
  }

  configure(config: InterfaceConfig): void {
    this.config = config;
    this.admission.capacity = config.bandwidth;
    this.admission.makeRoom();
  }

  /** It is no longer configured. The link still works, so the neighbors are told. */
  leave(): void {
    for (const path of this.rsvp.sessions.paths) {
      if (previousHop(path)?.iface === this || nextHop(path)?.iface === this)
        abandonPath(this.rsvp, path, FAULTS.noRoute, `${this.name} is no longer configured`);
    }
    this.rsvp.flows.leave(this);
    for (const { outbox } of this.hops.values()) outbox.flush();
    this.link = undefined;
    for (const family of this.ports.keys()) this.close(family);
  }

  private emit(through: Address, datagram: Buffer): void {
    if (this.link) this.ports.get(familyOf(through))?.socket.send(through, datagram, this.link.mtu);
  }

  private closeIdleHop(): boolean {
    for (const hop of this.hops.values()) {
      if (hop.isInUse || hop.isPartner) continue;
      hop.close();
      return true;
    }
    return false;
  }

  private close(family: Family): void {
    this.ports.get(family)?.socket.close();
    this.ports.delete(family);
    for (const hop of this.hops.values()) {
      if (familyOf(hop.address) !== family) continue;
      hop.close();
      if (hop.isInUse) this.rsvp.lose(hop, `${this.name} went down`);
    }
  }

  private open(link: Link, family: Family): void {
    const { host, config } = this.rsvp;
    const [address, udp, old] = [addressOn(link, family), this.config.udp !== "never", this.ports.get(family)];
    if (address === undefined || old?.udp === udp) return;
    try {
      if (family === 4 && config.mpls) host.mpls.acceptLabelsOn(link);
      const socket = host.openAlertSocket({ link, address, udp, receive: (bytes) => receive(this, bytes) });
      old?.socket.close();
      if (typeof address === "number") this.address = address;
      this.ports.set(family, { address, udp, socket });
    } catch (error) {
      this.whyDown = messageOf(error);
      const text = `Cannot run on ${this.name} in IPv${family}: ${this.whyDown}`;
      host.log.warnSeldom(`open ${this.name}`, { interface: this.name }, text);
    }
  }
}
