import type * as z from "zod";
import { kernelSchema, routeOwner } from "../../lib/daemon/config/common.ts";
import { keyChainSchema } from "../../lib/daemon/config/keys.ts";
import {
  address,
  camelCased,
  choice,
  flag,
  integer,
  interfaceName,
  listOf,
  prefix,
  type Scalar,
  type Section,
  scalar,
  section,
  text,
  time,
} from "../../lib/daemon/config/values.ts";
import type { DaemonDefinition } from "../../lib/daemon/protocol.ts";
import { LABEL_RANGES } from "../../lib/fib/mpls.ts";
import { type GraceSettings, graceShape, periodFor } from "../../lib/grace/settings.ts";
import { formatAddress, tryParseAddress } from "../../lib/net/address.ts";
import { rate } from "./config-values.ts";
import {
  MOST_ENDPOINTS,
  multicastRouteSchema,
  receiverId,
  receiverSchema,
  senderId,
  senderSchema,
} from "./hosts/config.ts";
import { ruleSchema } from "./policy/config.ts";

const MOST_TUNNELS = 60_000;
const MOST_HOPS = 32;
const HIGHEST_KEY_ID = 2 ** 48 - 1;

const hop = (): Scalar<string> =>
  scalar('an IPv4 address, with " loose" after it if other routers may come before it', { type: "string" }, (value) => {
    const [, written = "", kind] = /^(\S+)(?: +(loose|strict))?$/.exec(value.trim()) ?? [];
    const parsed = tryParseAddress(written);
    return typeof parsed === "number" ? `${formatAddress(parsed)}${kind === "loose" ? " loose" : ""}` : undefined;
  });

const groups = (): z.ZodType<number[], unknown> => listOf(integer(0, 31), 32, (group) => `group ${group}`);

/** `md5` is HMAC-MD5, which every implementation has (RFC 2747 §6). */
const keys = keyChainSchema(["md5", "hmac-sha-1", "hmac-sha-256", "hmac-sha-384", "hmac-sha-512"], HIGHEST_KEY_ID);

const neighborSchema = section({
  addresses: listOf(address(), 64, (written) => written).describe("Its addresses on our links, and its router id."),
  authentication: keys.describe("Its keys, in place of the interface's. Without any, it uses none."),
}).refine(({ addresses }) => addresses.length > 0, { path: ["addresses"], error: "is missing. Add at least one." });

const interfaceSchema = section({
  name: interfaceName().describe("The interface."),
  bandwidth: rate()
    .default(1e9)
    .describe("What tunnels and hosts may reserve in the outgoing direction, in bits a second."),
  "te-metric": integer(1, 0xffffff).optional().describe("The link's cost to computed paths. Without it, the IGP's."),
  groups: groups().describe("The administrative groups, from 0 to 31, that the link is in."),
  udp: choice(["auto", "always", "never"])
    .default("auto")
    .describe("Whether hosts get messages in UDP too. With auto, once one has sent in UDP."),
  authentication: keys.describe("The keys that every message here is signed with."),
});

const tunnelSchema = section({
  name: text("a name of at most 64 letters, digits and punctuation marks", /^[!-~]([ -~]{0,62}[!-~])?$/).describe(
    "The name that every router on the path shows. A restarting ingress knows its tunnels by it.",
  ),
  to: address(4).describe("The egress: its router id, or another of its addresses."),
  bandwidth: rate().default(0).describe("What to reserve on each link, in bits a second."),
  path: listOf(hop(), MOST_HOPS, (written) => written).describe(
    'The hops, each strict unless " loose" follows its address. Without it, the path is computed.',
  ),
  prefixes: listOf(prefix(4), 10_000).describe("The traffic that is steered into the tunnel while it is up."),
  "setup-priority": integer(0, 7).default(7).describe("It preempts tunnels whose hold-priority is a higher number."),
  "hold-priority": integer(0, 7).optional().describe("How well it resists preemption. Without it, the setup-priority."),
  "exclude-any": groups().describe("Links in any of these groups are avoided."),
  "include-any": groups().describe("Each link must be in one of these groups."),
  "include-all": groups().describe("Each link must be in all of these groups."),
});

const rsvpSchema = section({
  mpls: flag()
    .default(true)
    .describe("Whether tunnels are signalled. A host can set it to false, and then needs no MPLS data plane."),
  "hello-interval": time(0.1, 600)
    .default(3)
    .describe("The time between Hellos. A neighbor is lost after 3.5 of them."),
  "refresh-interval": time(1, 3600).default(30).describe("The mean time between refreshes of a path or a reservation."),
  "refresh-reduction": flag().default(true).describe("Whether messages are acknowledged, and refreshed in summary."),
  "reoptimize-interval": time(0, 86_400)
    .default(300)
    .describe("How often tunnels look for a cheaper path. With 0, never."),
  "max-lsps": integer(1, 90_000)
    .default(50_000)
    .describe("How many LSPs are held before a neighbor's new one is refused."),
  "max-neighbor-states": integer(1, 200_000)
    .default(60_000)
    .describe("How many paths and reservations one neighbor may have here, of tunnels and hosts together."),
  "blockade-multiplier": integer(1, 1000)
    .default(10)
    .describe("For how many refresh intervals a host's request that failed upstream is left out of merging."),
  integrity: section({
    handshake: flag()
      .default(true)
      .describe("Whether a sender that can answer a challenge must, before it is believed."),
    window: integer(1, 1024).default(32).describe("By how many messages a signed one may be overtaken."),
  })
    .prefault({})
    .describe("The guard against replayed messages."),
  "graceful-restart": section({
    ...graceShape,
    "restart-time": time(1, 3600).default(120).describe("How long neighbors wait for this router to come back."),
    "recovery-time": time(1, 3600).default(120).describe("How long it then has to recover its LSPs."),
    "recovery-path": flag().default(true).describe("Whether RecoveryPath messages are sent and asked for."),
  })
    .prefault({})
    .describe("Graceful restart, in both roles."),
  kernel: kernelSchema(200, 7),
  interfaces: listOf(interfaceSchema, 1000, ({ name }) => name).describe("Where RSVP runs."),
  tunnels: listOf(tunnelSchema, MOST_TUNNELS, ({ name }) => `tunnel ${name}`).describe("The tunnels that begin here."),
  neighbors: listOf(neighborSchema, 2048).describe("Neighbors that have keys of their own."),
  policy: listOf(ruleSchema, 1000).describe(
    "Rules for tunnels and hosts. The first that matches decides, and without one a request is admitted.",
  ),
  senders: listOf(senderSchema, MOST_ENDPOINTS, (sender) => senderId(camelCased(sender))).describe(
    "The flows that this host sends.",
  ),
  receivers: listOf(receiverSchema, MOST_ENDPOINTS, receiverId).describe("The reservations that this host asks for."),
  "multicast-routes": listOf(multicastRouteSchema, 1000).describe("Where the Paths of multicast sessions go."),
}).superRefine((config, context) => {
  const complain = (path: (string | number)[], message: string): void =>
    context.addIssue({ code: "custom", path, message });
  const names = new Set(config.interfaces.map(({ name }) => name));
  const checkInterface = (name: string | undefined, ...path: (string | number)[]): void => {
    if (name !== undefined && !names.has(name))
      complain(path, `${name} is not one of RSVP's interfaces. Add it there.`);
  };
  for (const list of ["senders", "receivers"] as const)
    for (const [index, endpoint] of config[list].entries())
      checkInterface(endpoint.interface, list, index, "interface");
  for (const [index, { from, to }] of config["multicast-routes"].entries()) {
    checkInterface(from, "multicast-routes", index, "from");
    for (const name of to) checkInterface(name, "multicast-routes", index, "to");
  }
  const claimed = new Set<string>();
  for (const [index, { addresses }] of config.neighbors.entries()) {
    for (const written of addresses) {
      if (claimed.has(written)) complain(["neighbors", index, "addresses"], `${written} is listed twice. Remove one.`);
      claimed.add(written);
    }
  }
  const { tunnels, mpls } = config;
  if (!mpls && tunnels.length > 0) complain(["mpls"], "is false, and there are tunnels. Remove one or the other.");
  const steered = new Map<string, string>();
  for (const [index, tunnel] of tunnels.entries()) {
    const refuse = (key: string, message: string): void => complain(["tunnels", index, key], message);
    if ((tunnel["hold-priority"] ?? 0) > tunnel["setup-priority"])
      refuse(
        "hold-priority",
        "is weaker than setup-priority, so two tunnels could preempt each other for ever. Use a number no higher.",
      );
    for (const network of tunnel.prefixes) {
      if (steered.has(network))
        refuse("prefixes", `${network} is already steered into ${steered.get(network)}. Remove one.`);
      steered.set(network, tunnel.name);
    }
  }
});

export type RsvpConfig = Section<typeof rsvpSchema>;
export type InterfaceConfig = RsvpConfig["interfaces"][number];
export type TunnelConfig = RsvpConfig["tunnels"][number];

export const groupMask = (numbers: readonly number[]): number => numbers.reduce((mask, group) => mask + 2 ** group, 0);

export const graceSettings = ({ gracefulRestart }: RsvpConfig): GraceSettings => ({
  ...gracefulRestart,
  gracePeriod: gracefulRestart.restartTime,
});

export const rsvpDaemon: DaemonDefinition<RsvpConfig> = {
  name: "rsvp",
  command: ["hitless-rsvpd"],
  capabilities: ["NET_ADMIN", "NET_RAW"],
  schema: rsvpSchema satisfies z.ZodType,
  labelRange: LABEL_RANGES.rsvp,
  switchesLabels: (written) => (written as Pick<RsvpConfig, "mpls">).mpls,
  routeOwner: (config) => routeOwner(config.kernel, [4]),
  gracePeriod: (config, kind) => periodFor(graceSettings(config), kind),
  heldBySupervisor: async () => (await import("../../lib/io/alert-socket.ts")).holdRouterAlert(),
};
