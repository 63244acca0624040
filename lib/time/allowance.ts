import type { Clock } from "./clock.ts";

/** A token bucket, for what others can make us do. */
export class Allowance {
  private left: number;
  private at: number;

  constructor(
    private readonly clock: Clock,
    private readonly perSecond: number,
    private readonly burst: number,
  ) {
    this.left = burst;
    this.at = clock.now();
  }

  take(): boolean {
    const now = this.clock.now();
    this.left = Math.min(this.burst, this.left + ((now - this.at) * this.perSecond) / 1000);
    this.at = now;
    if (this.left < 1) return false;
    this.left--;
    return true;
  }
}
