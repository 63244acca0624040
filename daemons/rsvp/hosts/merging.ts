/** From a session's requests to the Resvs that go upstream (RFC 2205 §1.4, §3.4, §3.5). */
import type { TrafficSpec } from "../../../lib/codec/rsvp/intserv.ts";
import { distinct, messageLength, type Objects, type RsvpObject } from "../../../lib/codec/rsvp/message.ts";
import {
  Class,
  DCLASS,
  FLOWSPEC,
  HOST_FILTER,
  HOST_SESSION,
  ofClass,
  SCOPE,
  STYLE,
  Style,
  TIME_VALUES,
  without,
} from "../../../lib/codec/rsvp/objects.ts";
import type { Address } from "../../../lib/net/address.ts";
import { FULL_TTL, type Hop } from "../hop.ts";
import { objectsOf } from "../policy/state.ts";
import { Advertisement } from "../soft-state.ts";
import { greatestLowerBound, isGreater, leastUpperBound } from "./flowspec.ts";
import { descriptorObjects } from "./messages.ts";
import { type FlowPath, type FlowSession, isWildcard, petitionOf, previousHopOf, type Request } from "./session.ts";

/** Of the policy data and unknown objects that merging gathers into one Resv. */
const LONGEST_EXTRAS = 8192;

interface Flow {
  readonly path: FlowPath;
  readonly flowspec: TrafficSpec;
}

/** What one Resv asks of a previous hop. */
export interface Demand {
  readonly hop: Hop;
  readonly handle: number;
  readonly style: number;
  readonly flows: Flow[];
  readonly extras: RsvpObject[];
  isScoped: boolean;
}

/** Blockade state is for a previous hop with WF, and otherwise for a sender. */
export function blockadeKey(path: FlowPath, style: number): string {
  const hop = previousHopOf(path);
  return isWildcard({ style }) ? `${hop?.iface.name} ${hop?.address}` : path.key;
}

export function isBlockaded(path: FlowPath, { style, flowspec }: Request): boolean {
  const blockade = path.session.blockades.get(blockadeKey(path, style));
  return blockade !== undefined && !isGreater(blockade.flowspec, flowspec);
}

/** The DSCP of our policy, or else what downstream has chosen (RFC 2996 §3). */
export function dclassFor(path: FlowPath, requests: readonly Request[]): Objects {
  for (const request of requests) {
    const dscp = path.session.rsvp.policy.ruleFor(petitionOf(path, request))?.dscp;
    if (dscp !== undefined) return [DCLASS.make([dscp])];
  }
  return requests.flatMap(({ passedOn }) => ofClass(passedOn, Class.dclass)).slice(0, 1);
}

function extrasFor(path: FlowPath, requests: readonly Request[]): Objects {
  const gathered = requests.flatMap(({ policy, passedOn }) => [
    ...objectsOf(policy),
    ...without(passedOn, Class.dclass),
  ]);
  return distinct([...dclassFor(path, requests), ...gathered]);
}

function fitting(extras: Objects): Objects {
  const all = distinct([...ofClass(extras, Class.dclass).slice(0, 1), ...without(extras, Class.dclass)]);
  let length = 0;
  return all.filter((object) => {
    length += messageLength([object]);
    return length <= LONGEST_EXTRAS;
  });
}

const ascending = (a: Address, b: Address): number => (a < b ? -1 : Number(a > b));

export function resvObjects(session: FlowSession, demand: Demand, confirm: Objects = []): Objects {
  const { hop, handle, style, flows, extras, isScoped } = demand;
  const senders = flows.map(({ path }) => path.sender);
  const scope = isScoped ? [SCOPE.make([...new Set(senders.map(({ address }) => address))].sort(ascending))] : [];
  const head = [
    HOST_SESSION.make(session.name),
    hop.ourHop(handle),
    TIME_VALUES.make(session.rsvp.refreshPeriod.value),
  ];
  const list =
    style === Style.fixedFilter
      ? flows.flatMap(({ path, flowspec }) => [FLOWSPEC.make(flowspec), HOST_FILTER.make(path.sender)])
      : [
          FLOWSPEC.make(leastUpperBound(flows.map(({ flowspec }) => flowspec))),
          ...(isWildcard(demand) ? [] : senders.map((sender) => HOST_FILTER.make(sender))),
        ];
  return [...head, ...confirm, ...scope, ...fitting(extras), STYLE.make(style), ...list];
}

function demandsOf(session: FlowSession, byPath: ReadonlyMap<FlowPath, Request[]>): Map<string, Demand> {
  const demands = new Map<string, Demand>();
  const hasManyHops = new Set([...session.paths.values()].flatMap((path) => previousHopOf(path) ?? [])).size > 1;
  for (const path of session.paths.values()) {
    const requests = byPath.get(path) ?? [];
    const [{ upstream }, [first]] = [path, requests];
    if (!upstream || !first) continue;
    const [{ hop }, { handle }, { style }] = [upstream.lease, upstream, first];
    const open = requests.filter((request) => !isBlockaded(path, request));
    const merged = open.length > 0 ? open : requests;
    const flowspec = (open.length > 0 ? leastUpperBound : greatestLowerBound)(
      merged.map((request) => request.flowspec),
    );
    const extras = extrasFor(path, merged);
    // A DCLASS or an identity holds for a whole message, so FF flows are packed only with their like.
    const kind = style === Style.fixedFilter ? JSON.stringify([handle, extras]) : "";
    const key = `${hop.iface.link?.index} ${hop.address} ${style} ${kind}`;
    const demand = demands.get(key) ?? { hop, handle, style, flows: [], extras: [], isScoped: false };
    demands.set(key, demand);
    demand.flows.push({ path, flowspec });
    demand.extras.push(...extras);
    demand.isScoped ||= isWildcard(first) && (hasManyHops || requests.some(({ scope }) => scope));
  }
  return demands;
}

/** Tears down what was asked for and no longer is. A sender whose path has gone needs no telling (§3.1.5). */
function tearLeftovers(session: FlowSession, old: Demand, demands: readonly Demand[], passedOn: Objects): void {
  const { hop, handle, style } = old;
  const alike = demands.filter((demand) => demand.hop === hop && demand.style === style);
  const kept = new Set(alike.flatMap(({ flows }) => flows.map(({ path }) => path)));
  const left = old.flows.filter(
    ({ path }) => !kept.has(path) && session.paths.get(path.key) === path && previousHopOf(path) === hop,
  );
  if (left.length === 0 || (isWildcard(old) && alike.length > 0)) return;
  const senders = isWildcard(old) ? [] : left.map(({ path }) => path.sender);
  const descriptor = descriptorObjects({ style, senders, flowspec: undefined, scope: undefined });
  hop.tell("resv-tear", [HOST_SESSION.make(session.name), hop.ourHop(handle), ...passedOn, ...descriptor]);
}

export interface MergeOptions {
  /** The previous hops have made the same change themselves. */
  readonly quietly?: boolean;
  /** From the ResvTear that caused it. */
  readonly passedOn?: Objects;
}

export function merge(
  session: FlowSession,
  byPath: ReadonlyMap<FlowPath, Request[]>,
  { quietly, passedOn = [] }: MergeOptions,
): void {
  const demands = demandsOf(session, byPath);
  for (const [key, { advertisement, demand }] of session.resvs) {
    tearLeftovers(session, demand, [...demands.values()], passedOn);
    if (demands.get(key)?.hop === demand.hop) continue;
    advertisement.withdraw();
    session.resvs.delete(key);
  }
  for (const [key, demand] of demands) {
    const { hop } = demand;
    const advertisement =
      session.resvs.get(key)?.advertisement ?? new Advertisement(hop, "resv", hop.envelope, FULL_TTL, true);
    session.resvs.set(key, { advertisement, demand });
    advertisement.update(resvObjects(session, demand), quietly);
  }
}
