import { Heap } from "../graph/heap.ts";
import type { Cancel, Clock } from "../time/clock.ts";

interface Appointment {
  readonly at: number;
  readonly order: number;
  callback: (() => void) | undefined;
}

const MOST_EVENTS_AT_ONE_MOMENT = 5_000_000;

/** Time that passes only when told to, and then jumps from one event to the next. */
export class VirtualClock implements Clock {
  /** Change it to make the wall clock jump. */
  wallOffset: number = Date.UTC(2030, 0, 1);
  private time = 1000;
  private count = 0;
  private readonly agenda = new Heap<Appointment>((a, b) => a.at < b.at || (a.at === b.at && a.order < b.order));

  now(): number {
    return this.time;
  }

  wall(): number {
    return this.time + this.wallOffset;
  }

  after(delay: number, callback: () => void): Cancel {
    const appointment: Appointment = { at: this.time + Math.max(0, delay), order: this.count++, callback };
    this.agenda.push(appointment);
    return () => {
      appointment.callback = undefined;
    };
  }

  /** Runs for that long, or until `stop` holds after some event. Gives whether it did. */
  run(duration: number, stop: () => boolean = () => false): boolean {
    const end = this.time + duration;
    let atThisMoment = 0;
    for (let next = this.agenda.peek(); next && next.at <= end; next = this.agenda.peek()) {
      this.agenda.pop();
      if (!next.callback) continue;
      atThisMoment = next.at === this.time ? atThisMoment + 1 : 0;
      if (atThisMoment > MOST_EVENTS_AT_ONE_MOMENT) throw new Error("The simulation is busy, but time stands still.");
      this.time = next.at;
      next.callback();
      if (stop()) return true;
    }
    this.time = end;
    return false;
  }
}
