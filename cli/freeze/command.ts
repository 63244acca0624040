import { renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { SUPERVISOR } from "../../lib/daemon/supervision.ts";
import { counted, messageOf } from "../../lib/daemon/text.ts";
import { untilGone } from "../commands/stop.ts";
import { type OutputOptions, report } from "../output.ts";
import type { Router } from "../router.ts";

export const DRAFT_SUFFIX = ".freezing";

export interface FreezeReport {
  readonly connections: number;
  /** Seconds until the first neighbor gives up, or with no connections until the last grace period ends. */
  readonly restoreWithin: number;
}

export async function freezeRouter(router: Router, file: string): Promise<FreezeReport> {
  const draft = `${file}${DRAFT_SUFFIX}`;
  try {
    if (statSync(file, { throwIfNoEntry: false })?.isFile() === false) throw new Error("it is not a file");
    rmSync(draft, { force: true });
    writeFileSync(draft, "", { flag: "wx", mode: 0o600 });
  } catch (error) {
    throw new Error(`Cannot write ${file}: ${messageOf(error)}. The router goes on.`);
  }
  try {
    const result = await router.askSupervisor<FreezeReport>({ command: "freeze", draft }, { patience: 0 });
    if (!result) throw new Error(`No supervisor is running on ${router.runDir}, and only it can freeze a router.`);
    renameSync(draft, file);
    await untilGone(router, [SUPERVISOR]);
    return result;
  } finally {
    rmSync(draft, { force: true });
  }
}

export async function freezeCommand(router: Router, options: OutputOptions & { output: string }): Promise<void> {
  const file = resolve(options.output);
  const result = await freezeRouter(router, file);
  const sequel = `Within ${result.restoreWithin} s, run "hitless run --restore ${file}".`;
  report(options, { file, ...result }, () => `Frozen, with ${counted(result.connections, "connection")}. ${sequel}`);
}
