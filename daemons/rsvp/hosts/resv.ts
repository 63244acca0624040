/** Resv and ResvTear between hosts, as they come from downstream (RFC 2205 §3.1.4, §3.1.6). */
import { ErrorCode, FAULTS, type Fault } from "../../../lib/codec/rsvp/errors.ts";
import { type Objects, sameObjects } from "../../../lib/codec/rsvp/message.ts";
import {
  ErrorFlag,
  HOST_SESSION,
  type HostSession,
  isPassedOn,
  type MessageId,
  Style,
} from "../../../lib/codec/rsvp/objects.ts";
import { sendResvErr } from "../errors.ts";
import type { Hop } from "../hop.ts";
import type { Interface } from "../interface.ts";
import { absorb, concerning, objectsOf, type PolicyState, readPolicy } from "../policy/state.ts";
import { Lease } from "../soft-state.ts";
import { styleName } from "./config.ts";
import { confirm } from "./confirmation.ts";
import { faultInFlowspec } from "./flowspec.ts";
import { descriptorObjects, passedOnIn, type ResvMessage, type Subject } from "./messages.ts";
import { senderKey } from "./names.ts";
import { admit } from "./pipes.ts";
import { coveredBy, type Descriptor, type FlowSession, isWildcard, petitionOf, type Request } from "./session.ts";

/** Of one session. */
const MOST_REQUESTS = 2048;

/** Beyond a router without RSVP, a Resv can come in by another interface than the data leaves by (RFC 2205 §3.3). */
const interfaceFor = (hop: Hop, handle: number): Interface =>
  (hop.iface.reaches(hop.address) ? undefined : hop.rsvp.interfaceAt(handle)) ?? hop.iface;

/** A hop has a request for each sender with FF, and one for all with the other styles. */
function keyOf(
  hop: Hop,
  iface: Interface,
  { style, senders: [sender] }: Pick<Descriptor, "style" | "senders">,
): string {
  return `${iface.name} ${hop.address} ${style === Style.fixedFilter && sender ? senderKey(sender) : style}`;
}

export function refuse(hop: Hop, session: HostSession, descriptor: Descriptor, fault: Fault, flags = 0): void {
  sendResvErr(hop, [HOST_SESSION.make(session), ...descriptorObjects(descriptor)], fault, flags);
}

function setRequest(session: FlowSession, request: Request): void {
  const { flows } = session.rsvp;
  if (!session.requests.has(request.key)) flows.requestCount++;
  session.requests.set(request.key, request);
  flows.memory.noteRequest(session, request.key);
}

/** The caller settles the session. */
export function removeRequest(session: FlowSession, key: string): void {
  const downstream = session.requests.get(key)?.downstream;
  if (!session.requests.delete(key) || !downstream) return;
  downstream.lease.release();
  session.rsvp.flows.requestCount--;
  session.rsvp.flows.memory.noteRequest(session, key);
}

/** Ends a request that may not stay, and tells whoever made it. */
export function abandonRequest(session: FlowSession, request: Request, fault: Fault): void {
  removeRequest(session, request.key);
  if (request.downstream) refuse(request.downstream.lease.hop, session.name, request, fault);
}

export function refusalByPolicy(session: FlowSession, request: Request): Fault | undefined {
  for (const path of coveredBy(session, request)) {
    const fault = session.rsvp.policy.refusalOf(petitionOf(path, request));
    if (fault) return fault;
  }
  return undefined;
}

/** Why it cannot be merged with the others, if it cannot. */
export function conflictOf(session: FlowSession, request: Request): Fault | undefined {
  const [sender] = request.senders.map(senderKey);
  for (const other of session.requests.values()) {
    if (other.style !== request.style) return { ...FAULTS.conflictingStyle, value: other.style & 0xffff };
    if (other.key === request.key || other.flowspec.service === request.flowspec.service) continue;
    if (request.style !== Style.fixedFilter || other.senders.some((own) => senderKey(own) === sender))
      return FAULTS.serviceConflict;
  }
  return undefined;
}

function refusalOf(hop: Hop, session: FlowSession, request: Request, isNew: boolean): Fault | undefined {
  const { flows } = hop.rsvp;
  if (!styleName(request.style)) return FAULTS.unknownStyle;
  if (session.paths.size === 0)
    return flows.hasConflictingPort(session.name) ? FAULTS.conflictingDestinationPorts : FAULTS.noPath;
  if (coveredBy(session, request).length === 0) return FAULTS.noSender;
  if (
    isNew &&
    (flows.isFull || session.requests.size >= MOST_REQUESTS || hop.leases.size > hop.rsvp.config.maxNeighborStates)
  )
    return FAULTS.tooMuchState;
  const mtu = request.downstream?.iface.link?.mtu ?? 0;
  return faultInFlowspec(request.flowspec, mtu) ?? conflictOf(session, request) ?? refusalByPolicy(session, request);
}

const contentOf = (request: Request): Objects => [
  ...descriptorObjects(request),
  ...request.passedOn,
  ...objectsOf(request.policy),
];

type Outcome = "refreshed" | "changed" | "refused" | "postponed";

function receiveDescriptor(
  hop: Hop,
  session: FlowSession,
  message: ResvMessage,
  descriptor: Descriptor,
  received: PolicyState,
): Outcome {
  const { flows, counters } = hop.rsvp;
  const iface = interfaceFor(hop, message.handle);
  const key = keyOf(hop, iface, descriptor);
  const old = session.requests.get(key);
  if (old?.downstream?.lease.hop === hop && old.downstream.lease.supersedes(message.id)) {
    hop.iface.drops.count("out-of-order");
    return "refused";
  }
  const expire = (): void => {
    removeRequest(session, key);
    flows.settle(session);
  };
  const lease = old?.downstream?.lease.hop === hop ? old.downstream.lease : new Lease(hop, expire);
  const isNew = lease !== old?.downstream?.lease;
  const [sender] = descriptor.senders;
  const relevant = descriptor.style === Style.fixedFilter && sender ? concerning(received, sender) : received;
  const policy = old ? absorb(old.policy, relevant, lease.refreshedAt) : relevant;
  const request = {
    ...descriptor,
    key,
    downstream: { lease, iface },
    receiver: undefined,
    passedOn: passedOnIn(message.objects),
    policy,
  };
  if (old && !isNew && sameObjects(contentOf(request), contentOf(old))) {
    lease.renew(message);
    old.policy = policy;
    flows.watch(session, policy);
    return "refreshed";
  }

  const fault = refusalOf(hop, session, request, isNew) ?? admit(session, request);
  if (!fault) {
    if (isNew) old?.downstream?.lease.release();
    lease.renew(message);
    setRequest(session, request);
    reportMissingSenders(hop, session, request);
    return "changed";
  }
  // §2.5: what it had stays. Without an identifier, a summary refresh has it ask again.
  if (isNew) lease.release();
  else lease.renew({ ...message, id: undefined });
  if (fault === "later" || ((fault === FAULTS.noPath || fault === FAULTS.noSender) && flows.memory.expectsPaths))
    return "postponed";
  if (fault.code === ErrorCode.admission) counters.admissionRefusals++;
  if (old && fault === FAULTS.rejected && refusalByPolicy(session, { ...old, policy })) {
    abandonRequest(session, old, FAULTS.policyReplaced);
    flows.settle(session);
  } else refuse(hop, session.name, descriptor, fault, old ? ErrorFlag.inPlace : 0);
  return "refused";
}

/** The rest of an SE request stands, and covers these senders too if they come. */
function reportMissingSenders(hop: Hop, session: FlowSession, request: Request): void {
  const senders = request.senders.filter((sender) => !session.paths.has(senderKey(sender)));
  if (senders.length > 0 && !hop.rsvp.flows.memory.expectsPaths)
    refuse(hop, session.name, { ...request, senders }, FAULTS.noSender);
}

export function receiveResv(hop: Hop, message: ResvMessage): void {
  const { rsvp } = hop;
  const { flows } = rsvp;
  if (rsvp.stopping) return;
  const [session, policy] = [flows.open(message.session), readPolicy(rsvp, message.objects, message.refreshInterval)];
  const admitted: string[] = [];
  let changed = false;
  for (const descriptor of message.descriptors) {
    const key = keyOf(hop, interfaceFor(hop, message.handle), descriptor);
    flows.memory.forget(session.key, key);
    if ("code" in policy) refuse(hop, session.name, descriptor, policy);
    const outcome = "code" in policy ? "refused" : receiveDescriptor(hop, session, message, descriptor, policy);
    if (outcome === "postponed")
      flows.memory.postpone(session.key, key, hop, { ...message, descriptors: [descriptor] });
    else if (outcome !== "refused") admitted.push(key);
    changed ||= outcome === "changed";
  }
  if (changed) {
    // It has heard our Path, if it is the only one that the Path was for.
    for (const { branches } of session.paths.values()) {
      const advertisement = branches.get(hop);
      if (advertisement) hop.early.delete(advertisement);
    }
    flows.settle(session);
  }
  const requests = admitted.flatMap((key) => session.requests.get(key) ?? []);
  if (message.confirm !== undefined) confirm(session, requests, message.confirm);
  flows.closeIfEmpty(session);
}

export function receiveResvTear(hop: Hop, subject: Subject, handle: number, id: MessageId | undefined): void {
  const { flows } = hop.rsvp;
  const { style, senders, objects } = subject;
  const session = flows.open(subject.session);
  const torn = new Set(senders.map(senderKey));
  for (const named of style === Style.fixedFilter ? senders.map((sender) => [sender]) : [senders]) {
    const key = keyOf(hop, interfaceFor(hop, handle), { style, senders: named });
    const request = session.requests.get(key);
    flows.memory.forget(session.key, key);
    if (!request) hop.iface.drops.count("no-state");
    else if (request.downstream?.lease.supersedes(id)) hop.iface.drops.count("out-of-order");
    else {
      const left = request.senders.filter((sender) => !torn.has(senderKey(sender)));
      if (isWildcard(request) || left.length === 0) removeRequest(session, key);
      else setRequest(session, { ...request, senders: left });
    }
  }
  flows.settle(session, { passedOn: objects.filter(isPassedOn) });
}
