import { IdFlag, MESSAGE_ID } from "../../lib/codec/rsvp/objects.ts";
import { Timer } from "../../lib/time/clock.ts";
import type { Hop } from "./hop.ts";
import type { Outgoing } from "./interface.ts";

/** RFC 2961 §6.2. */
const FIRST_RETRANSMISSION = 500;
const MOST_RETRANSMISSIONS = 3;
/** Fits a neighbor's socket buffer at Linux's default size. */
const WINDOW = 128;
const BURST = 32;
/** Between bursts, where no acknowledgements set the pace. */
const PAUSE = 5;
const HURRY_TICK = 100;

export interface Transmission extends Outgoing {
  /** Its Message_Identifier, or 0 if it needs no acknowledgement. */
  readonly id: number;
  acknowledged: boolean;
}

interface Flight {
  readonly transmission: Transmission;
  retransmissions: number;
  dueAt: number;
}

/** Messages to one hop: in order, paced, and repeated until they are acknowledged (RFC 2961 §4, §6). */
export class Outbox {
  private readonly queue = new Set<Transmission>();
  private readonly flights = new Map<number, Flight>();
  private readonly pumpTimer: Timer;
  private readonly hurryTimer: Timer;
  private readonly retransmitTimer: Timer;
  private deadline = 0;
  private closed = false;

  constructor(private readonly hop: Hop) {
    const { clock } = hop.rsvp.host;
    this.pumpTimer = new Timer(clock, () => this.pump());
    this.hurryTimer = new Timer(clock, () => this.hurry());
    this.retransmitTimer = new Timer(clock, () => this.retransmit());
  }

  get size(): number {
    return this.queue.size + this.flights.size;
  }

  add(transmission: Transmission): void {
    if (this.closed) return;
    transmission.acknowledged = false;
    this.flights.delete(transmission.id);
    this.queue.add(transmission);
    this.wake();
  }

  remove(transmission: Transmission): void {
    this.queue.delete(transmission);
    if (this.flights.delete(transmission.id)) this.wake();
  }

  holds(transmission: Transmission): boolean {
    return this.queue.has(transmission) || this.flights.has(transmission.id);
  }

  acknowledge(id: number): void {
    const flight = this.flights.get(id);
    if (!flight) return;
    flight.transmission.acknowledged = true;
    this.flights.delete(id);
    this.wake();
  }

  /** Sends again whatever awaits an acknowledgement. */
  repeat(): void {
    const waiting = [...[...this.flights.values()].map(({ transmission }) => transmission), ...this.queue];
    this.queue.clear();
    for (const transmission of waiting) this.add(transmission);
  }

  /** Has all that is queued go out within this time, even if no acknowledgement comes. */
  finishWithin(time: number): void {
    this.deadline = this.now + time;
    this.hurryTimer.start(HURRY_TICK);
  }

  flush(): void {
    this.sendNext(this.queue.size);
  }

  wake(): void {
    if (this.queue.size > 0 && !this.pumpTimer.running) this.pumpTimer.start(0);
  }

  close(): void {
    this.closed = true;
    this.queue.clear();
    this.flights.clear();
    for (const timer of [this.pumpTimer, this.hurryTimer, this.retransmitTimer]) timer.stop();
  }

  private get now(): number {
    return this.hop.rsvp.host.clock.now();
  }

  private pump(): void {
    const count = Math.min(BURST, WINDOW - this.flights.size);
    if (this.hop.isAway || count <= 0) return;
    this.sendNext(count);
    if (this.queue.size > 0) this.pumpTimer.start(this.flights.size > 0 ? 0 : PAUSE);
  }

  private hurry(): void {
    const ticks = Math.floor((this.deadline - this.now) / HURRY_TICK);
    if (this.hop.isAway) return;
    this.sendNext(Math.ceil(this.queue.size / Math.max(1, ticks)));
    if (ticks > 0) this.hurryTimer.start(HURRY_TICK);
  }

  private sendNext(count: number): void {
    let left = count;
    for (const transmission of this.queue) {
      if (left-- === 0) return;
      this.queue.delete(transmission);
      this.transmit(transmission);
      if (!this.hop.identifies(transmission)) continue;
      this.flights.set(transmission.id, { transmission, retransmissions: 0, dueAt: this.now + FIRST_RETRANSMISSION });
      this.retransmitTimer.within(FIRST_RETRANSMISSION);
    }
  }

  private transmit(transmission: Transmission): void {
    const { hop } = this;
    const { type, envelope, ttl, objects, id, forHosts } = transmission;
    const identifier = hop.identifies(transmission)
      ? [MESSAGE_ID.make({ flags: IdFlag.ackDesired, epoch: hop.rsvp.epoch, id })]
      : [];
    hop.send({ type, envelope, ttl, objects: [...identifier, ...objects], forHosts });
  }

  private retransmit(): void {
    const { now, hop } = this;
    for (const [id, flight] of this.flights) {
      if (flight.dueAt <= now) {
        if (flight.retransmissions === MOST_RETRANSMISSIONS || hop.isAway) {
          hop.gaveUpOn(flight.transmission);
          this.flights.delete(id);
          continue;
        }
        flight.dueAt = now + FIRST_RETRANSMISSION * 2 ** ++flight.retransmissions;
        hop.rsvp.counters.retransmissions++;
        this.transmit(flight.transmission);
      }
      this.retransmitTimer.within(flight.dueAt - now);
    }
    this.wake();
  }
}
