import type { Host } from "../../lib/daemon/host.ts";
import type { LogFields } from "../../lib/daemon/log.ts";
import { Allowance } from "../../lib/time/allowance.ts";

const LINES_PER_SECOND = 20;

/** Thousands of tunnels or flows can change at once, so past a rate their lines are for debugging only. */
export function reporter({ clock, log }: Pick<Host, "clock" | "log">): (fields: LogFields, message: string) => void {
  const allowance = new Allowance(clock, LINES_PER_SECOND, LINES_PER_SECOND);
  return (fields, message) => log[allowance.take() ? "info" : "debug"](fields, message);
}
