import type * as z from "zod";
import { kernelSchema, routeOwner } from "../../lib/daemon/config/common.ts";
import {
  address,
  choice,
  flag,
  integer,
  interfaceName,
  listOf,
  routerId,
  type Section,
  secret,
  section,
  time,
} from "../../lib/daemon/config/values.ts";
import type { DaemonDefinition } from "../../lib/daemon/protocol.ts";
import { LABEL_RANGES } from "../../lib/fib/mpls.ts";
import { type GraceSettings, graceShape, periodFor } from "../../lib/grace/settings.ts";
import { prefixFilterSchema } from "../../lib/policy/prefix-filter.ts";

const LONGEST_MD5_KEY = 80;
const BGP = 186;
const RSVP = 200;
const LABELS = LABEL_RANGES.ldp.last - LABEL_RANGES.ldp.first + 1;

const distribution = choice(["unsolicited", "on-demand"]);
const helloInterval = time(0.1, 21_000);
const holdTime = integer(1, 65_534);
const graceTime = integer(1, 3600);
const password = secret().refine((key) => key.reveal().length <= LONGEST_MD5_KEY, {
  error: `is too long: TCP MD5 takes at most ${LONGEST_MD5_KEY} bytes.`,
});

const interfaceSchema = section({
  name: interfaceName().describe("The interface. It need not exist yet."),
  "hello-interval": helloInterval.optional().describe("Overrides the section's."),
  "hold-time": holdTime.optional().describe("Overrides the section's."),
  "igp-sync": flag().optional().describe("Overrides the section's."),
});

const neighborSchema = section({
  id: routerId().describe("The neighbor's LSR id."),
  password: password.optional().describe("Overrides the section's."),
  gtsm: flag().optional().describe("With false, its segments are accepted from any distance."),
  "label-distribution": distribution.optional().describe("Overrides the section's."),
});

const targetedSchema = section({
  addresses: listOf(address(4), 1000, (text) => text).describe("The transport addresses that we send Hellos to."),
  accept: flag().default(false).describe("Whether targeted Hellos from other addresses are answered too."),
  "hello-interval": helloInterval.default(15).describe("The time between targeted Hellos."),
  "hold-time": holdTime
    .optional()
    .describe("How long a targeted adjacency lasts without one. By default three intervals."),
});

const gracefulRestartSchema = section({
  ...graceShape,
  "reconnect-time": graceTime.default(120).describe("How long neighbors are asked to wait for our return."),
  "forwarding-hold-time": graceTime
    .default(180)
    .describe("How long our labels may outlive the daemon, recovery included."),
  "neighbor-liveness-time": graceTime.default(120).describe("The longest that we wait for a neighbor's return."),
  "recovery-time": graceTime.default(120).describe("The longest that its stale bindings stay once it is back."),
});

const ldpShape = section({
  "transport-address": address(4).optional().describe("Our end of every session. By default the router id."),
  "hello-interval": helloInterval.default(5).describe("The time between link Hellos."),
  "hold-time": holdTime.optional().describe("How long a link adjacency lasts without one. By default three intervals."),
  "keepalive-time": integer(1, 65_535)
    .default(180)
    .describe("How long a silent session lasts. The lower proposal wins."),
  password: password.optional().describe("The TCP MD5 key of every session."),
  gtsm: flag().default(true).describe("Whether link neighbors that agree must be one hop away (RFC 6720)."),
  "label-distribution": distribution
    .default("unsolicited")
    .describe("A session is on demand if both sides propose it."),
  "label-control": choice(["independent", "ordered"])
    .default("independent")
    .describe("With ordered, a label is advertised only once the next hop has given its own."),
  "label-retention": choice(["liberal", "conservative"])
    .default("liberal")
    .describe("With conservative, only the next hops' labels are kept."),
  "label-merging": flag().default(true).describe("With false, each request on demand gets a path of its own."),
  "loop-detection": flag().default(false).describe("Whether hop counts and path vectors are sent and checked."),
  "max-hops": integer(1, 255)
    .default(254)
    .describe("The hop count or path vector length beyond which there is a loop."),
  "egress-label": choice(["implicit-null", "explicit-null", "allocated"])
    .default("implicit-null")
    .describe("What is advertised for a prefix whose path ends here."),
  filter: prefixFilterSchema(4).describe("The prefixes that get labels. The first rule that matches decides."),
  "ignored-protocols": listOf(integer(0, 255), 256)
    .prefault([BGP, RSVP])
    .describe("The rtm_protocol of kernel routes that LDP does not follow. By default BGP's and RSVP-TE's."),
  "igp-sync": flag().default(false).describe("Whether the IGP avoids a link until LDP is ready on it (RFC 5443)."),
  "end-of-lib-timeout": time(1, 3600).default(60).describe("The silence that stands in for a neighbor's End-of-LIB."),
  "max-labels": integer(1, LABELS).default(LABELS).describe("How many labels may be given out."),
  "max-bindings": integer(1, 10_000_000)
    .default(1_000_000)
    .describe("The bindings and requests of one neighbor beyond which its session is closed."),
  "non-stop": flag()
    .default(true)
    .describe("Whether sessions outlive the daemon. It has no effect without the supervisor."),
  "graceful-restart": gracefulRestartSchema.prefault({}).describe("RFC 3478, and its extension to sessions on demand."),
  kernel: kernelSchema(193, 9),
  interfaces: listOf(interfaceSchema, 1000, ({ name }) => name).describe("Where neighbors are looked for."),
  targeted: targetedSchema.prefault({}).describe("Discovery of routers that are not on a link with us."),
  neighbors: listOf(neighborSchema, 1000, ({ id }) => id).describe("Settings for single neighbors."),
});

const ldpSchema = ldpShape.superRefine((ldp, context) => {
  const check = (path: PropertyKey[], interval: number, hold: number | undefined): void => {
    if (hold === undefined || hold > interval) return;
    context.addIssue({
      code: "custom",
      path,
      message: `hold-time (${hold}) must be above hello-interval (${interval}). Raise it.`,
    });
  };
  check(["hold-time"], ldp["hello-interval"], ldp["hold-time"]);
  check(["targeted", "hold-time"], ldp.targeted["hello-interval"], ldp.targeted["hold-time"]);
  for (const [index, { "hello-interval": interval, "hold-time": hold }] of ldp.interfaces.entries()) {
    if (interval ?? hold) check(["interfaces", index], interval ?? ldp["hello-interval"], hold ?? ldp["hold-time"]);
  }
});

export type LdpConfig = Section<typeof ldpSchema>;
export type InterfaceConfig = LdpConfig["interfaces"][number];

/** Forwarding entries outlive the daemon for the sake of non-stop sessions too. */
export const graceSettings = ({ gracefulRestart, nonStop }: LdpConfig): GraceSettings => ({
  enabled: gracefulRestart.enabled || nonStop,
  unplanned: gracefulRestart.unplanned || nonStop,
  gracePeriod: gracefulRestart.forwardingHoldTime,
});

export const ldpDaemon: DaemonDefinition<LdpConfig> = {
  name: "ldp",
  command: ["hitless-ldpd"],
  capabilities: ["NET_ADMIN", "NET_BIND_SERVICE"],
  schema: ldpSchema satisfies z.ZodType,
  labelRange: LABEL_RANGES.ldp,
  keepsConnections: true,
  routeOwner: (config) => routeOwner(config.kernel, [4]),
  gracePeriod: (config, kind) => periodFor(graceSettings(config), kind),
};
