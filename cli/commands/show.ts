import { accessSync, constants } from "node:fs";
import { join } from "node:path";
import { Argument, type Command } from "commander";
import { DAEMON_NAMES } from "../../lib/daemon/config/common.ts";
import { RUNNING_CONFIG } from "../../lib/daemon/supervision.ts";
import { report, UsageError } from "../output.ts";
import type { Router } from "../router.ts";

function isReadable(path: string): boolean {
  try {
    accessSync(path, constants.R_OK);
    return true;
  } catch {
    return false;
  }
}

async function showMpls(router: Router, view: string): Promise<object[]> {
  if (view !== "table") throw new UsageError('mpls has one view: "table".');
  const [{ loadConfig }, { mplsTable }] = await Promise.all([import("../config.ts"), import("../mpls.ts")]);
  const running = join(router.runDir, RUNNING_CONFIG);
  return mplsTable(loadConfig(isReadable(running) ? running : router.configPath).file);
}

export function defineShow(command: Command, router: () => Router): void {
  command
    .addArgument(new Argument("<daemon>").choices([...DAEMON_NAMES, "mpls"]))
    .argument("<view>", "neighbors, interfaces, database, routes, restart, …; for mpls, table")
    .action(async (daemon, view, options) =>
      report(
        options,
        await (daemon === "mpls" ? showMpls(router(), view) : router().ask(daemon, { command: "show", view })),
      ),
    );
}
