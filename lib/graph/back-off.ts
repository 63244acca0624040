import { type Section, section, time } from "../daemon/config/values.ts";
import { type Clock, seconds, Timer } from "../time/clock.ts";

export const spfBackOffSchema = section({
  "initial-delay": time(0, 60).default(0.01).describe("From the first change to the calculation."),
  "short-delay": time(0, 60).default(0.05).describe("The delay for further changes, during time-to-learn."),
  "long-delay": time(0, 60).default(1).describe("The delay while the network stays unsettled."),
  "time-to-learn": time(0, 60).default(0.5).describe("How long the changes from one failure take to arrive."),
  "hold-down": time(0, 600).default(2).describe("How long without a change before the network counts as quiet."),
})
  .refine((values) => values["hold-down"] > values["time-to-learn"], {
    path: ["hold-down"],
    error: "must be longer than time-to-learn (RFC 8405 §6). Raise it.",
  })
  .prefault({})
  .describe("When routes are calculated after a change (RFC 8405).");

export type SpfBackOffSettings = Section<typeof spfBackOffSchema>;

/** The state machine of RFC 8405 §5. Its learn and hold-down timers only change the state, so they are kept as times. */
export class SpfBackOff {
  private readonly spfTimer: Timer;
  private shortWaitEnds = 0;
  private quietAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly clock: Clock,
    private readonly settings: () => SpfBackOffSettings,
    calculate: () => void,
  ) {
    this.spfTimer = new Timer(clock, calculate);
  }

  get waiting(): boolean {
    return this.spfTimer.running;
  }

  igpEvent(): void {
    const { initialDelay, shortDelay, longDelay, timeToLearn, holdDown } = this.settings();
    const now = this.clock.now();
    let delay = now < this.shortWaitEnds ? shortDelay : longDelay;
    if (now >= this.quietAt) {
      delay = initialDelay;
      this.shortWaitEnds = now + seconds(timeToLearn);
    }
    this.quietAt = now + seconds(holdDown);
    if (!this.spfTimer.running) this.spfTimer.start(seconds(delay));
  }

  /** Back to QUIET, with nothing scheduled. */
  reset(): void {
    this.spfTimer.stop();
    this.quietAt = Number.NEGATIVE_INFINITY;
  }
}
