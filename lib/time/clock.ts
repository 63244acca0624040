export type Cancel = () => void;

/** All the time that protocol code knows. Times and delays are in milliseconds. */
export interface Clock {
  /** Since boot. It never jumps, and every process on the machine reads the same. */
  now(): number;
  /** Since 1970. It may jump, so no timer or deadline uses it. */
  wall(): number;
  /** A delay of 0 runs the callback once waiting input has had its turn. */
  after(delay: number, callback: () => void): Cancel;
}

export const seconds = (count: number): number => count * 1000;

/** Milliseconds as seconds, the way that views and logs give them. */
export const inSeconds = (milliseconds: number): number => Math.round(milliseconds) / 1000;

export class Timer {
  private cancel: Cancel | undefined;
  private dueAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly onExpiry: () => void,
  ) {}

  get running(): boolean {
    return this.cancel !== undefined;
  }

  get remaining(): number {
    return this.running ? Math.max(0, this.dueAt - this.clock.now()) : 0;
  }

  start(delay: number): void {
    this.stop();
    this.dueAt = this.clock.now() + delay;
    this.cancel = this.clock.after(Math.max(0, delay), () => {
      this.cancel = undefined;
      this.onExpiry();
    });
  }

  /** Starts the timer, unless it already expires that soon. */
  within(delay: number): void {
    if (!this.running || this.dueAt > this.clock.now() + delay) this.start(delay);
  }

  stop(): void {
    this.cancel?.();
    this.cancel = undefined;
  }
}

/** Calls `done` as soon as the condition holds, or with false when the limit has passed. */
export function waitUntil(clock: Clock, condition: () => boolean, limit: number, done: (met: boolean) => void): void {
  const deadline = clock.now() + limit;
  const check = (): void => {
    if (condition()) done(true);
    else if (clock.now() >= deadline) done(false);
    else clock.after(10, check);
  };
  check();
}
