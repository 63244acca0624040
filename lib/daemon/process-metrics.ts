import { packageVersion } from "../io/package.ts";
import { watchTurns } from "../io/turns.ts";
import { seconds } from "../time/clock.ts";
import { counter, gauge, type Metric } from "./metric.ts";

const WINDOW = seconds(60);

/** Starts watching the event loop, and gives a reader of the process's own metrics. */
export function watchProcess(): () => Metric[] {
  const version = packageVersion();
  let [worst, worstBefore] = [0, 0];
  watchTurns((duration) => {
    worst = Math.max(worst, duration);
  });
  setInterval(() => {
    [worst, worstBefore] = [0, worst];
  }, WINDOW).unref();

  return () => {
    const { user, system } = process.cpuUsage();
    const delay = Math.max(worst, worstBefore) / 1000;
    return [
      gauge(
        "event_loop_delay_seconds",
        "The longest that the event loop stood still in the last minute or two.",
        delay,
      ),
      gauge("build_info", "The version of hitless that the process runs.", [[{ version }, 1]]),
      gauge("uptime_seconds", "Time since the process started.", process.uptime()),
      gauge("resident_memory_bytes", "Resident memory of the process.", process.memoryUsage.rss()),
      counter("cpu_seconds_total", "Processor time used by the process.", (user + system) / 1e6),
    ];
  };
}
