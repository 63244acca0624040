/** The policy data that goes with a path or a reservation (RFC 2750 §3). */
import { attempt, DecodeError } from "../../../lib/codec/cursor.ts";
import { FAULTS, type Fault } from "../../../lib/codec/rsvp/errors.ts";
import type { Objects, RsvpObject } from "../../../lib/codec/rsvp/message.ts";
import {
  Class,
  HOST_FILTER,
  type HostSender,
  INTEGRITY,
  ofClass,
  POLICY_DATA,
  RSVP_HOP,
  SCOPE,
  TIME_VALUES,
  without,
} from "../../../lib/codec/rsvp/objects.ts";
import { type Identity, type PolicyData, readIdentity } from "../../../lib/codec/rsvp/policy.ts";
import type { Address } from "../../../lib/net/address.ts";
import { senderKey } from "../hosts/names.ts";
import type { Rsvp } from "../instance.ts";
import { lifetimeOf } from "../soft-state.ts";

const MOST_KEPT = 32;

/** One POLICY_DATA object. It goes on as it came, with whatever elements we do not know (§4.2). */
export interface PolicyItem {
  readonly object: RsvpObject;
  readonly data: PolicyData;
  /** Its origin and its senders. An element replaces one of its type only under the same heading (§3.4). */
  readonly heading: string;
  /** Without either, it is about every sender. */
  readonly filters: readonly string[];
  readonly scope: readonly Address[] | undefined;
  /** None, if it is addressed to another node. */
  readonly identities: readonly Identity[];
  readonly lifetime: number;
  /** Set once messages come without it. */
  readonly expiresAt: number | undefined;
}

export type PolicyState = readonly PolicyItem[];

export const NO_POLICY: PolicyState = [];

function readItem(rsvp: Rsvp, object: RsvpObject, message: Objects, refreshInterval: number): PolicyItem | Fault {
  const parts = attempt(() => {
    const data = POLICY_DATA.read(object);
    const { options } = data;
    const [origin, destination] = RSVP_HOP.all(options);
    const [filters, scope] = [HOST_FILTER.all(options).map(senderKey), SCOPE.find(options)];
    const [period, signature] = [TIME_VALUES.find(options) ?? 0, INTEGRITY.find(options)];
    return { data, origin, destination, filters, scope, period, signature };
  });
  if (parts instanceof DecodeError || (parts.scope && parts.filters.length > 0)) return FAULTS.badPolicyData;
  const { data, origin, destination, filters, scope, period, signature } = parts;
  const isForUs = !destination || rsvp.ownAddresses.has(destination.address);
  const identities = attempt(() => (isForUs ? data.elements.flatMap((element) => readIdentity(element) ?? []) : []));
  if (identities instanceof DecodeError) return FAULTS.badPolicyElement;
  if (isForUs && signature && !rsvp.integrity.vouchesForPolicy(origin?.address, data, message))
    return FAULTS.policyIntegrity;
  const heading = JSON.stringify([origin?.address, destination?.address, filters, scope]);
  // §3.2: the policy refresh period counts in whole refresh periods.
  const lifetime = lifetimeOf(Math.max(1, Math.floor(period / refreshInterval)) * refreshInterval);
  return { object, data, heading, filters, scope, identities, lifetime, expiresAt: undefined };
}

export function readPolicy(rsvp: Rsvp, message: Objects, refreshInterval: number): PolicyState | Fault {
  if (!message.some(POLICY_DATA.is)) return NO_POLICY;
  const items: PolicyItem[] = [];
  for (const object of ofClass(message, Class.policyData)) {
    const item = readItem(rsvp, object, message, refreshInterval);
    if ("code" in item) return item;
    items.push(item);
  }
  return items;
}

/** What is left of an item once the elements that have been replaced are gone. */
function remainderOf(item: PolicyItem, received: PolicyState): PolicyItem[] {
  const rivals = received.filter(({ heading }) => heading === item.heading);
  const replaced = new Set(rivals.flatMap(({ data }) => data.elements.map(({ type }) => type)));
  const elements = item.data.elements.filter(({ type }) => !replaced.has(type));
  if (elements.length === 0) return [];
  if (elements.length === item.data.elements.length) return [item];
  const data = { options: without(item.data.options, Class.integrity), elements };
  const identities = item.identities.filter(({ type }) => !replaced.has(type));
  return [{ ...item, data, object: POLICY_DATA.make(data), identities }];
}

/** A message need not repeat what an earlier one said: that stays for its own lifetime (§3.2, §3.4). */
export function absorb(held: PolicyState, received: PolicyState, lastRefresh: number): PolicyState {
  if (held.length === 0) return received;
  const kept = held.flatMap((item) => remainderOf(item, received)).slice(0, MOST_KEPT);
  return [...received, ...kept.map((item) => ({ ...item, expiresAt: item.expiresAt ?? lastRefresh + item.lifetime }))];
}

export const unexpired = (state: PolicyState, now: number): PolicyState =>
  state.filter(({ expiresAt }) => expiresAt === undefined || expiresAt > now);

export const concerning = (state: PolicyState, sender: HostSender): PolicyState =>
  state.filter(({ filters, scope }) =>
    scope ? scope.includes(sender.address) : filters.length === 0 || filters.includes(senderKey(sender)),
  );

export const objectsOf = (state: PolicyState): RsvpObject[] => state.map(({ object }) => object);
