/** The local policy: this router is its own decision point (RFC 2750 §2). */

import { asSignalled } from "../../../lib/codec/float.ts";
import { describeFault, ErrorCode, FAULTS, type Fault } from "../../../lib/codec/rsvp/errors.ts";
import type { Objects } from "../../../lib/codec/rsvp/message.ts";
import { POLICY_DATA } from "../../../lib/codec/rsvp/objects.ts";
import { ElementType, errorElement, type Identity } from "../../../lib/codec/rsvp/policy.ts";
import { type Address, formatAddress } from "../../../lib/net/address.ts";
import { holdsAddress, type Prefix, parsePrefix } from "../../../lib/net/prefix.ts";
import { SERVICES } from "../config-values.ts";
import type { Rsvp } from "../instance.ts";
import type { PathSpec } from "../requests.ts";
import type { RuleConfig } from "./config.ts";
import { type PolicyState, readPolicy } from "./state.ts";

/** RFC 3182 §3.3.4. */
const Detail = { noMoreInformation: 1, insufficientPrivileges: 3 } as const;

/** What is asked for one sender. */
export interface Petition {
  readonly kind: "tunnel" | "host";
  readonly sender: Address;
  readonly destination: Address;
  readonly bandwidth: number;
  readonly policy: PolicyState;
  /** Absent from a host's Path, which only offers. The receiver may yet ask for less, or for another service. */
  readonly reserves?: { readonly service?: number };
}

export interface Rule extends RuleConfig {
  readonly number: number;
  readonly senders: Prefix | undefined;
  readonly destinations: Prefix | undefined;
}

const identitiesIn = (state: PolicyState, wanted: number): Identity[] =>
  state.flatMap(({ identities }) => identities.filter(({ type }) => type === wanted));

const isNamed = (wanted: string | undefined, ...names: (string | undefined)[]): boolean =>
  wanted === undefined || names.some((name) => name?.toLowerCase() === wanted.toLowerCase());

export const applicationIn = (state: PolicyState): string | undefined =>
  identitiesIn(state, ElementType.application)
    .map(({ name, locator }) => locator.get("APP") ?? name)
    .find(Boolean);

function matches(rule: Rule, { kind, sender, destination, bandwidth, policy }: Petition): boolean {
  const { application, subApplication, user } = rule;
  if ((rule.kind ?? kind) !== kind || (rule.above !== undefined && bandwidth <= asSignalled(rule.above))) return false;
  if (rule.senders !== undefined && !holdsAddress(rule.senders, sender)) return false;
  if (rule.destinations !== undefined && !holdsAddress(rule.destinations, destination)) return false;
  const isUser = ({ name, locator }: Identity): boolean => isNamed(user, name, locator.get("CN"));
  const isApplication = ({ name, locator }: Identity): boolean =>
    isNamed(application, name, locator.get("APP")) && isNamed(subApplication, locator.get("SAPP"));
  if (user !== undefined && !identitiesIn(policy, ElementType.user).some(isUser)) return false;
  return (
    (application ?? subApplication) === undefined || identitiesIn(policy, ElementType.application).some(isApplication)
  );
}

export const allowsService = (rule: Rule | undefined, service: number): boolean =>
  !rule?.services.length || rule.services.some((name) => SERVICES[name] === service);

function refusalBy(rule: Rule, { reserves, bandwidth }: Petition): Fault | undefined {
  if (rule.action === "reject") return FAULTS.rejected;
  if (reserves?.service !== undefined && !allowsService(rule, reserves.service)) return FAULTS.serviceRejected;
  return reserves && rule.cap !== undefined && bandwidth > asSignalled(rule.cap) ? FAULTS.flowspecRejected : undefined;
}

/** A policy error carries a POLICY_DATA that says why (RFC 2750 §4.3). */
export function detailsOf(fault: Fault): Objects {
  if (fault.code !== ErrorCode.policy) return [];
  const value = fault === FAULTS.rejected ? Detail.insufficientPrivileges : Detail.noMoreInformation;
  return [POLICY_DATA.make({ options: [], elements: [errorElement(value, describeFault(fault))] })];
}

export class Policy {
  private rules: readonly Rule[] = [];

  constructor(private readonly rsvp: Rsvp) {}

  configure(configs: readonly RuleConfig[]): void {
    this.rules = configs.map((config, index) => ({
      ...config,
      number: index + 1,
      senders: config.sender === undefined ? undefined : parsePrefix(config.sender),
      destinations: config.destination === undefined ? undefined : parsePrefix(config.destination),
    }));
  }

  /** The first that matches decides. Without one, the request is admitted. */
  ruleFor(petition: Petition): Rule | undefined {
    return this.rules.find((rule) => matches(rule, petition));
  }

  /** Why the policy refuses, if it does. */
  refusalOf(petition: Petition): Fault | undefined {
    const rule = this.ruleFor(petition);
    const fault = rule && refusalBy(rule, petition);
    if (!fault) return undefined;
    const [from, to] = [formatAddress(petition.sender), formatAddress(petition.destination)];
    this.rsvp.counters.policyRefusals++;
    this.rsvp.host.log.warnSeldom(
      `policy ${rule.number}`,
      { rule: rule.number, from, to },
      `Rule ${rule.number} of the policy refuses a ${petition.kind}'s request from ${from} to ${to}.`,
    );
    return fault;
  }

  refusalOfTunnel({ objects, sender, session, bandwidth }: PathSpec): Fault | undefined {
    const policy = readPolicy(this.rsvp, objects, this.rsvp.refreshPeriod.value);
    if ("code" in policy) return policy;
    const destination = session.endpoint;
    return this.refusalOf({ kind: "tunnel", sender: sender.address, destination, bandwidth, policy, reserves: {} });
  }
}
