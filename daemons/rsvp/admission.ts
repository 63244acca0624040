import { fitsWithin } from "../../lib/codec/float.ts";
import { PRIORITIES } from "../../lib/te/feeds.ts";

/** Bandwidth that is set aside on one interface. */
export interface Booking {
  /** Bookings with one share take only the largest of their bandwidths: the SE style (RFC 3209 §2.5). */
  readonly share: unknown;
  readonly bandwidth: number;
  readonly holdPriority: number;
  readonly preempt: () => void;
}

const LOWEST = PRIORITIES - 1;

const heldBy = (bookings: readonly Booking[] | undefined, priority: number): number =>
  bookings?.reduce(
    (most, { bandwidth, holdPriority }) => (holdPriority <= priority ? Math.max(most, bandwidth) : most),
    0,
  ) ?? 0;

/** The outgoing bandwidth of one interface, by priority (RFC 3209 §4.7.3). */
export class Admission {
  capacity = 0;
  /** What is held at each priority or a better one. */
  private readonly held = new Array<number>(PRIORITIES).fill(0);
  private readonly shares = new Map<unknown, readonly Booking[]>();
  private readonly byPriority = Array.from({ length: PRIORITIES }, () => new Set<Booking>());

  constructor(private readonly changed: () => void) {}

  get reserved(): number {
    return this.held[LOWEST] ?? 0;
  }

  get isOverbooked(): boolean {
    return !fitsWithin(this.reserved, this.capacity, this.capacity);
  }

  unreserved(): number[] {
    return this.held.map((held) => Math.max(0, this.capacity - held));
  }

  admits(share: unknown, bandwidth: number, setupPriority: number): boolean {
    const extra = bandwidth - heldBy(this.shares.get(share), setupPriority);
    return extra <= 0 || fitsWithin(extra, this.capacity - (this.held[setupPriority] ?? 0), this.capacity);
  }

  add(booking: Booking): void {
    this.byPriority[booking.holdPriority]?.add(booking);
    this.setShare(booking.share, [...(this.shares.get(booking.share) ?? []), booking]);
  }

  remove(booking: Booking): void {
    this.byPriority[booking.holdPriority]?.delete(booking);
    this.setShare(booking.share, this.shares.get(booking.share)?.filter((other) => other !== booking) ?? []);
  }

  /** Preempts what is held more weakly than this priority, the weakest first, until the rest fits. */
  makeRoom(setupPriority = -1, spared?: unknown): void {
    for (let priority = LOWEST; priority > setupPriority; priority--) {
      for (const booking of this.byPriority[priority] ?? []) {
        if (!this.isOverbooked) return;
        if (booking.bandwidth > 0 && booking.share !== spared) booking.preempt();
      }
    }
  }

  private setShare(share: unknown, bookings: readonly Booking[]): void {
    const before = this.shares.get(share);
    for (const [priority, held] of this.held.entries())
      this.held[priority] = held + heldBy(bookings, priority) - heldBy(before, priority);
    if (bookings.length > 0) this.shares.set(share, bookings);
    else this.shares.delete(share);
    this.changed();
  }
}
