#!/usr/bin/env node
import { Argument, Command, CommanderError, InvalidArgumentError } from "commander";
import { DAEMON_NAMES, defaultConfigPath } from "../lib/daemon/config/common.ts";
import { LOG_LEVELS } from "../lib/daemon/log.ts";
import { messageOf } from "../lib/daemon/text.ts";
import { packageRoot, packageVersion } from "../lib/io/package.ts";
import { drain } from "./commands/drain.ts";
import { events } from "./commands/events.ts";
import { health } from "./commands/health.ts";
import { logLevel } from "./commands/log-level.ts";
import { reload } from "./commands/reload.ts";
import { restart } from "./commands/restart.ts";
import { addRsvpCommands } from "./commands/rsvp.ts";
import { defineShow } from "./commands/show.ts";
import { status } from "./commands/status.ts";
import { stop } from "./commands/stop.ts";
import { addCompletion } from "./completion.ts";
import { addLabCommands } from "./lab/commands.ts";
import { UsageError } from "./output.ts";
import { Router } from "./router.ts";

const LONGEST_DOWNTIME = 86_400;
const CONFIG_OPTION = [
  "-c, --config <file>",
  "the configuration (default: $HITLESS_CONFIG, then /etc/hitless/hitless.yaml)",
] as const;

const program = new Command("hitless")
  .description("Routing daemons that restart without dropping a packet.")
  .version(packageVersion())
  .option(...CONFIG_OPTION)
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Run "hitless --help" for the commands.')
  .addHelpText("after", `\nThe manual is in ${packageRoot}/docs, and examples are in ${packageRoot}/conf.`)
  .exitOverride();

const configPath = (): string => program.opts().config ?? defaultConfigPath();
const router = (): Router => new Router(configPath());
const reporting = (name: string, description: string): Command =>
  program.command(name).description(description).option("--json", "print JSON");

function downtime(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text) && Number(text) <= LONGEST_DOWNTIME) return Number(text);
  throw new InvalidArgumentError(`It must be a number of seconds from 0 to ${LONGEST_DOWNTIME}.`);
}

// Commands that need the daemons' schemas or the native addon load them only when they run.
program
  .command("run")
  .description("run and supervise one process for each configured section")
  .option("--restore <file>", "begin from what hitless freeze saved, or with a checkpoint's labels")
  .action(async ({ restore }) =>
    new (await import("./supervisor/supervisor.ts")).Supervisor(configPath()).run(restore),
  );

reporting("check", "validate the configuration; with --json, print it with defaults filled in and keys hidden").action(
  async (options) => (await import("./commands/check.ts")).check(configPath(), options),
);

reporting("status", "show each daemon's state and neighbors").action((options) => status(router(), options));

reporting("health", "exit 0 only if every daemon answers")
  .option("--ready", "and only if none is in a graceful restart")
  .action((options) => health(router(), options));

reporting("doctor", "check this machine against the configuration, and say what to fix").action(async (options) =>
  (await import("./doctor/doctor.ts")).doctor(configPath(), options),
);

reporting("events", "follow neighbor, restart and patch events")
  .option("--recent", "begin with those that each process remembers")
  .action((options) => events(router(), options));

reporting("log-level", "change what is logged, until a reload or a restart")
  .addArgument(new Argument("<level>").choices(LOG_LEVELS))
  .addArgument(new Argument("[daemon]", "by default, every process").choices(DAEMON_NAMES))
  .action((level, daemon, options) => logLevel(router(), level, daemon, options));

defineShow(reporting("show", "show one view of a daemon"), router);

reporting("restart", "restart a daemon gracefully")
  .addArgument(new Argument("<daemon>").choices([...DAEMON_NAMES, "all"]))
  .option("--down-for <seconds>", "stay down this long", downtime, 0)
  .option("--wait", "wait for the end, and exit 0 only if it was graceful")
  .action((daemon, options) => restart(router(), daemon, options));

reporting("reload", "apply the changes in the configuration, or refuse the whole file")
  .option("--dry-run", "only list what would change, and what that would reset")
  .action((options) => reload(router(), options));

reporting("drain", "move transit traffic away, before maintenance that stops forwarding").action((options) =>
  drain(router(), true, options),
);

reporting("undrain", "let transit traffic return").action((options) => drain(router(), false, options));

program
  .command("stop")
  .description("withdraw from the network, remove the routes, and exit")
  .action(() => stop(router()));

reporting("freeze", "save the router with its live connections and exit, for hitless run --restore")
  .requiredOption("--output <file>", "where to save it")
  .action(async (options) => (await import("./freeze/command.ts")).freezeCommand(router(), options));

reporting("checkpoint", "save the labels of every connected router at one consistent moment")
  .action(async (options) => (await import("./commands/checkpoint.ts")).checkpoint(router(), options))
  .command("verify")
  .description("check the routers' files of a checkpoint against each other, and follow every label path")
  .argument("<files...>")
  .action(async (files, _options, command) =>
    (await import("./commands/checkpoint.ts")).verifyCheckpoint(files, command.optsWithGlobals()),
  );

reporting("plan", "tell what a failure during a router's restart would do")
  .argument("[topology]", "a topology file (default: the running daemon's database)")
  .requiredOption("--restart <router>", "the router that restarts")
  .option(
    "--fail <a,b>",
    "a link that fails meanwhile; may be repeated (default: each link in turn)",
    (link, links: string[]) => [...links, link],
    [],
  )
  .option("--svg <file>", "draw the loop, the colors and the patches")
  .action(async (topology, options) => (await import("./plan/command.ts")).plan(topology, router, options));

addRsvpCommands(program, router);
program
  .command("switch")
  .description("run the software label switch alone, as mpls.switch: external expects")
  .action(async () => (await import("../daemons/switch/run.ts")).runSwitch(configPath()));

addLabCommands(program);
addCompletion(program, configPath);

process.stdout.on("error", () => process.exit()); // the reader has seen enough, as `head` does

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : 2);
  console.error(messageOf(error));
  process.exitCode = error instanceof UsageError ? 2 : 1;
});
