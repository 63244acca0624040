import type { Envelope } from "../../lib/codec/rsvp/datagram.ts";
import { HEADER_LENGTH, type MessageType, type Objects, type RsvpObject } from "../../lib/codec/rsvp/message.ts";
import { HOST_SESSION, MESSAGE_ID_LIST, RSVP_HOP } from "../../lib/codec/rsvp/objects.ts";
import { type Address, formatAddress, type Ipv4 } from "../../lib/net/address.ts";
import { Allowance } from "../../lib/time/allowance.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Rsvp } from "./instance.ts";
import type { Interface, Outgoing } from "./interface.ts";
import type { Neighbor } from "./neighbor.ts";
import { Outbox, type Transmission } from "./outbox.ts";
import { type Advertisement, type Lease, lifetimeOf } from "./soft-state.ts";

export const FULL_TTL = 255;
const ID_OBJECT_LENGTH = 12;
/** Timeouts are noticed in batches, this far apart at least. */
const EXPIRY_GRAIN = 100;
const PROBE_INTERVAL = seconds(2);
/** Tears are not queued past this many messages. The state that they are about times out instead. */
const LONGEST_QUEUE = 200_000;
/** Past this many, an answer goes out once and at once, so that a hop that asks and never listens costs no memory. */
const LONGEST_ANSWER_QUEUE = 256;
/** RFC 2205 §3.7, rule 6. */
const EARLY_REPEATS = 3;

/** What a message does, once it has been read. */
export type Action = (hop: Hop) => void;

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
  /** What has changed lately and cannot be acknowledged, with the repeats that it has left. */
  readonly early = new Map<Advertisement, number>();
  /** It has no raw sockets. */
  speaksUdp = false;
  /** From its recorded routes, or from the restart record. */
  nodeId: Ipv4 | undefined;
  /** The Hello session that vouches for it. */
  neighbor: Neighbor | undefined;
  /** We share LSPs with it, or did before our restart, so it is worth a Hello. */
  isPartner = false;
  /** From its last message. Until there is one we hope so, since a refusal would tell us (RFC 2961 §4.8). */
  private reducesRefresh: boolean | undefined;
  private silent = false;
  private readonly challenges: Allowance;
  private lastHop: { readonly handle: number; readonly object: RsvpObject } | undefined;
  private acknowledgements: RsvpObject[] = [];
  /** Tears that it never acknowledged, which it needs if that was because it was restarting. */
  private undelivered: { readonly tear: Transmission; readonly at: number }[] = [];
  private readonly refreshTimer: Timer;
  private readonly expiryTimer: Timer;
  private readonly ackTimer: Timer;
  private readonly probeTimer: Timer;
  private readonly earlyTimer: Timer;

  constructor(
    readonly iface: Interface,
    readonly address: Address,
  ) {
    this.rsvp = iface.rsvp;
    const { clock } = this.rsvp.host;
    this.name = formatAddress(address);
    this.envelope = { source: iface.addressFor(address), destination: address, routerAlert: false };
    this.challenges = new Allowance(clock, 0.2, 3);
    this.outbox = new Outbox(this);
    this.refreshTimer = new Timer(clock, () => this.onRefreshTimer());
    this.expiryTimer = new Timer(clock, () => this.expireLeases());
    this.ackTimer = new Timer(clock, () => this.sendAcknowledgements());
    this.probeTimer = new Timer(clock, () => this.probe());
    this.earlyTimer = new Timer(clock, () => this.sendEarlyRepeats());
    this.probeTimer.start(PROBE_INTERVAL);
    this.scheduleRefresh();
  }

  get usesIds(): boolean {
    return this.rsvp.config.refreshReduction && this.reducesRefresh !== false;
  }

  get isInUse(): boolean {
    return this.advertisements.size + this.leases.size > 0;
  }

  get isOpen(): boolean {
    return this.iface.hops.get(this.address) === this;
  }

  /** A new path or reservation would be one too many. */
  get isFull(): boolean {
    return this.leases.size >= this.rsvp.config.maxNeighborStates;
  }

  /** Hellos have stopped, and we wait for it to come back (RFC 3473 §9.3). */
  get isAway(): boolean {
    return this.neighbor?.state === "away";
  }

  /** Our own RSVP_HOP. Upstream, the handle is the one that the hop gave us. */
  ourHop(handle: number = this.iface.link?.index ?? 0): RsvpObject {
    if (this.lastHop?.handle !== handle)
      this.lastHop = { handle, object: RSVP_HOP.make({ address: this.envelope.source, handle }) };
    return this.lastHop.object;
  }

  /** A host's Path may be taken by some node beyond the hop, and few hosts know identifiers, so there we do not hope. */
  identifies({ id, forHosts }: Transmission): boolean {
    return (
      id !== 0 && this.usesIds && (!forHosts || (this.reducesRefresh === true && this.iface.reaches(this.address)))
    );
  }

  heardIn(udp: boolean): void {
    this.speaksUdp = udp;
    if (udp) this.iface.heardUdp();
  }

  heard(reducesRefresh: boolean): void {
    const [hadIds, wasSilent] = [this.usesIds, this.silent];
    this.reducesRefresh = reducesRefresh;
    this.silent = false;
    if (hadIds && !this.usesIds) this.outbox.repeat();
    if (wasSilent) this.resend(({ acknowledged }) => !acknowledged);
  }

  /** At once, and only once. */
  send(outgoing: Outgoing): void {
    this.iface.send(this.address, this.speaksUdp ? { ...outgoing, inUdp: true } : outgoing);
  }

  /** Sends a message that is not refreshed. */
  tell(type: MessageType, objects: Objects, envelope: Envelope = this.envelope, ttl: number = FULL_TTL): Transmission {
    const forHosts = objects.some(HOST_SESSION.is);
    // A Resv that is told has no identifier, so that it cannot outdate the one that is advertised.
    const id = type === "resv" ? 0 : this.rsvp.nextMessageId();
    const transmission = { type, envelope, ttl, objects, forHosts, id, acknowledged: false };
    const isAnswer = type === "path-err" || type === "resv-err" || type === "resv-conf" || type === "resv";
    if (isAnswer && !this.iface.answers.take()) return transmission;
    if (this.outbox.size < (isAnswer ? LONGEST_ANSWER_QUEUE : LONGEST_QUEUE)) this.outbox.add(transmission);
    else if (isAnswer && this.isOpen) this.send(transmission);
    return transmission;
  }

  repeatEarly(advertisement: Advertisement): void {
    if (advertisement.type !== "path" || this.identifies(advertisement)) return;
    this.early.set(advertisement, EARLY_REPEATS);
    this.earlyTimer.within(PROBE_INTERVAL);
  }

  /** It says that it has thrown our messages away. Anyone can say so, and so it is heeded only now and then. */
  repeatUnheard(): void {
    if (!this.challenges.take()) return;
    this.outbox.repeat();
    this.resend(({ acknowledged }) => !acknowledged);
  }

  /** Queues an ACK or a NACK, to go with the others of this turn. */
  answer(object: RsvpObject, delay = 0): void {
    this.acknowledgements.push(object);
    this.ackTimer.within(delay);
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
      if (advertisement.acknowledged && !advertisement.refused && this.usesIds) ids.push(advertisement.id);
      else advertisement.send();
    }
    this.summarize(0, this.rsvp.epoch, ids, reliably);
  }

  resend(wanted: (advertisement: Advertisement) => boolean): void {
    for (const advertisement of this.advertisements.values())
      if (wanted(advertisement) && !this.outbox.holds(advertisement)) advertisement.send();
  }

  /** It is back, so its state counts as refreshed until now (RFC 3473 §9.3), and what it missed can go out. */
  resume(): void {
    const now = this.rsvp.host.clock.now();
    for (const lease of this.leases) if (!lease.stale) lease.refreshAt(now);
    this.watchExpiry(0);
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
    this.refreshTimer.within(this.rsvp.refreshPeriod.value * (0.5 + this.rsvp.host.random()));
  }

  close(): void {
    this.outbox.close();
    for (const timer of [this.refreshTimer, this.expiryTimer, this.ackTimer, this.probeTimer, this.earlyTimer])
      timer.stop();
    this.iface.hops.delete(this.address);
    if (this.isPartner) this.rsvp.neighbors.bind();
  }

  private onRefreshTimer(): void {
    const oldest = this.rsvp.host.clock.now() - lifetimeOf(this.rsvp.refreshPeriod.value);
    this.scheduleRefresh();
    if (this.isAway) return;
    this.undelivered = this.undelivered.filter(({ at }) => at > oldest);
    if (this.isInUse || this.outbox.size + this.undelivered.length > 0) this.refresh(false);
    else if (!this.rsvp.restart.restarting) this.close();
  }

  private expireLeases(): void {
    if (this.isAway) return;
    const now = this.rsvp.host.clock.now();
    let soonest = Number.POSITIVE_INFINITY;
    const expired: Lease[] = [];
    for (const lease of this.leases) {
      if (lease.expiresAt > now) soonest = Math.min(soonest, lease.expiresAt);
      else expired.push(lease);
    }
    if (Number.isFinite(soonest)) this.watchExpiry(soonest - now);
    this.rsvp.chores.each(expired, (lease) => {
      if (!this.leases.has(lease) || lease.expiresAt > now) return;
      this.rsvp.counters.timeouts++;
      lease.expire();
    });
  }

  private sendEarlyRepeats(): void {
    for (const [advertisement, left] of this.early) {
      if (!advertisement.acknowledged && !this.outbox.holds(advertisement)) advertisement.send();
      if (left > 1) this.early.set(advertisement, left - 1);
      else this.early.delete(advertisement);
    }
    if (this.early.size > 0) this.earlyTimer.start(PROBE_INTERVAL);
  }

  private sendAcknowledgements(): void {
    const fitting = Math.floor((this.iface.room - HEADER_LENGTH) / ID_OBJECT_LENGTH);
    for (const objects of chunks(this.acknowledgements.splice(0), Math.max(1, fitting)))
      this.send({ type: "ack", envelope: this.envelope, ttl: FULL_TTL, objects });
  }

  /** One message now and then finds a hop that starts late, well before the next refresh would. */
  private probe(): void {
    this.silent ||= this.reducesRefresh === undefined;
    if (!this.silent) return;
    this.probeTimer.start(PROBE_INTERVAL);
    if (this.isAway || this.outbox.size > 0) return;
    for (const advertisement of this.advertisements.values()) {
      if (advertisement.acknowledged || advertisement.suppressed || advertisement.forHosts) continue;
      advertisement.send();
      return;
    }
  }
}
