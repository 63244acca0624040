import type { Envelope } from "../../lib/codec/rsvp/datagram.ts";
import { HEADER_LENGTH, type MessageType, type Objects, type RsvpObject } from "../../lib/codec/rsvp/message.ts";
import { MESSAGE_ID_LIST, RSVP_HOP } from "../../lib/codec/rsvp/objects.ts";
import { formatAddress, type Ipv4 } from "../../lib/net/address.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Rsvp } from "./instance.ts";
import type { Interface } from "./interface.ts";
import type { Neighbor } from "./neighbor.ts";
import { Outbox, type Transmission } from "./outbox.ts";
import { type Advertisement, type Lease, lifetimeOf } from "./soft-state.ts";

export const FULL_TTL = 255;
const ID_OBJECT_LENGTH = 12;
/** Timeouts are noticed in batches, this far apart at least. */
const EXPIRY_GRAIN = 100;
const PROBE_INTERVAL = seconds(2);
/** Errors and tears are not queued past this many messages. The state that they are about times out instead. */
const LONGEST_QUEUE = 200_000;

function* chunks<T>(items: readonly T[], size: number): Iterable<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/** A previous or next hop: one neighbor on one link, and the soft state that we share with it. */
export class Hop {
  readonly rsvp: Rsvp;
  readonly name: string;
  readonly outbox: Outbox;
  /** For what is addressed to the hop itself. */
  readonly envelope: Envelope;
  readonly advertisements = new Map<number, Advertisement>();
  readonly leases = new Set<Lease>();
  readonly leasesById = new Map<number, readonly Lease[]>();
  /** From its recorded routes, or from the restart record. */
  nodeId: Ipv4 | undefined;
  /** The Hello session that vouches for it. */
  neighbor: Neighbor | undefined;
  /** We share LSPs with it, or did before our restart, so it is worth a Hello. */
  isPartner = false;
  /** From its last message. Until there is one we hope so, since a refusal would tell us (RFC 2961 §4.8). */
  private reducesRefresh: boolean | undefined;
  private silent = false;
  private lastHop: { readonly handle: number; readonly object: RsvpObject } | undefined;
  private acknowledgements: RsvpObject[] = [];
  /** Tears that it never acknowledged, which it needs if that was because it was restarting. */
  private undelivered: { readonly tear: Transmission; readonly at: number }[] = [];
  private readonly refreshTimer: Timer;
  private readonly expiryTimer: Timer;
  private readonly ackTimer: Timer;
  private readonly probeTimer: Timer;

  constructor(
    readonly iface: Interface,
    readonly address: Ipv4,
  ) {
    this.rsvp = iface.rsvp;
    const { clock } = this.rsvp.host;
    this.name = formatAddress(address);
    this.envelope = { source: iface.address, destination: address, routerAlert: false };
    this.outbox = new Outbox(this);
    this.refreshTimer = new Timer(clock, () => this.onRefreshTimer());
    this.expiryTimer = new Timer(clock, () => this.expireLeases());
    this.ackTimer = new Timer(clock, () => this.sendAcknowledgements());
    this.probeTimer = new Timer(clock, () => this.probe());
    this.probeTimer.start(PROBE_INTERVAL);
    this.scheduleRefresh();
  }

  get usesIds(): boolean {
    return this.rsvp.config.refreshReduction && this.reducesRefresh !== false;
  }

  /** Hellos have stopped, and we wait for it to come back (RFC 3473 §9.3). */
  get isAway(): boolean {
    return this.neighbor?.state === "away";
  }

  /** Our own RSVP_HOP. Upstream, the handle is the one that the hop gave us. */
  ourHop(handle: number = this.iface.link?.index ?? 0): RsvpObject {
    if (this.lastHop?.handle !== handle)
      this.lastHop = { handle, object: RSVP_HOP.make({ address: this.iface.address, handle }) };
    return this.lastHop.object;
  }

  heard(reducesRefresh: boolean): void {
    const [hadIds, wasSilent] = [this.usesIds, this.silent];
    this.reducesRefresh = reducesRefresh;
    this.silent = false;
    if (hadIds && !this.usesIds) this.outbox.repeat();
    if (wasSilent) this.resend(({ acknowledged }) => !acknowledged);
  }

  /** Sends a message that is not refreshed. */
  tell(type: MessageType, objects: Objects, envelope: Envelope = this.envelope, ttl: number = FULL_TTL): Transmission {
    const transmission = { type, envelope, ttl, objects, id: this.rsvp.nextMessageId(), acknowledged: false };
    if (this.iface.link && this.outbox.size < LONGEST_QUEUE) this.outbox.add(transmission);
    return transmission;
  }

  /** Queues an ACK or a NACK, to go with the others of this turn. */
  answer(object: RsvpObject): void {
    this.acknowledgements.push(object);
    this.ackTimer.within(0);
  }

  /** RFC 2961 §5.3. */
  summarize(flags: number, epoch: number, ids: readonly number[], reliably: boolean): void {
    const fitting = Math.floor((this.iface.room - HEADER_LENGTH - 2 * ID_OBJECT_LENGTH) / 4);
    for (const some of chunks(ids, Math.max(1, fitting))) {
      const objects = [MESSAGE_ID_LIST.make({ flags, epoch, ids: some })];
      const id = reliably ? this.rsvp.nextMessageId() : 0;
      this.outbox.add({ type: "srefresh", envelope: this.envelope, ttl: FULL_TTL, objects, id, acknowledged: false });
    }
  }

  /** Refreshes all that we advertise: in summary what it has acknowledged, and the rest in full. */
  refresh(reliably: boolean): void {
    const ids: number[] = [];
    for (const advertisement of this.advertisements.values()) {
      if (advertisement.suppressed || this.outbox.holds(advertisement)) continue;
      if (advertisement.acknowledged && this.usesIds) ids.push(advertisement.id);
      else advertisement.send();
    }
    this.summarize(0, this.rsvp.epoch, ids, reliably);
  }

  resend(wanted: (advertisement: Advertisement) => boolean): void {
    for (const advertisement of this.advertisements.values())
      if (wanted(advertisement) && !this.outbox.holds(advertisement)) advertisement.send();
  }

  /** It is back, so what it missed can go out. */
  resume(): void {
    for (const { tear } of this.undelivered.splice(0)) this.outbox.add(tear);
    this.outbox.wake();
  }

  gaveUpOn(transmission: Transmission): void {
    if (transmission.type.endsWith("tear"))
      this.undelivered.push({ tear: transmission, at: this.rsvp.host.clock.now() });
    this.reducesRefresh ??= false;
    this.silent = true;
    this.probeTimer.within(0);
  }

  watchExpiry(time: number): void {
    this.expiryTimer.within(Math.max(time, EXPIRY_GRAIN));
  }

  /** At random within half the interval, so that routers do not fall into step (RFC 2205 §3.7). */
  scheduleRefresh(): void {
    this.refreshTimer.within(seconds(this.rsvp.config.refreshInterval) * (0.5 + this.rsvp.host.random()));
  }

  close(): void {
    this.outbox.close();
    for (const timer of [this.refreshTimer, this.expiryTimer, this.ackTimer, this.probeTimer]) timer.stop();
    this.iface.hops.delete(this.address);
    this.rsvp.neighbors.bind();
  }

  private onRefreshTimer(): void {
    const oldest = this.rsvp.host.clock.now() - lifetimeOf(seconds(this.rsvp.config.refreshInterval));
    this.scheduleRefresh();
    if (this.isAway) return;
    this.undelivered = this.undelivered.filter(({ at }) => at > oldest);
    const shared = this.advertisements.size + this.leases.size + this.outbox.size + this.undelivered.length;
    if (shared > 0) this.refresh(false);
    else if (!this.rsvp.restart.restarting) this.close();
  }

  private expireLeases(): void {
    if (this.isAway) return;
    const now = this.rsvp.host.clock.now();
    let soonest = Number.POSITIVE_INFINITY;
    for (const lease of this.leases) {
      if (lease.expiresAt > now) soonest = Math.min(soonest, lease.expiresAt);
      else {
        this.rsvp.counters.timeouts++;
        lease.expire();
      }
    }
    if (Number.isFinite(soonest)) this.watchExpiry(soonest - now);
  }

  private sendAcknowledgements(): void {
    const fitting = Math.floor((this.iface.room - HEADER_LENGTH) / ID_OBJECT_LENGTH);
    for (const objects of chunks(this.acknowledgements.splice(0), Math.max(1, fitting)))
      this.iface.send(this.address, { type: "ack", envelope: this.envelope, ttl: FULL_TTL, objects });
  }

  /** One message now and then finds a hop that starts late, well before the next refresh would. */
  private probe(): void {
    this.silent ||= this.reducesRefresh === undefined;
    if (!this.silent) return;
    this.probeTimer.start(PROBE_INTERVAL);
    if (this.isAway || this.outbox.size > 0) return;
    [...this.advertisements.values()].find(({ acknowledged, suppressed }) => !acknowledged && !suppressed)?.send();
  }
}
