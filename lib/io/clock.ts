import type { Cancel, Clock } from "../time/clock.ts";

/** Node.js fires a longer timeout at once. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;

const sinceBootAtStart = Number(process.hrtime.bigint()) / 1e6 - performance.now();

export const systemClock: Clock = {
  now: (): number => sinceBootAtStart + performance.now(),
  wall: (): number => Date.now(),
  after(delay: number, callback: () => void): Cancel {
    if (delay <= 0) {
      const immediate = setImmediate(callback);
      return () => clearImmediate(immediate);
    }
    const timeout = setTimeout(callback, Math.min(Math.ceil(delay), LONGEST_TIMEOUT));
    return () => clearTimeout(timeout);
  },
};
