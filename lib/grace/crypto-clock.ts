import * as z from "zod";
import type { Clock } from "../time/clock.ts";

export const cryptoClockSchema = z.object({ reading: z.number(), at: z.number() });

type Reading = z.output<typeof cryptoClockSchema>;

/** Covers the time from the last record to the end of its process. */
const MARGIN_AFTER_REBOOT = 60_000;

/**
 * The source of cryptographic sequence numbers: the wall clock, but never stepping back. The record carries it from one
 * process to the next, and the wall clock covers for a lost record (RFC 3623 §2.1).
 */
export class CryptoClock {
  private readonly offset: number;
  private last = 0;

  constructor(
    private readonly clock: Clock,
    recalled: Reading | undefined,
    sameBoot: boolean,
  ) {
    const now = clock.now();
    const carriedOn = recalled && recalled.reading + (sameBoot ? now - recalled.at : MARGIN_AFTER_REBOOT);
    this.offset = Math.max(clock.wall(), carriedOn ?? 0) - now;
  }

  /** In milliseconds. */
  read(): number {
    return this.offset + this.clock.now();
  }

  /** The microseconds, but higher with each call. No process sends a million packets a second, so it cannot run ahead. */
  next(): bigint {
    this.last = Math.max(this.last + 1, Math.floor(this.read() * 1000));
    return BigInt(this.last);
  }

  toMemory(): Reading {
    const at = this.clock.now();
    return { reading: this.offset + at, at };
  }
}
