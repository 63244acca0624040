import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { controlPath } from "../../lib/daemon/control/messages.ts";
import { SUPERVISOR } from "../../lib/daemon/supervision.ts";
import type { Router } from "../router.ts";

const EXIT_POLLS = 200;

/** A process removes its socket as it exits, so a start that follows at once finds the run directory free. */
export async function untilGone({ runDir }: Router, names: readonly string[]): Promise<void> {
  for (let poll = 0; poll < EXIT_POLLS && names.some((name) => existsSync(controlPath(runDir, name))); poll++)
    await sleep(10);
}

export async function stop(router: Router): Promise<void> {
  const request = { command: "stop" };
  const supervised = (await router.askSupervisor(request, { patience: 0 })) !== undefined;
  const names = supervised ? [SUPERVISOR] : [...(await router.askEach(request, { patience: 0 })).keys()];
  await untilGone(router, names);
  console.log("Stopped.");
}
