import { packageVersion } from "../io/package.ts";
import { seconds } from "../time/clock.ts";
import { counter, gauge, type Metric } from "./metric.ts";

const PROBE_INTERVAL = 100;
const WINDOW = seconds(60);

/** Starts watching the event loop, and gives a reader of the process's own metrics. */
export function watchProcess(): () => Metric[] {
  const version = packageVersion();
  let last = performance.now();
  let window = { number: 0, worst: 0, worstBefore: 0 };
  setInterval(() => {
    const now = performance.now();
    const number = Math.floor(now / WINDOW);
    if (number !== window.number) window = { number, worst: 0, worstBefore: window.worst };
    window.worst = Math.max(window.worst, now - last - PROBE_INTERVAL);
    last = now;
  }, PROBE_INTERVAL).unref();

  return () => {
    const { user, system } = process.cpuUsage();
    const delay = Math.max(window.worst, window.worstBefore) / 1000;
    return [
      gauge("event_loop_delay_seconds", "The longest that a probing timer ran late in the last minute or two.", delay),
      gauge("build_info", "The version of hitless that the process runs.", [[{ version }, 1]]),
      gauge("uptime_seconds", "Time since the process started.", process.uptime()),
      gauge("resident_memory_bytes", "Resident memory of the process.", process.memoryUsage.rss()),
      counter("cpu_seconds_total", "Processor time used by the process.", (user + system) / 1e6),
    ];
  };
}
