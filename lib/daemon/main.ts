import { parseArgs } from "node:util";
import { setFlagsFromString } from "node:v8";
import { packageVersion } from "../io/package.ts";
import { defaultConfigPath } from "./config/common.ts";
import { Daemon } from "./daemon.ts";
import type { Equip, Protocol } from "./protocol.ts";
import { messageOf } from "./text.ts";

interface Program<Section, Extras> {
  readonly protocol: Protocol<Section, Extras>;
  readonly summary: string;
  readonly equip: Equip<Section, Extras>;
  /** Flags that pick another protocol from the same program. */
  readonly variants?: Readonly<
    Record<string, { readonly protocol: Protocol<Section, Extras>; readonly summary: string }>
  >;
}

function usage<Section, Extras>({ protocol, summary, variants = {} }: Program<Section, Extras>): string {
  return [
    `Usage: ${protocol.command[0]} [options]\n\n${summary} It runs in the foreground, with no supervisor.\n\nOptions:`,
    "  -c, --config <file>  the configuration (default: $HITLESS_CONFIG, then /etc/hitless/hitless.yaml)",
    ...Object.entries(variants).map(([flag, variant]) => `  --${flag.padEnd(19)}${variant.summary}`),
    "  -V, --version        print the version\n  -h, --help           print this help\n\nSignals:",
    "  SIGTERM, SIGINT      withdraw from the network, remove the routes and exit",
    "  SIGUSR2              announce a graceful restart and exit; the next start completes it",
    "  SIGHUP               reload the configuration",
  ].join("\n");
}

function fail(status: number, message: string): never {
  console.error(message);
  process.exit(status);
}

/** A daemon's whole program. It has few options and every millisecond of start-up counts, so it does without commander. */
export async function runDaemon<Section, Extras>(program: Program<Section, Extras>): Promise<void> {
  const variants = Object.entries(program.variants ?? {});
  let values: Record<string, unknown>;
  try {
    ({ values } = parseArgs({
      options: {
        config: { type: "string", short: "c" },
        version: { type: "boolean", short: "V" },
        help: { type: "boolean", short: "h" },
        ...Object.fromEntries(variants.map(([flag]) => [flag, { type: "boolean" }])),
      },
    }));
  } catch (error) {
    fail(2, `${messageOf(error)}\n\n${usage(program)}`);
  }
  if (values.help || values.version) return console.log(values.help ? usage(program) : packageVersion());
  // What a daemon allocates in a burst mostly stays, so a larger nursery would cost 30 MB and gain nothing.
  setFlagsFromString("--semi-space-growth-factor=1");
  const { protocol } = variants.find(([flag]) => values[flag])?.[1] ?? program;
  try {
    await new Daemon(protocol, String(values.config ?? defaultConfigPath())).serve(program.equip);
  } catch (error) {
    fail(1, messageOf(error));
  }
}
