import * as z from "zod";
import { kernelSchema, routeOwner } from "../../lib/daemon/config/common.ts";
import { keyChainSchema } from "../../lib/daemon/config/keys.ts";
import {
  address,
  choice,
  dottedId,
  flag,
  integer,
  interfaceName,
  listOf,
  prefix,
  routerId,
  type Section,
  section,
  time,
} from "../../lib/daemon/config/values.ts";
import type { DaemonDefinition } from "../../lib/daemon/protocol.ts";
import { graceShape, loopAvoidanceShape, periodFor } from "../../lib/grace/settings.ts";
import { spfBackOffSchema } from "../../lib/graph/back-off.ts";
import type { Family } from "../../lib/net/address.ts";
import { prefixFilterSchema } from "../../lib/policy/prefix-filter.ts";
import { routeSource } from "../../lib/policy/redistribution.ts";
import { checkArea, checkInterface, checkOspf, checkTimersAndKeys, checkVersion } from "./config-rules.ts";
import { LS_INFINITY, LS_REFRESH_TIME } from "./constants.ts";

const HMACS = ["hmac-sha-1", "hmac-sha-256", "hmac-sha-384", "hmac-sha-512"] as const;

const keysSchema = (family: Family): ReturnType<typeof keyChainSchema<string>> =>
  family === 4
    ? keyChainSchema<string>(["simple", "md5", ...HMACS], 255, { simple: 8, md5: 16 })
    : keyChainSchema<string>(HMACS, 65535);

const metric = integer(0, LS_INFINITY - 1);

const timersAndKeys = (family: Family) => ({
  "hello-interval": integer(1, 16383).default(10).describe("Between Hellos. It must match the neighbors'."),
  "dead-interval": integer(2, 65535)
    .optional()
    .describe("The silence that ends an adjacency. By default, four Hellos."),
  "retransmit-interval": integer(1, 3600).default(5).describe("Before an unanswered packet is sent again."),
  "transmit-delay": integer(1, 900).default(1).describe("What is added to an LSA's age when it is sent."),
  authentication: keysSchema(family).describe("Keys. Without any, packets are not authenticated."),
});

const withDeadInterval = <T extends { "hello-interval": number; "dead-interval"?: number }>(
  values: T,
): T & { "dead-interval": number } => ({
  ...values,
  "dead-interval": values["dead-interval"] ?? values["hello-interval"] * 4,
});

const interfaceSchema = (family: Family) =>
  section({
    name: interfaceName().describe("The kernel's name for it. It need not exist yet."),
    address: address(family)
      .optional()
      .describe(
        "Which of its addresses speaks OSPF. By default the first, and the others are advertised as stubs. OSPFv2 only.",
      ),
    type: choice(["point-to-point", "broadcast", "point-to-multipoint", "nbma"])
      .optional()
      .describe("By default point-to-point for a tunnel device or an unnumbered link, and else broadcast."),
    passive: flag().default(false).describe("Advertises its networks, but sends and accepts no packet."),
    unnumbered: flag()
      .default(false)
      .describe("Needs no subnet. Without an address, it sends from the router id. OSPFv2 only."),
    cost: integer(0, 65535).optional().describe("Of sending a packet out of it. By default 10, and 0 for lo."),
    priority: integer(0, 255).default(1).describe("In the election of the designated router. With 0, it never is."),
    "instance-id": integer(0, 255).default(0).describe("Tells apart instances that share the link. OSPFv3 only."),
    "mtu-ignore": flag().default(false).describe("Accepts a neighbor whose MTU is larger than ours."),
    neighbors: listOf(
      section({
        address: address(family).describe("Its address on the link. In OSPFv3, the link-local one."),
        priority: integer(0, 255)
          .default(1)
          .describe("Until it says so itself. With 0, only a designated router calls it."),
      }),
      1000,
      (neighbor) => neighbor.address,
    ).describe("Whom to call on an nbma or point-to-multipoint link without multicast."),
    "poll-interval": integer(1, 65535).default(60).describe("Between Hellos to a configured neighbor that is down."),
    ...timersAndKeys(family),
  })
    .transform((values) => ({ ...withDeadInterval(values), cost: values.cost ?? (values.name === "lo" ? 0 : 10) }))
    .superRefine(checkInterface)
    .superRefine(checkTimersAndKeys);

const virtualLinkSchema = (family: Family) =>
  section({
    neighbor: routerId().describe("The router id of the other end."),
    ...timersAndKeys(family),
  })
    .transform(withDeadInterval)
    .superRefine(checkTimersAndKeys);

const rangeShape = (family: Family) => ({
  prefix: prefix(family).describe("Stands for every network inside it."),
  advertise: flag().default(true).describe("With false, the networks inside it are hidden."),
});

const tag = integer(0, 0xffffffff).default(0).describe("The route tag, which OSPF carries unread.");

const areaSchema = (family: Family) =>
  section({
    id: dottedId().describe("The area id. The backbone is 0."),
    type: choice(["normal", "stub", "nssa"]).default("normal").describe("It must match the area's other routers'."),
    summaries: flag().default(true).describe("With false, a border router sends a stub or NSSA only a default route."),
    "default-cost": metric.default(1).describe("Of the default route that a border router sends a stub or NSSA."),
    translator: choice(["candidate", "always"])
      .default("candidate")
      .describe("Whether an NSSA's border router translates only when elected."),
    "translator-stability": time(0, 3600).default(40).describe("How long a deposed translator goes on."),
    ranges: listOf(
      section({ ...rangeShape(family), cost: metric.optional().describe("By default, the highest cost inside it.") }),
      10_000,
      (range) => range.prefix,
    ).describe("What a border router advertises in place of this area's networks."),
    "external-ranges": listOf(section({ ...rangeShape(family), tag }), 10_000, (range) => range.prefix).describe(
      "What a translator advertises in place of this NSSA's external routes.",
    ),
    "virtual-links": listOf(virtualLinkSchema(family), 100, (link) => link.neighbor).describe(
      "Backbone links that cross this area. OSPFv2 only.",
    ),
    interfaces: listOf(interfaceSchema(family), 4000).describe("The interfaces in this area."),
  }).superRefine(checkArea);

const externalShape = {
  "metric-type": integer(1, 2)
    .default(2)
    .describe("Type 1 adds the cost of reaching us to the metric. Type 2 does not."),
  tag,
};

const ospfSchema = (family: Family) =>
  section({
    "graceful-restart": section({
      ...graceShape,
      "grace-period": integer(1, LS_REFRESH_TIME).default(120).describe("How long neighbors are asked to wait for us."),
      "strict-lsa-checking": flag()
        .default(true)
        .describe("Whether a change in the topology may end our help. Loop avoidance needs it."),
      ...loopAvoidanceShape,
    })
      .prefault({})
      .describe("Graceful restart (RFC 3623)."),
    redistribute: listOf(
      section({
        source: routeSource().describe("Whose kernel routes."),
        metric: metric.default(20).describe("The metric that they are advertised with."),
        ...externalShape,
        filter: prefixFilterSchema(family),
      }),
      100,
    ).describe("Routes to advertise as external. The first entry that takes a prefix decides."),
    "default-route": section({
      originate: choice(["never", "if-present", "always"])
        .default("never")
        .describe("With if-present, only while the kernel has another's default route."),
      metric: metric.default(1).describe("The metric that it is advertised with."),
      ...externalShape,
    })
      .prefault({})
      .describe("A default route to advertise as external."),
    "rfc1583-compatibility": flag()
      .default(false)
      .describe("Chooses among external paths by cost alone. It must match across the network. OSPFv2 only."),
    "lsa-interval": time(1, 600).default(5).describe("The least time between two instances of one LSA: MinLSInterval."),
    "max-lsas": integer(10, 15_000_000)
      .default(3_000_000)
      .describe("The size of the database that raises an alarm, and is not passed."),
    spf: spfBackOffSchema,
    kernel: kernelSchema(188, 110),
    areas: listOf(areaSchema(family), 1000, (area) => `area ${area.id}`).describe("The areas that this router is in."),
  })
    .superRefine(checkOspf)
    .superRefine((values, context) => checkVersion(family, values, context));

export type OspfConfig = Section<ReturnType<typeof ospfSchema>>;
export type AreaConfig = OspfConfig["areas"][number];
export type InterfaceConfig = AreaConfig["interfaces"][number];
export type VirtualLinkConfig = AreaConfig["virtualLinks"][number];

function definition(name: "ospf" | "ospf3", family: Family, ...flags: string[]): DaemonDefinition<OspfConfig> {
  return {
    name,
    command: ["hitless-ospfd", ...flags],
    capabilities: ["NET_ADMIN", "NET_RAW"],
    // A daemon needs only its own version's, and building one takes milliseconds of a restart.
    schema: z.lazy(() => ospfSchema(family)).describe(family === 4 ? "OSPFv2, for IPv4." : "OSPFv3, for IPv6."),
    routeOwner: (config) => routeOwner(config.kernel, [family]),
    gracePeriod: (config, kind) => periodFor(config.gracefulRestart, kind),
  };
}

export const ospfDaemon: DaemonDefinition<OspfConfig> = definition("ospf", 4);
export const ospf3Daemon: DaemonDefinition<OspfConfig> = definition("ospf3", 6, "--v3");
