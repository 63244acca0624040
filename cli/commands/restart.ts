import { setTimeout as sleep } from "node:timers/promises";
import { askIfRunning } from "../../lib/daemon/control/client.ts";
import type { RestartResult } from "../../lib/grace/restarter.ts";
import { type OutputOptions, report } from "../output.ts";
import type { Router } from "../router.ts";
import type { SupervisorStatus } from "../supervisor/supervisor.ts";

interface RestartOptions extends OutputOptions {
  readonly downFor: number;
  readonly wait?: boolean;
}

const POLL = 25;

/** The old process is gone by now, so whatever answers is the new one. */
export async function outcomeOf(router: Router, name: string): Promise<Partial<RestartResult>> {
  for (; ; await sleep(POLL)) {
    const view = await askIfRunning<{ state: string; last: RestartResult | null }>(router.runDir, name, {
      command: "show",
      view: "restart",
    });
    if (view?.state === "idle") return view.last ?? { outcome: "cold", detail: "it started cold" };
    if (view) continue;
    const child = (await router.askSupervisor<SupervisorStatus>({ command: "status" }))?.daemons.find(
      (daemon) => daemon.name === name,
    );
    if (!child || child.state === "backing-off") return { outcome: "failed", detail: "it does not start. See the log" };
  }
}

export async function restart(router: Router, daemon: string, options: RestartOptions): Promise<void> {
  const names = await router.askSupervisor<string[]>(
    { command: "restart", daemon, downFor: options.downFor },
    { patience: 0 },
  );
  if (!names)
    throw new Error(
      `No supervisor is running on ${router.runDir}. To restart a standalone daemon, send it SIGUSR2 and start it again.`,
    );
  if (!options.wait)
    return report(options, { daemons: names.map((name) => ({ name })) }, () => `Restarting ${names.join(", ")}.`);
  const daemons = await Promise.all(names.map(async (name) => ({ name, ...(await outcomeOf(router, name)) })));
  const line = ({ name, outcome, seconds, detail }: (typeof daemons)[number]): string =>
    outcome === "completed"
      ? `${name} restarted gracefully in ${seconds} s.`
      : `${name} did not restart gracefully: ${detail ?? outcome}.`;
  report(options, { daemons }, () => daemons.map(line).join("\n"));
  if (daemons.some(({ outcome }) => outcome !== "completed")) process.exitCode = 1;
}
