import type { Clock } from "../../lib/time/clock.ts";
import { Job, type Steps } from "../../lib/time/job.ts";

const AT_ONCE = 32;

/** Passes over much state, one after another and in slices. A short one is done on the spot. */
export class Chores {
  private readonly queue: Steps[] = [];
  private readonly job: Job;

  constructor(clock: Clock) {
    this.job = new Job(clock, () => this.work());
  }

  get busy(): boolean {
    return this.queue.length > 0;
  }

  /** Visits the items that there are now. The visitor has to allow for what has happened to one since. */
  each<T>(items: Iterable<T>, visit: (item: T) => void, done?: () => void): void {
    const all = [...items];
    const pass = function* (): Steps {
      for (const [index, item] of all.entries()) {
        if (index > 0 && index % AT_ONCE === 0) yield;
        visit(item);
      }
      done?.();
    };
    if (all.length <= AT_ONCE && !this.busy) pass().next();
    else {
      this.queue.push(pass());
      this.job.request();
    }
  }

  private *work(): Steps {
    for (let pass = this.queue[0]; pass; pass = this.queue[0]) {
      yield* pass;
      this.queue.shift();
    }
  }
}
