/** Messages as the rules read them. Each reader refuses a message that lacks what RFC 2205 §3.1 and RFC 3209 §3 require. */
import { malformed } from "../../lib/codec/cursor.ts";
import type { Objects, RsvpObject } from "../../lib/codec/rsvp/message.ts";
import {
  AFFINITY_ATTRIBUTE,
  AttributeFlag,
  CAPABILITY,
  Class,
  EXPLICIT_ROUTE,
  FILTER_SPEC,
  FLOWSPEC,
  GENERALIZED_RECOVERY_LABEL,
  HELLO_ACK,
  HELLO_REQUEST,
  LABEL,
  LABEL_REQUEST,
  MESSAGE_ID,
  RECORD_ROUTE,
  RECOVERY_LABEL,
  RESTART_CAP,
  RSVP_HOP,
  SENDER_TEMPLATE,
  SENDER_TSPEC,
  SESSION,
  SESSION_ATTRIBUTE,
  SUGGESTED_LABEL,
  TIME_VALUES,
  type TunnelSender,
  type TunnelSession,
  without,
} from "../../lib/codec/rsvp/objects.ts";
import type { Subobject } from "../../lib/codec/rsvp/routes.ts";
import type { Label } from "../../lib/fib/mpls.ts";
import type { Affinities } from "../../lib/te/database.ts";
import { PRIORITIES } from "../../lib/te/feeds.ts";
import type { Renewal } from "./soft-state.ts";

export interface LspName {
  readonly session: TunnelSession;
  readonly sender: TunnelSender;
}

export const sessionKey = ({ endpoint, tunnelId, extendedId }: TunnelSession): string =>
  `${endpoint} ${tunnelId} ${extendedId}`;

export const senderKey = ({ address, lspId }: TunnelSender): number => address * 0x10000 + lspId;

export const lspKey = ({ session, sender }: LspName): string => `${sessionKey(session)} ${senderKey(sender)}`;

export const readLspName = (objects: Objects): LspName => ({
  session: SESSION.need(objects),
  sender: SENDER_TEMPLATE.need(objects),
});

/** What a Path asks for. */
export interface PathSpec extends LspName {
  /** As received, but for those that concern one message alone. */
  readonly objects: Objects;
  readonly name: string;
  readonly bandwidth: number;
  readonly setupPriority: number;
  readonly holdPriority: number;
  readonly shared: boolean;
  readonly recordsLabels: boolean;
  readonly affinities: Affinities | undefined;
  readonly protocol: number;
  readonly explicitRoute: readonly Subobject[] | undefined;
  readonly record: readonly Subobject[] | undefined;
}

const TRANSIENT = [
  Class.null,
  Class.integrity,
  Class.messageId,
  Class.messageIdAck,
  Class.recoveryLabel,
  Class.suggestedLabel,
];
const LOWEST = PRIORITIES - 1;

export function readPathSpec(objects: Objects): PathSpec {
  const affinities = AFFINITY_ATTRIBUTE.find(objects);
  const attribute = affinities ?? SESSION_ATTRIBUTE.find(objects);
  const { setupPriority = LOWEST, holdPriority = 0, flags = 0, name = "" } = attribute ?? {};
  if (Math.max(setupPriority, holdPriority) > LOWEST)
    malformed(`its priorities are ${setupPriority} and ${holdPriority}`);
  return {
    session: SESSION.need(objects),
    sender: SENDER_TEMPLATE.need(objects),
    objects: without(objects, ...TRANSIENT),
    name,
    bandwidth: SENDER_TSPEC.need(objects).bucket?.rate ?? 0,
    // An LSP that could take what it cannot hold would preempt, and be preempted, for ever.
    setupPriority: Math.max(setupPriority, holdPriority),
    holdPriority,
    shared: (flags & AttributeFlag.sharedExplicit) !== 0,
    recordsLabels: (flags & AttributeFlag.recordLabels) !== 0,
    affinities,
    protocol: LABEL_REQUEST.need(objects),
    explicitRoute: EXPLICIT_ROUTE.find(objects),
    record: RECORD_ROUTE.find(objects),
  };
}

export const readRenewal = (objects: Objects): Renewal => ({
  id: MESSAGE_ID.find(objects),
  refreshInterval: TIME_VALUES.need(objects) || malformed("its refresh period is 0"),
});

/** A Path, or a RecoveryPath. */
export interface PathMessage extends Renewal {
  readonly spec: PathSpec;
  readonly handle: number;
  readonly ttl: number;
  readonly recoveryLabel: Label | undefined;
  /** Its sender has restarted, and so has lost our Resv. */
  readonly followsRestart: boolean;
}

export function readPath(objects: Objects, ttl: number): PathMessage {
  const recoveryLabel = RECOVERY_LABEL.find(objects) ?? GENERALIZED_RECOVERY_LABEL.find(objects);
  const followsRestart = recoveryLabel !== undefined || objects.some(SUGGESTED_LABEL.is);
  const { id, refreshInterval } = readRenewal(objects);
  const { handle } = RSVP_HOP.need(objects);
  return { id, refreshInterval, spec: readPathSpec(objects), handle, ttl, recoveryLabel, followsRestart };
}

/** One sender's part of a flow descriptor list. */
export interface Flow {
  readonly sender: TunnelSender;
  /** Only a ResvTear may leave it out. */
  readonly flowspec: RsvpObject | undefined;
  readonly bandwidth: number;
  label?: Label;
  record?: readonly Subobject[];
}

/** A FLOWSPEC holds for each FILTER_SPEC up to the next, and a LABEL or a RECORD_ROUTE for the one before it. */
export function readFlows(objects: Objects): Flow[] {
  const flows: Flow[] = [];
  let flowspec: RsvpObject | undefined;
  let bandwidth = 0;
  for (const object of objects) {
    const last = flows.at(-1);
    if (FLOWSPEC.is(object)) [flowspec, bandwidth] = [object, FLOWSPEC.read(object).bucket?.rate ?? 0];
    else if (FILTER_SPEC.is(object)) flows.push({ sender: FILTER_SPEC.read(object), flowspec, bandwidth });
    else if (last && LABEL.is(object)) last.label = LABEL.read(object);
    else if (last && RECORD_ROUTE.is(object)) last.record ??= RECORD_ROUTE.read(object);
  }
  return flows;
}

export interface Hello {
  readonly isRequest: boolean;
  readonly source: number;
  readonly destination: number;
  readonly restart: { readonly restartTime: number; readonly recoveryTime: number } | undefined;
  readonly capabilities: number;
}

export function readHello(objects: Objects): Hello {
  const request = HELLO_REQUEST.find(objects);
  const restart = RESTART_CAP.find(objects);
  // Without RESTART_CAP the capabilities count for nothing (RFC 5063 §4.4).
  const capabilities = (restart && CAPABILITY.find(objects)) ?? 0;
  return { isRequest: request !== undefined, ...(request ?? HELLO_ACK.need(objects)), restart, capabilities };
}
