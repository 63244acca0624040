/** The two halves of soft state (RFC 2205 §2.3, §3.7), whatever the session and the style. */
import type { Envelope } from "../../lib/codec/rsvp/datagram.ts";
import { type Objects, type RsvpObject, sameObjects } from "../../lib/codec/rsvp/message.ts";
import type { MessageId } from "../../lib/codec/rsvp/objects.ts";
import type { Hop } from "./hop.ts";
import type { Transmission } from "./outbox.ts";

/** RFC 2205 §3.7, with K = 3. */
export const lifetimeOf = (refreshInterval: number): number => 3.5 * 1.5 * refreshInterval;

/** State that we keep alive at a hop. */
export class Advertisement implements Transmission {
  id = 0;
  acknowledged = false;
  /** The hop is restarting, and may not hear of it until it has asked (RFC 3473 §9.5.3). */
  suppressed = false;
  /** A label from before a restart. It rides along until it has been answered, and is no part of the state. */
  hint: RsvpObject | undefined;
  /** The hop answered with an error, so the next refresh is in full, and is another try. */
  refused = false;
  private state: Objects = [];

  constructor(
    readonly hop: Hop,
    readonly type: "path" | "resv",
    readonly envelope: Envelope,
    readonly ttl: number,
    readonly forHosts: boolean = false,
  ) {}

  get objects(): Objects {
    return this.hint ? [...this.state, this.hint] : this.state;
  }

  /** Sends it if it says something new: at once, or `quietly` with the next refresh. */
  update(objects: Objects, quietly = false): void {
    if (sameObjects(objects, this.state)) return;
    const waits = quietly && this.state.length > 0 && !this.hop.outbox.holds(this);
    this.state = objects;
    this.trigger();
    if (waits) this.hop.outbox.remove(this);
  }

  /** Sends it under a new identifier, which has the hop process it in full (RFC 2961 §4.5). */
  trigger(): void {
    this.withdraw();
    this.id = this.hop.rsvp.nextMessageId();
    this.acknowledged = false;
    this.hop.advertisements.set(this.id, this);
    if (this.forHosts) this.hop.repeatEarly(this);
    this.send();
  }

  send(): void {
    this.refused = false;
    if (!this.suppressed) this.hop.outbox.add(this);
  }

  withdraw(): void {
    this.hop.outbox.remove(this);
    this.hop.advertisements.delete(this.id);
    this.hop.early.delete(this);
  }
}

/** What a Path or a Resv says of its own upkeep. */
export interface Renewal {
  readonly id: MessageId | undefined;
  readonly refreshInterval: number;
}

/** State that a hop keeps alive here. */
export class Lease {
  id: MessageId | undefined;
  expiresAt = 0;
  /** It is from before a restart, ours or the hop's, and the hop has yet to confirm it. */
  stale = false;
  /** Tells which of two moments came first, where the clock may not. */
  serial = 0;
  refreshInterval = 0;

  constructor(
    readonly hop: Hop,
    readonly expire: () => void,
  ) {
    hop.leases.add(this);
  }

  get lifetime(): number {
    return lifetimeOf(this.refreshInterval);
  }

  get refreshedAt(): number {
    return this.expiresAt - this.lifetime;
  }

  /** Whether a message is older than the one that we have (RFC 2961 §4.5). */
  supersedes(id: MessageId | undefined): boolean {
    return id !== undefined && id.epoch === this.id?.epoch && ((id.id - this.id.id) | 0) < 0;
  }

  renew({ id, refreshInterval }: Renewal): void {
    this.serial = ++this.hop.rsvp.renewals;
    this.identify(id);
    this.refreshInterval = refreshInterval;
    this.confirm();
    this.extend();
  }

  extend(time: number = this.lifetime): void {
    this.expiresAt = this.hop.rsvp.host.clock.now() + time;
    this.hop.watchExpiry(time);
  }

  /** For many at once. The caller has the hop look at them again. */
  refreshAt(now: number): void {
    this.expiresAt = now + this.lifetime;
  }

  release(): void {
    this.identify(undefined);
    this.hop.leases.delete(this);
    this.confirm();
  }

  private confirm(): void {
    if (this.stale) this.hop.rsvp.helping.confirmed(this);
    this.stale = false;
  }

  /** One Resv can stand for several reservations, so an identifier can have several leases. */
  private identify(id: MessageId | undefined): void {
    const { leasesById } = this.hop;
    if (this.id) {
      const others = leasesById.get(this.id.id)?.filter((lease) => lease !== this) ?? [];
      if (others.length > 0) leasesById.set(this.id.id, others);
      else leasesById.delete(this.id.id);
    }
    this.id = id;
    if (id) leasesById.set(id.id, [...(leasesById.get(id.id) ?? []), this]);
  }
}
