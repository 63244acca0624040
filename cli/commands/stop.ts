import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { controlPath } from "../../lib/daemon/control/messages.ts";
import { SUPERVISOR } from "../../lib/daemon/supervision.ts";
import type { Router } from "../router.ts";

const EXIT_POLLS = 200;

export async function stop(router: Router): Promise<void> {
  const request = { command: "stop" };
  const supervised = (await router.askSupervisor(request, { patience: 0 })) !== undefined;
  const names = supervised ? [SUPERVISOR] : [...(await router.askEach(request, { patience: 0 })).keys()];
  // A process removes its socket as it exits, so a start that follows at once finds the run directory free.
  for (let poll = 0; poll < EXIT_POLLS && names.some((name) => existsSync(controlPath(router.runDir, name))); poll++)
    await sleep(10);
  console.log("Stopped.");
}
