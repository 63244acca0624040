import type * as z from "zod";
import { RSVP_PROTOCOL } from "../../lib/codec/rsvp/message.ts";
import { kernelSchema, routeOwner } from "../../lib/daemon/config/common.ts";
import {
  address,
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

const UNITS: Readonly<Record<string, number>> = { "": 1, k: 1e3, m: 1e6, g: 1e9, t: 1e12 };
const HIGHEST_RATE = 100e12;
const MOST_TUNNELS = 30_000;
const MOST_HOPS = 32;

const rate = (): Scalar<number> =>
  scalar("bits a second, such as 500k, 10M or 2.5G, up to 100T", { type: ["string", "number"] }, (value) => {
    const [, digits, unit = ""] = /^(\d+(?:\.\d+)?) ?([kmgt]?)$/i.exec(value.trim()) ?? [];
    const bits = Math.round(Number(digits) * (UNITS[unit.toLowerCase()] ?? 1));
    return bits <= HIGHEST_RATE ? bits : undefined;
  });

const hop = (): Scalar<string> =>
  scalar('an IPv4 address, with " loose" after it if other routers may come before it', { type: "string" }, (value) => {
    const [, written = "", kind] = /^(\S+)(?: +(loose|strict))?$/.exec(value.trim()) ?? [];
    const parsed = tryParseAddress(written);
    return typeof parsed === "number" ? `${formatAddress(parsed)}${kind === "loose" ? " loose" : ""}` : undefined;
  });

const groups = (): z.ZodType<number[], unknown> => listOf(integer(0, 31), 32, (group) => `group ${group}`);

const interfaceSchema = section({
  name: interfaceName().describe("The interface."),
  bandwidth: rate().default(1e9).describe("What tunnels may reserve in the outgoing direction, in bits a second."),
  "te-metric": integer(1, 0xffffff).optional().describe("The link's cost to computed paths. Without it, the IGP's."),
  groups: groups().describe("The administrative groups, from 0 to 31, that the link is in."),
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
}).superRefine(({ tunnels }, context) => {
  const steered = new Map<string, string>();
  for (const [index, tunnel] of tunnels.entries()) {
    const refuse = (key: string, message: string): void =>
      context.addIssue({ code: "custom", path: ["tunnels", index, key], message });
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
  routeOwner: (config) => routeOwner(config.kernel, [4]),
  gracePeriod: (config, kind) => periodFor(graceSettings(config), kind),
  heldBySupervisor: async () => (await import("../../lib/io/alert-socket.ts")).holdRouterAlert(RSVP_PROTOCOL),
};
