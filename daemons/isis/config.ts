import type * as z from "zod";
import { type LevelNumber, tryParseNet } from "../../lib/codec/isis/ids.ts";
import { MAX_LINK_METRIC, MAX_PATH_METRIC } from "../../lib/codec/isis/lsp-content.ts";
import { kernelSchema, routeOwner } from "../../lib/daemon/config/common.ts";
import { keyChainSchema } from "../../lib/daemon/config/keys.ts";
import {
  choice,
  flag,
  integer,
  interfaceName,
  listOf,
  type Section,
  scalar,
  section,
  text,
  time,
} from "../../lib/daemon/config/values.ts";
import type { DaemonDefinition } from "../../lib/daemon/protocol.ts";
import { graceShape, loopAvoidanceShape, periodFor } from "../../lib/grace/settings.ts";
import { spfBackOffSchema } from "../../lib/graph/back-off.ts";
import { prefixFilterSchema } from "../../lib/policy/prefix-filter.ts";
import { routeSource } from "../../lib/policy/redistribution.ts";
import { checkInterface, checkIsis } from "./config-rules.ts";

const LEVELS = { "level-1": [1], "level-2": [2], "level-1-2": [1, 2] } as const;

export type LevelName = keyof typeof LEVELS;

export const levelsOf = (name: LevelName): readonly LevelNumber[] => LEVELS[name];

export const nameOfLevels = (levels: readonly LevelNumber[]): string => `level-${levels.join("-")}`;

const ALGORITHMS = [
  "simple",
  "md5",
  "hmac-sha-1",
  "hmac-sha-224",
  "hmac-sha-256",
  "hmac-sha-384",
  "hmac-sha-512",
] as const;

const keys = keyChainSchema(ALGORITHMS, 65535, { simple: 254 });
const level = choice(Object.keys(LEVELS) as LevelName[]);

const net = scalar("an area, a system id and 00, such as 49.0001.0000.0000.0001.00", { type: "string" }, (value) =>
  tryParseNet(value.trim()) ? value.trim().toLowerCase() : undefined,
);

const interfaceSchema = section({
  name: interfaceName().describe("The kernel's name for it. It need not exist yet."),
  type: choice(["point-to-point", "broadcast"]).default("broadcast").describe("It must match the neighbors'."),
  level: level.optional().describe("The levels that run on it. By default, all of the router's."),
  passive: flag().default(false).describe("Advertises its networks, but sends and accepts no PDU."),
  metric: integer(0, MAX_LINK_METRIC)
    .default(10)
    .describe("Of sending a packet out of it. The highest keeps the link out of every path."),
  priority: integer(0, 127).default(64).describe("In the election of a LAN's designated router. The highest wins."),
  ipv6: flag().default(true).describe("Whether IPv6 is routed over it, where it has IPv6 addresses."),
  "hello-interval": integer(1, 600).default(3).describe("Between Hellos."),
  "hello-multiplier": integer(2, 100).default(10).describe("The holding time that we advertise, in Hello intervals."),
  "hello-padding": flag()
    .default(true)
    .describe("Pads Hellos to the MTU, so that no adjacency forms across a mismatch."),
  "csnp-interval": integer(1, 600).default(10).describe("Between a designated router's summaries of its database."),
  "retransmit-interval": integer(1, 600).default(5).describe("Before an LSP is sent again on a point-to-point link."),
  authentication: keys.describe("Keys for Hellos. Without any, they are not authenticated."),
}).superRefine(checkInterface);

const externalShape = {
  metric: integer(0, MAX_PATH_METRIC).default(0).describe("The metric that is advertised."),
  level: level.optional().describe("The levels that it goes into. By default, all of the router's."),
};

const leakSchema = (
  enabled: boolean,
): z.ZodType<{ enabled: boolean; filter: z.output<ReturnType<typeof prefixFilterSchema>> }, unknown> =>
  section({
    enabled: flag().default(enabled).describe("Whether the other level's routes are advertised in this one."),
    filter: prefixFilterSchema(),
  }).prefault({});

const isisSchema = section({
  net: net.describe("This router's area and system id. A new system id takes a stop and a start."),
  level: level.default("level-2").describe("Level 1 routes within an area, and level 2 between areas."),
  hostname: text("a name of 1 to 255 printable ASCII characters", /^[ -~]{1,255}$/)
    .optional()
    .describe("The name that other routers show for this one. By default, the machine's."),
  overload: flag().default(false).describe("Sets the overload bit, which keeps transit traffic away."),
  "graceful-restart": section({
    ...graceShape,
    ...loopAvoidanceShape,
    "grace-period": integer(1, 65535)
      .default(120)
      .describe("How long neighbors are asked to wait, and the limit of T3."),
    resume: flag()
      .default(true)
      .describe("Whether adjacencies with routers that cannot help are resumed from the restart record."),
    "resume-margin": integer(1, 600)
      .default(10)
      .describe("How long past a planned restart's expected downtime such a router is asked to wait."),
    t1: time(0.1, 600).default(1).describe("Before an unanswered restart request is repeated."),
    "t1-limit": integer(1, 100).default(4).describe("How many times T1 expires before we stop asking."),
    t2: time(1, 3600).default(60).describe("The longest wait for a level's database."),
  })
    .prefault({})
    .describe("Restart signalling (RFC 5306 and RFC 8706)."),
  "area-authentication": keys.describe("Keys for level 1's LSPs and sequence-number PDUs."),
  "domain-authentication": keys.describe("Keys for level 2's LSPs and sequence-number PDUs."),
  leak: section({
    "into-level-1": leakSchema(false).describe("Level 2's routes, advertised in the area with the down bit."),
    "into-level-2": leakSchema(true).describe("The area's routes, advertised in level 2."),
  })
    .prefault({})
    .describe("What a level-1-2 router carries between its levels (RFC 5302)."),
  redistribute: listOf(
    section({ source: routeSource().describe("Whose kernel routes."), ...externalShape, filter: prefixFilterSchema() }),
    100,
  ).describe("Other routes to advertise. The first entry that takes a prefix decides."),
  "default-route": section({
    originate: choice(["never", "if-present", "always"])
      .default("never")
      .describe("With if-present, only while the kernel has another's default route."),
    ...externalShape,
  })
    .prefault({})
    .describe("A default route to advertise, in each family."),
  "lsp-size": integer(512, 9000)
    .default(1492)
    .describe("The longest LSP that we make. Every link in the network must carry it."),
  "lsp-lifetime": integer(30, 65535).default(1200).describe("How long our LSPs live unless refreshed."),
  "lsp-refresh": integer(10, 65000).default(900).describe("Between refreshes of an unchanged LSP."),
  "lsp-interval": time(0.01, 120).default(0.2).describe("The least time between two instances of one LSP."),
  "max-lsps": integer(10, 1_000_000)
    .default(100_000)
    .describe("The size of a level's database that raises an alarm, and is not passed."),
  spf: spfBackOffSchema,
  kernel: kernelSchema(187, 115),
  interfaces: listOf(interfaceSchema, 4000, ({ name }) => name).describe("The interfaces that IS-IS runs on."),
}).superRefine(checkIsis);

export type IsisConfig = Section<typeof isisSchema>;
export type CircuitConfig = IsisConfig["interfaces"][number];

export const isisDaemon: DaemonDefinition<IsisConfig> = {
  name: "isis",
  command: ["hitless-isisd"],
  capabilities: ["NET_ADMIN", "NET_RAW"],
  schema: isisSchema,
  routeOwner: (config) => routeOwner(config.kernel, [4, 6]),
  gracePeriod: (config, kind) => periodFor(config.gracefulRestart, kind),
};
