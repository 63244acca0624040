/** What a host sends and asks for. The configuration and the commands say it in the same words. */
import type * as z from "zod";
import { Style } from "../../../lib/codec/rsvp/objects.ts";
import {
  address,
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
} from "../../../lib/daemon/config/values.ts";
import { familyOf, isLinkLocal, isMulticast, parseAddress } from "../../../lib/net/address.ts";
import { parsePrefix, prefixFamily } from "../../../lib/net/prefix.ts";
import { identityName, rate, service } from "../config-values.ts";
import { formatSender, formatSession, parseSender, tryParseSender, tryParseSession } from "./names.ts";

export const MOST_ENDPOINTS = 10_000;
/** Of one session. */
export const MOST_SENDERS = 256;

export const STYLES = {
  "fixed-filter": Style.fixedFilter,
  "shared-explicit": Style.sharedExplicit,
  "wildcard-filter": Style.wildcardFilter,
} as const;

type StyleName = keyof typeof STYLES;

const STYLE_NAMES = Object.keys(STYLES) as StyleName[];

export const styleName = (style: number): StyleName | undefined => STYLE_NAMES.find((name) => STYLES[name] === style);

export const sessionName = (): Scalar<string> =>
  scalar("a destination such as 10.2.0.9:5004, [2001:db8::9]:5004/tcp or 10.2.0.9/47", { type: "string" }, (text) => {
    const session = tryParseSession(text.trim());
    return session && !isLinkLocal(session.destination) ? formatSession(session) : undefined;
  });

const senderName = (): Scalar<string> =>
  scalar("an address, with or without a port, such as 10.1.0.9:4000", { type: "string" }, (text) => {
    const sender = tryParseSender(text.trim());
    return sender && formatSender(sender);
  });

const shared = {
  session: sessionName().describe("The destination, its port, and /udp, /tcp or /NUMBER. UDP is the default."),
  burst: integer(1, 250e9)
    .optional()
    .describe("The token bucket's size in bytes. Without it, a tenth of a second at the rate."),
  peak: rate().optional().describe("The peak rate. Without it, there is no limit."),
  application: identityName().optional().describe("The application's name, for routers' policies."),
  "sub-application": identityName().optional().describe("The part of the application that the flow belongs to."),
};

type Complain = (key: string, message: string) => void;

const complaining =
  (context: z.RefinementCtx): Complain =>
  (key, message) =>
    context.addIssue({ code: "custom", path: [key], message });

interface Shared {
  readonly rate?: number;
  readonly burst?: number;
  readonly peak?: number;
  readonly application?: string;
  readonly "sub-application"?: string;
}

function checkShared(values: Shared, complain: Complain): void {
  for (const key of ["burst", "peak"] as const)
    if (values[key] !== undefined && values.rate === undefined) complain(key, "has no effect without rate. Add that.");
  if (values.peak !== undefined && values.peak < (values.rate ?? 0)) complain("peak", "is less than rate. Raise it.");
  if (values["sub-application"] && !values.application) complain("sub-application", "needs application. Add that.");
}

export const senderSchema = section({
  ...shared,
  source: address()
    .optional()
    .describe("The address that the data is sent from. Without it, the outgoing interface's."),
  "source-port": integer(1, 0xffff).optional().describe("The port that it is sent from. Without it, the session's."),
  "flow-label": integer(1, 0xfffff)
    .optional()
    .describe("An IPv6 flow label, which names the sender in place of a port."),
  interface: interfaceName().optional().describe("Where the data leaves. Without it, by the route or the source."),
  rate: rate().optional().describe("What it sends, in bits a second. Without it, only the Null Service is offered."),
  "max-packet": integer(20, 0xffff).default(1500).describe("Its largest packet, in bytes."),
  services: listOf(service(), 3, (name) => name).describe(
    "What receivers may ask for. With a rate, the default is controlled-load.",
  ),
  ttl: integer(1, 255).default(64).describe("The data's TTL. The Path goes no further."),
}).superRefine((sender, context) => {
  const [complain, session] = [complaining(context), tryParseSession(sender.session)];
  if (!session) return;
  const family = familyOf(session.destination);
  checkShared(sender, complain);
  if (sender.source && familyOf(parseAddress(sender.source)) !== family)
    complain("source", `must be IPv${family}, as the session is.`);
  if (sender["source-port"] && session.port === 0)
    complain("source-port", "is given, and the session has no port. Remove it.");
  if (sender["flow-label"] && (family === 4 || sender["source-port"]))
    complain("flow-label", "is only for an IPv6 session, and in place of source-port.");
  const needsRate = sender.services.some((name) => name !== "null-service");
  if (needsRate && sender.rate === undefined)
    complain("rate", "is missing, and only null-service does without. Add it.");
  if (sender.services.length > 0 && !needsRate && sender.rate !== undefined)
    complain("rate", "has no effect with null-service alone. Remove it.");
});

export const receiverSchema = section({
  ...shared,
  style: choice(STYLE_NAMES)
    .default("fixed-filter")
    .describe("A reservation for each sender, one that they share, or one for any."),
  senders: listOf(senderName(), MOST_SENDERS, (name) => name).describe(
    "Whom to reserve for. Without it, every sender.",
  ),
  interface: interfaceName().optional().describe("Where to join a multicast group. Without it, everywhere."),
  rate: rate().optional().describe("What to reserve, in bits a second. Without it, what the sender offers."),
  service: service().optional().describe("Without it, the first that the sender offers and the path gives."),
  confirm: flag().default(true).describe("Whether to ask for a confirmation."),
}).superRefine((receiver, context) => {
  const [complain, session] = [complaining(context), tryParseSession(receiver.session)];
  if (!session) return;
  const family = familyOf(session.destination);
  checkShared(receiver, complain);
  if (receiver.style === "wildcard-filter" && receiver.senders.length > 0)
    complain("senders", "cannot be named with wildcard-filter. Use shared-explicit.");
  if (receiver.senders.some((name) => familyOf(parseSender(name).address) !== family))
    complain("senders", `must be IPv${family}, as the session is.`);
  if (receiver.service === "null-service" && receiver.rate !== undefined)
    complain("rate", "has no effect with null-service. Remove it.");
  if (receiver.interface && !isMulticast(session.destination))
    complain("interface", "is only for a multicast session. Remove it.");
});

export const multicastRouteSchema = section({
  group: address().describe("The group."),
  source: prefix().optional().describe("The senders that the route is for. Without it, all."),
  from: interfaceName().describe("Where their packets come in."),
  to: listOf(interfaceName(), 1000, (name) => name).describe("Where they go out."),
}).superRefine(({ group, source, from, to }, context) => {
  const [complain, parsed] = [complaining(context), parseAddress(group)];
  if (!isMulticast(parsed)) complain("group", "must be a multicast address.");
  if (source && prefixFamily(parsePrefix(source)) !== familyOf(parsed))
    complain("source", "must be in the group's address family.");
  if (to.includes(from)) complain("to", `has ${from}, where the packets come in. Remove it.`);
});

export type SenderConfig = Section<typeof senderSchema>;
export type ReceiverConfig = Section<typeof receiverSchema>;
export type MulticastRouteConfig = Section<typeof multicastRouteSchema>;

/** A second sender or receiver with the same one is a change to the first. */
export function senderId({ session, source, sourcePort, flowLabel }: SenderConfig): string {
  const port = flowLabel ? `flow ${flowLabel}` : `port ${sourcePort ?? tryParseSession(session)?.port}`;
  return `the sender to ${session} from ${source ? `${source} ` : ""}${port}`;
}

export function receiverId({ session, style, senders }: Pick<ReceiverConfig, "session" | "style" | "senders">): string {
  const named = style === "fixed-filter" && senders.length > 0 ? ` from ${senders.toSorted().join(", ")}` : "";
  return `the receiver of ${session}${named}`;
}

/** For a command. Gives the values, or throws what is wrong with them in the words of the configuration. */
export function parsed<Values>(schema: z.ZodType<Values, unknown>, written: unknown): Values {
  const { data, error } = schema.safeParse(written, { jitless: true });
  if (error) throw new Error(error.issues.map(({ path, message }) => `${path.join(".")} ${message}`.trim()).join("\n"));
  return data;
}
