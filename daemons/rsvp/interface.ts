import { type Envelope, encodeDatagram, LONGEST_IP_HEADER } from "../../lib/codec/rsvp/datagram.ts";
import { FAULTS } from "../../lib/codec/rsvp/errors.ts";
import { encodeMessage, type MessageType, type Objects, RSVP_PROTOCOL } from "../../lib/codec/rsvp/message.ts";
import { Drops } from "../../lib/daemon/drops.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import type { AlertSocket } from "../../lib/net/alert-socket.ts";
import { isOnLink, type Link, routableAddresses } from "../../lib/net/link.ts";
import type { TeAttributes } from "../../lib/te/feeds.ts";
import { Admission } from "./admission.ts";
import { groupMask, type InterfaceConfig } from "./config.ts";
import type { DropReason } from "./drops.ts";
import { Hop } from "./hop.ts";
import type { Rsvp } from "./instance.ts";
import { abandonPath } from "./path.ts";
import { receive } from "./receive.ts";
import { nextHop, previousHop } from "./session.ts";

export const MOST_HOPS = 256;

export interface Outgoing {
  readonly type: MessageType;
  readonly envelope: Envelope;
  readonly ttl: number;
  readonly objects: Objects;
}

/** A link that RSVP runs on. */
export class Interface {
  /** Present while the interface is up. */
  link: Link | undefined;
  address: Ipv4 = 0;
  whyDown: string | undefined;
  readonly name: string;
  readonly hops = new Map<Ipv4, Hop>();
  readonly admission: Admission;
  readonly drops: Drops<DropReason>;
  private socket: AlertSocket | undefined;

  constructor(
    readonly rsvp: Rsvp,
    public config: InterfaceConfig,
  ) {
    this.name = config.name;
    this.admission = new Admission(() => rsvp.teInterfaces.changed());
    this.drops = new Drops(rsvp.host, this.name, rsvp.counters.drops);
  }

  /** The longest message that leaves in one packet. */
  get room(): number {
    return (this.link?.mtu ?? 0) - LONGEST_IP_HEADER;
  }

  attributes(): TeAttributes {
    const { bandwidth, teMetric, groups } = this.config;
    const unreserved = this.admission.unreserved();
    return { metric: teMetric, bandwidth, reservable: bandwidth, unreserved, groups: groupMask(groups) };
  }

  reaches(address: Ipv4): boolean {
    return this.link !== undefined && isOnLink(this.link, address) && !this.rsvp.ownAddresses.has(address);
  }

  /** Nothing, once the interface has too many. */
  hopAt(address: Ipv4): Hop | undefined {
    if (!this.hops.has(address) && this.hops.size < MOST_HOPS) this.hops.set(address, new Hop(this, address));
    return this.hops.get(address);
  }

  send(through: Ipv4, { type, envelope, ttl, objects }: Outgoing): void {
    const message = encodeMessage({ type, reducesRefresh: this.rsvp.config.refreshReduction, ttl, objects });
    this.socket?.send(through, encodeDatagram(envelope, ttl, message));
    this.rsvp.counters.sent.add(type);
  }

  followLink(): void {
    const link = this.rsvp.host.links.named(this.name);
    const address = link && (routableAddresses(link, 4)[0]?.address as Ipv4 | undefined);
    if (this.link && (!link?.up || link.index !== this.link.index || address !== this.address)) this.close();
    if (!link) this.whyDown = "there is no such interface";
    else if (!link.up) this.whyDown = "the link is down";
    else if (address === undefined) this.whyDown = "it has no IPv4 address";
    else this.open(link, address);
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
    for (const { outbox } of this.hops.values()) outbox.flush();
    this.close();
  }

  private close(): void {
    this.link = undefined;
    this.socket?.close();
    this.socket = undefined;
    for (const hop of this.hops.values()) {
      this.rsvp.sessions.dropThrough(hop, `${this.name} went down`);
      hop.close();
    }
  }

  private open(link: Link, address: Ipv4): void {
    const { host } = this.rsvp;
    try {
      if (!this.socket) host.mpls.acceptLabelsOn(link);
      this.socket ??= host.openAlertSocket({ link, protocol: RSVP_PROTOCOL, receive: (bytes) => receive(this, bytes) });
      this.link = link;
      this.address = address;
      this.whyDown = undefined;
    } catch (error) {
      this.whyDown = messageOf(error);
      host.log.warnSeldom(`open ${this.name}`, { interface: this.name }, `Cannot run on ${this.name}: ${this.whyDown}`);
    }
  }
}
