import { type Clock, Timer } from "../../lib/time/clock.ts";

const SLEW_MAX = 0.3;

/** R, in milliseconds. It falls at once, but rises by steps, so that one lost refresh costs nothing (RFC 2205 §3.7). */
export class RefreshPeriod {
  private wanted: number;
  private readonly timer: Timer;

  constructor(
    clock: Clock,
    public value: number,
    private readonly changed: () => void,
  ) {
    this.wanted = value;
    this.timer = new Timer(clock, () => this.step());
  }

  approach(wanted: number): void {
    this.wanted = wanted;
    if (wanted < this.value || !this.timer.running) this.step();
  }

  private step(): void {
    if (this.value === this.wanted) return;
    this.value = Math.min(this.wanted, Math.floor(this.value * (1 + SLEW_MAX)));
    this.timer.start(this.value);
    this.changed();
  }
}
