import { Argument, type Command } from "commander";
import { DAEMON_NAMES } from "../../lib/daemon/config/common.ts";
import { report } from "../output.ts";
import type { Router } from "../router.ts";

export function defineShow(command: Command, router: () => Router): void {
  command
    .addArgument(new Argument("<daemon>").choices(DAEMON_NAMES))
    .argument("<view>", "neighbors, interfaces, database, routes, restart, …")
    .action(async (daemon, view, options) => report(options, await router().ask(daemon, { command: "show", view })));
}
