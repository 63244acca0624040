import { type OutputOptions, report } from "../output.ts";
import type { Router } from "../router.ts";
import { statusOf } from "./status.ts";

/** For a container's health check, which should need neither a port nor an HTTP client. */
export async function health(router: Router, options: OutputOptions & { readonly ready?: boolean }): Promise<void> {
  const { daemons, mpls } = await statusOf(router);
  const problems = [
    daemons.length === 0 && `Nothing is running on ${router.runDir}.`,
    ...daemons.map(({ name, state, restarting }) =>
      state === "running" ? options.ready && restarting && `${name} is in a graceful restart.` : `${name} is ${state}.`,
    ),
    mpls?.switchPid === null && "The software switch does not answer.",
  ].filter((problem) => typeof problem === "string");
  const healthy = problems.length === 0;
  report(options, { healthy, problems }, () => problems.join("\n") || (options.ready ? "Ready." : "Healthy."));
  if (!healthy) process.exitCode = 1;
}
