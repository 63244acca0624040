import * as z from "zod";
import type { RouteOwner } from "../../fib/table.ts";
import type { Family } from "../../net/address.ts";
import { LOG_LEVELS } from "../log.ts";
import { absolutePath, type CamelCased, choice, integer, listenAddress, routerId, section } from "./values.ts";

export const DAEMON_NAMES = ["ospf", "ospf3", "isis", "ldp", "rsvp"] as const;

export type DaemonName = (typeof DAEMON_NAMES)[number];

export const DEFAULT_RUN_DIR = "/run/hitless";

export const defaultConfigPath = (): string => process.env.HITLESS_CONFIG || "/etc/hitless/hitless.yaml";

/** A socket's path has 107 bytes, and ours add up to 17 to the directory's. */
const LONGEST_RUN_DIR = 90;

export const commonShape = {
  "router-id": routerId().describe("This router's id in every protocol."),
  "run-dir": absolutePath()
    .refine((path) => Buffer.byteLength(path) <= LONGEST_RUN_DIR, {
      error: `is too long to hold a socket. Use at most ${LONGEST_RUN_DIR} characters.`,
    })
    .default(DEFAULT_RUN_DIR)
    .describe("Where control sockets go. It is created if missing."),
  "state-dir": absolutePath()
    .default("/var/lib/hitless")
    .describe("Where restart records go. It is created if missing."),
  "log-level": choice(LOG_LEVELS).default("info").describe("The least severe lines that are logged."),
  "on-sigterm": choice(["stop", "restart"]).default("stop").describe("With restart, SIGTERM acts as SIGUSR2."),
  metrics: section({
    listen: listenAddress().optional().describe("Where Prometheus scrapes. Without it, no port is opened."),
  })
    .prefault({})
    .describe("Metrics and health checks over HTTP."),
  mpls: section({
    dataplane: choice(["auto", "kernel", "software"])
      .default("auto")
      .describe("What switches labels. With auto, the kernel if it has MPLS, and else the software switch."),
    switch: choice(["supervised", "external"])
      .default("supervised")
      .describe(
        "Who runs the software switch. With external, it is `hitless switch`, in a container or service of its own.",
      ),
  })
    .prefault({})
    .describe("The data plane of LDP and RSVP-TE. A change takes a stop and a start."),
};

export type CommonSettings = CamelCased<z.output<z.ZodObject<typeof commonShape>>>;

/** The whole file as written, with defaults filled in. */
export type ConfigFile = z.output<z.ZodObject<typeof commonShape>> & Partial<Record<DaemonName, unknown>>;

/** As in a Compose file, a top-level key that begins with "x-" is only a place for anchors. */
function withoutExtensions(file: unknown): unknown {
  if (typeof file !== "object" || file === null || Array.isArray(file)) return file;
  return Object.fromEntries(Object.entries(file).filter(([key]) => !key.startsWith("x-")));
}

/** The file's schema. Sections that are not given here are left out, or with `others: "refuse"` are unknown keys. */
export function fileSchema(
  sections: Readonly<Record<string, z.ZodType>>,
  others: "ignore" | "refuse",
): z.ZodType<ConfigFile, unknown> {
  // An unread section is dropped, since nothing would know which of its values are keys to be hidden.
  const dropped = z.unknown().transform(() => undefined);
  const unread = others === "ignore" ? DAEMON_NAMES.map((name) => [name, dropped.optional()]) : [];
  const read = Object.entries(sections).map(([name, schema]) => [name, schema.optional()]);
  const file = section({ ...commonShape, ...Object.fromEntries([...unread, ...read]) });
  return z.preprocess(withoutExtensions, file as z.ZodType<ConfigFile, unknown>);
}

export interface KernelSettings {
  readonly table: number;
  readonly protocol: number;
  readonly metric: number;
}

const MAIN_TABLE = 254;

export const kernelSchema = (protocol: number, metric: number): z.ZodType<KernelSettings, unknown> =>
  section({
    table: integer(1, 0xffffffff).default(MAIN_TABLE).describe("The kernel's routing table."),
    protocol: integer(5, 255).default(protocol).describe("The rtm_protocol that marks this daemon's routes."),
    metric: integer(1, 0xffffffff).default(metric).describe("The routes' metric in the kernel. The lowest wins."),
  })
    .prefault({})
    .describe("How routes are marked in the kernel. A change takes a stop and a start.");

export const routeOwner = (kernel: KernelSettings, families: readonly Family[]): RouteOwner => ({
  ...kernel,
  families,
});
