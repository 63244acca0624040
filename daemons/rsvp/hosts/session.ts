/** The state blocks of RFC 2209 §1, for a session between hosts. */
import type { TrafficSpec } from "../../../lib/codec/rsvp/intserv.ts";
import type { Objects } from "../../../lib/codec/rsvp/message.ts";
import { type ErrorSpec, type HostSender, type HostSession, Style } from "../../../lib/codec/rsvp/objects.ts";
import type { Address } from "../../../lib/net/address.ts";
import type { Timer } from "../../../lib/time/clock.ts";
import type { Hop } from "../hop.ts";
import type { Rsvp } from "../instance.ts";
import type { Interface } from "../interface.ts";
import type { Petition } from "../policy/policy.ts";
import { concerning, type PolicyState } from "../policy/state.ts";
import type { Advertisement, Lease } from "../soft-state.ts";
import { rateOf } from "./flowspec.ts";
import type { Demand } from "./merging.ts";
import { senderKey } from "./names.ts";
import type { Pipe } from "./pipes.ts";
import type { Receiver } from "./receiver.ts";
import type { Sender } from "./sender.ts";

export interface FlowSession {
  readonly rsvp: Rsvp;
  readonly key: string;
  readonly name: HostSession;
  readonly paths: Map<string, FlowPath>;
  readonly requests: Map<string, Request>;
  /** What is booked for the requests. */
  readonly pipes: Map<string, Pipe>;
  /** Our Resvs, with what each asks for. */
  readonly resvs: Map<string, { readonly advertisement: Advertisement; readonly demand: Demand }>;
  readonly blockades: Map<string, { readonly flowspec: TrafficSpec; readonly expiresAt: number }>;
  readonly receivers: Set<Receiver>;
  /** For whatever expires or is tried again, other than a lease. */
  readonly timer: Timer;
}

/** What a Path says, less its policy data and what concerns one hop. */
export interface Offer {
  readonly objects: Objects;
  readonly tspec: TrafficSpec;
  /** To send it on with. */
  readonly ttl: number;
  /** A router without RSVP lies between the previous hop and us (RFC 2205 §3.8). */
  readonly crossedCloud: boolean;
}

export interface FlowPath {
  readonly session: FlowSession;
  readonly key: string;
  readonly sender: HostSender;
  readonly since: number;
  offer: Offer;
  policy: PolicyState;
  /** It has this, or else a sender on this host. */
  upstream: { readonly lease: Lease; readonly handle: number } | undefined;
  origin: Sender | undefined;
  /** Our Path out of each interface that the data leaves by. */
  readonly branches: Map<Hop, Advertisement>;
  /** A receiver on this host can have the data. */
  endsHere: boolean;
  /** The last error that passed through here. */
  error: { readonly spec: ErrorSpec; readonly at: number } | undefined;
}

/** One flow descriptor of a Resv. */
export interface Descriptor {
  readonly style: number;
  readonly flowspec: TrafficSpec;
  /** One for FF, and none for WF. */
  readonly senders: readonly HostSender[];
  readonly scope: readonly Address[] | undefined;
}

/** A flow descriptor that has been admitted, from a next hop or from a receiver on this host. */
export interface Request extends Descriptor {
  readonly key: string;
  readonly downstream: { readonly lease: Lease; readonly iface: Interface } | undefined;
  readonly receiver: Receiver | undefined;
  /** DCLASS, and objects that we do not know. */
  readonly passedOn: Objects;
  policy: PolicyState;
}

export const isWildcard = ({ style }: { readonly style: number }): boolean => style === Style.wildcardFilter;

export const previousHopOf = (path: FlowPath): Hop | undefined => path.upstream?.lease.hop;

export function routesTo(path: FlowPath, iface: Interface): boolean {
  for (const hop of path.branches.keys()) if (hop.iface === iface) return true;
  return false;
}

/** The senders that a flow descriptor selects (RFC 2205 §3.1.4). */
export function selectedBy(session: FlowSession, descriptor: Omit<Descriptor, "flowspec">): FlowPath[] {
  if (!isWildcard(descriptor))
    return descriptor.senders.flatMap((sender) => session.paths.get(senderKey(sender)) ?? []);
  const scope = descriptor.scope && new Set(descriptor.scope);
  return [...session.paths.values()].filter(({ sender }) => scope?.has(sender.address) ?? true);
}

/** Of those, the ones whose data goes where the request came from (RFC 2205 §2.3). */
export function coveredBy(session: FlowSession, request: Request): FlowPath[] {
  const { downstream } = request;
  return selectedBy(session, request).filter((path) =>
    downstream ? routesTo(path, downstream.iface) && previousHopOf(path) !== downstream.lease.hop : path.endsHere,
  );
}

export function requestsByPath(session: FlowSession): Map<FlowPath, Request[]> {
  const byPath = new Map<FlowPath, Request[]>();
  for (const request of session.requests.values())
    for (const path of coveredBy(session, request)) if (!byPath.get(path)?.push(request)) byPath.set(path, [request]);
  return byPath;
}

export function petitionOf(
  { session, sender, offer, policy }: Pick<FlowPath, "session" | "sender" | "offer" | "policy">,
  request?: Request,
): Petition {
  return {
    kind: "host",
    sender: sender.address,
    destination: session.name.destination,
    bandwidth: rateOf(request?.flowspec ?? offer.tspec),
    policy: concerning([...(request?.policy ?? []), ...policy], sender),
    reserves: request && { service: request.flowspec.service },
  };
}
