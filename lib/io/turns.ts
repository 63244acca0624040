const PULSE = 1000;

/**
 * Reports how long each turn of the event loop kept input waiting, from the end of start-up on. A fast timer would tell the
 * same, but waking for it would be half of what an idle daemon costs.
 */
export function watchTurns(report: (duration: number) => void): void {
  const timeAtWork = (): number => performance.now() - performance.nodeTiming.idleTime;
  let before: number | undefined;
  const endTurn = (): void => {
    const now = timeAtWork();
    report(now - (before ?? now));
    before = now;
    // Without a reference it runs in every turn, and causes none.
    setImmediate(endTurn).unref();
  };
  setImmediate(() => {
    endTurn();
    watchPulse(report);
  });
}

/** A process that is stopped or throttled while it waits for input counts as idle. Only a late timer shows that. */
function watchPulse(report: (duration: number) => void): void {
  let dueAt = performance.now() + PULSE;
  setInterval(() => {
    const now = performance.now();
    report(now - dueAt);
    dueAt = now + PULSE;
  }, PULSE).unref();
}
