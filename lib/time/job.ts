import { type Clock, Timer } from "./clock.ts";

/** Long work, which yields wherever it may be interrupted. */
export type Steps<Result = void> = Generator<void, Result, void>;

const SLICE = 4;
const ITEMS_PER_STEP = 128;

/** Runs long work a few milliseconds at a time, so that no table size delays a Hello. */
export class Job {
  private steps: Steps | undefined;
  private requested = false;
  private readonly timer: Timer;

  constructor(
    private readonly clock: Clock,
    private readonly work: () => Steps,
  ) {
    this.timer = new Timer(clock, () => this.runSlice());
  }

  get busy(): boolean {
    return this.requested || this.steps !== undefined;
  }

  /** Asks for a run that begins after this call. Requests made meanwhile share it. */
  request(): void {
    if (this.requested) return;
    this.requested = true;
    this.timer.within(0);
  }

  cancel(): void {
    this.steps = undefined;
    this.requested = false;
    this.timer.stop();
  }

  private runSlice(): void {
    if (!this.steps) {
      this.requested = false;
      this.steps = this.work();
    }
    const steps = this.steps;
    const end = this.clock.now() + SLICE;
    while (this.steps === steps && this.clock.now() < end) {
      if (steps.next().done) this.steps = undefined;
    }
    if (this.busy) this.timer.within(0);
  }
}

export function* inSteps<T>(items: Iterable<T>, visit: (item: T) => void): Steps {
  let count = 0;
  for (const item of items) {
    visit(item);
    if (++count % ITEMS_PER_STEP === 0) yield;
  }
}

/** Does the work once, a slice at a time. */
export function runInSlices<Result>(clock: Clock, steps: Steps<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    new Job(clock, function* (): Steps {
      try {
        resolve(yield* steps);
      } catch (error) {
        reject(error);
      }
    }).request();
  });
}

/** Does the work without a pause: for start-up, when there is nothing yet to keep waiting. */
export function runToEnd<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
