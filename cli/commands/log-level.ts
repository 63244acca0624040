import type { LogLevel } from "../../lib/daemon/log.ts";
import { SUPERVISOR } from "../../lib/daemon/supervision.ts";
import { type OutputOptions, report } from "../output.ts";
import type { Router } from "../router.ts";

async function tell(router: Router, level: LogLevel, daemon: string | undefined): Promise<string[]> {
  const request = { command: "log-level", level };
  if (daemon) return router.ask(daemon, request).then(() => [daemon]);
  const supervisor = (await router.askSupervisor(request)) === undefined ? [] : [SUPERVISOR];
  return [...supervisor, ...(await router.askEach(request)).keys()];
}

export async function logLevel(
  router: Router,
  level: LogLevel,
  daemon: string | undefined,
  options: OutputOptions,
): Promise<void> {
  const daemons = await tell(router, level, daemon);
  report(
    options,
    { level, daemons },
    () => `Logging at ${level} (${daemons.join(", ")}), until a reload or a restart.`,
  );
}
