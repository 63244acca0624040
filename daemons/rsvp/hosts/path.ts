/** Path and PathTear between hosts (RFC 2205 §3.1.3, §3.1.5, §3.6). */
import type { Envelope } from "../../../lib/codec/rsvp/datagram.ts";
import { FAULTS, type Fault } from "../../../lib/codec/rsvp/errors.ts";
import { Service } from "../../../lib/codec/rsvp/intserv.ts";
import { type Objects, sameObjects } from "../../../lib/codec/rsvp/message.ts";
import {
  Class,
  type HostSender,
  type HostSession,
  isPassedOn,
  type MessageId,
  ofClass,
  TIME_VALUES,
} from "../../../lib/codec/rsvp/objects.ts";
import { isMulticast } from "../../../lib/net/address.ts";
import { adspecOnward, hasBadAdspec } from "../adspec.ts";
import { sendPathErr } from "../errors.ts";
import type { Hop } from "../hop.ts";
import { allowsService } from "../policy/policy.ts";
import { absorb, NO_POLICY, objectsOf, type PolicyState, readPolicy } from "../policy/state.ts";
import { REPAIR_DELAY } from "../routing.ts";
import { Advertisement, Lease } from "../soft-state.ts";
import { MOST_SENDERS } from "./config.ts";
import { isGoodTspec } from "./flowspec.ts";
import { type PathMessage, passedOnIn } from "./messages.ts";
import { senderKey } from "./names.ts";
import { type FlowPath, type FlowSession, type Offer, petitionOf, previousHopOf } from "./session.ts";

const envelopeOf = ({ sender, session }: FlowPath): Envelope => ({
  source: sender.address,
  destination: session.name.destination,
  routerAlert: true,
});

/** Where the data goes from here. Of several ways that are as good, the one in use is kept. */
function nextHopsOf(path: FlowPath): Hop[] {
  const { session, sender, offer, origin } = path;
  const { rsvp } = session;
  const { destination } = session.name;
  if (offer.ttl < 1 || rsvp.ownAddresses.has(destination)) return [];
  const named = origin?.config.interface;
  if (isMulticast(destination))
    return rsvp.flows.multicast.nextHops(destination, sender.address, previousHopOf(path)?.iface, named);
  const gateways = rsvp.routing.toward(destination).filter(({ iface }) => (named ?? iface.name) === iface.name);
  const inUse = [...path.branches.keys()].findLast((hop) =>
    gateways.some(({ iface, address }) => iface.hops.get(address) === hop),
  );
  const hop = inUse ?? gateways[0]?.iface.hopAt(gateways[0].address);
  return hop ? [hop] : [];
}

function pathObjects(path: FlowPath, hop: Hop): Objects {
  const { offer, policy, session } = path;
  const { rsvp } = session;
  const rule = rsvp.policy.ruleFor(petitionOf(path));
  // RFC 2997 §2.1.3: the policy chooses among the services that a sender offers.
  const isBroken = (service: number): boolean =>
    service === Service.general ? offer.crossedCloud : !allowsService(rule, service);
  return [
    ...ofClass(offer.objects, Class.session),
    hop.ourHop(),
    TIME_VALUES.make(rsvp.refreshPeriod.value),
    ...objectsOf(policy),
    ...passedOnIn(offer.objects),
    ...ofClass(offer.objects, Class.senderTemplate, Class.senderTspec),
    ...adspecOnward(offer.objects, hop.iface, isBroken),
  ];
}

export function closeBranch(path: FlowPath, hop: Hop, passedOn: Objects = []): void {
  const advertisement = path.branches.get(hop);
  if (!advertisement) return;
  const { objects } = path.offer;
  advertisement.withdraw();
  path.branches.delete(hop);
  const sender = ofClass(objects, Class.senderTemplate, Class.senderTspec);
  hop.tell(
    "path-tear",
    [...ofClass(objects, Class.session), hop.ourHop(), ...passedOn, ...sender],
    envelopeOf(path),
    advertisement.ttl,
  );
}

/**
 * Sends the path wherever the data goes. A branch that it has left stays a moment longer, so that the new one is
 * reserved, and has taken over where they meet, before the old one is torn down.
 */
export function routePath(path: FlowPath, closesOld = false): void {
  const { session, offer, branches } = path;
  const { rsvp } = session;
  const { destination } = session.name;
  const hops = nextHopsOf(path);
  path.endsHere = path.upstream !== undefined && (isMulticast(destination) || rsvp.ownAddresses.has(destination));
  for (const hop of hops) {
    const old = branches.get(hop);
    const advertisement =
      old?.ttl === offer.ttl ? old : new Advertisement(hop, "path", envelopeOf(path), offer.ttl, true);
    if (advertisement !== old) old?.withdraw();
    branches.set(hop, advertisement);
    advertisement.update(pathObjects(path, hop));
  }
  const left = [...branches.keys()].filter((hop) => !hops.includes(hop));
  if (closesOld) for (const hop of left) closeBranch(path, hop);
  else if (left.length > 0) {
    rsvp.host.clock.after(REPAIR_DELAY, () => {
      if (session.paths.get(path.key) !== path) return;
      routePath(path, true);
      rsvp.flows.settle(session);
    });
  }
}

export function addPath(session: FlowSession, sender: HostSender, offer: Offer): FlowPath {
  const path: FlowPath = {
    session,
    key: senderKey(sender),
    sender,
    since: session.rsvp.host.clock.now(),
    offer,
    policy: NO_POLICY,
    upstream: undefined,
    origin: undefined,
    branches: new Map(),
    endsHere: false,
    error: undefined,
  };
  session.paths.set(path.key, path);
  session.rsvp.flows.count(session, 1);
  return path;
}

/** Forgets the path and tears it down from here on. The caller settles the session. */
export function removePath(path: FlowPath, passedOn?: Objects): void {
  const { session } = path;
  if (session.paths.get(path.key) !== path) return;
  session.paths.delete(path.key);
  session.rsvp.flows.count(session, -1);
  session.rsvp.flows.memory.notePath(path);
  for (const hop of path.branches.keys()) closeBranch(path, hop, passedOn);
  path.upstream?.lease.release();
}

/** Ends a path that may not stay, and tells its sender. */
export function abandonPath(path: FlowPath, fault: Fault): void {
  const previous = previousHopOf(path);
  if (previous) sendPathErr(previous, path.offer, fault);
  removePath(path);
  path.origin?.refusedHere(fault);
}

/** Why a path, or a change to one, is not taken, if it is not. */
export function refusalOfPath(
  session: FlowSession,
  sender: HostSender,
  offer: Offer,
  policy: PolicyState,
): Fault | undefined {
  const { flows } = session.rsvp;
  if (!isGoodTspec(offer.tspec)) return FAULTS.badTspec;
  if (hasBadAdspec(offer.objects)) return FAULTS.badAdspec;
  if (!session.paths.has(senderKey(sender))) {
    if (flows.hasConflictingPort(session.name)) return FAULTS.conflictingDestinationPorts;
    const conflicts = ({ sender: other }: FlowPath): boolean =>
      other.address === sender.address &&
      (other.flowLabel ?? sender.flowLabel) === undefined &&
      (other.port === 0) !== (sender.port === 0);
    if ([...session.paths.values()].some(conflicts)) return FAULTS.conflictingSenderPorts;
    if (flows.isFull || session.paths.size >= MOST_SENDERS) return FAULTS.tooMuchState;
  }
  return session.rsvp.policy.refusalOf(petitionOf({ session, sender, offer, policy }));
}

const sameOffer = (a: Offer, b: Offer): boolean =>
  a.ttl === b.ttl && a.crossedCloud === b.crossedCloud && sameObjects(a.objects, b.objects);

function takePath(hop: Hop, session: FlowSession, message: PathMessage, received: PolicyState): Fault | undefined {
  const { flows } = hop.rsvp;
  const { sender, handle, id } = message;
  const offer = { ...message.offer, crossedCloud: message.offer.crossedCloud || !hop.iface.reaches(hop.address) };
  const known = session.paths.get(senderKey(sender));
  const old = known?.upstream?.lease.hop === hop ? known.upstream : undefined;
  const policy = known && old ? absorb(known.policy, received, old.lease.refreshedAt) : received;
  const isNewPolicy = known !== undefined && !sameObjects(objectsOf(policy), objectsOf(known.policy));
  if (old && id?.epoch !== old.lease.id?.epoch) flows.repeatResvs(session, hop); // it has restarted
  if (known && old?.handle === handle && !isNewPolicy && sameOffer(offer, known.offer)) {
    old.lease.renew(message);
    known.policy = policy;
    flows.watch(session, policy);
    return undefined;
  }

  const fault = !old && hop.isFull ? FAULTS.tooMuchState : refusalOfPath(session, sender, offer, policy);
  if (fault === FAULTS.rejected && known && old && isNewPolicy) {
    removePath(known);
    flows.settle(session);
    return FAULTS.policyReplaced;
  }
  // What it had stays. Without an identifier, a summary refresh has it ask again.
  if (fault) old?.lease.renew({ ...message, id: undefined });
  if (fault) return fault;

  const path = known ?? addPath(session, sender, offer);
  const expire = (): void => {
    removePath(path);
    flows.settle(session);
  };
  if (!old) path.upstream?.lease.release();
  path.upstream = { lease: old?.lease ?? new Lease(hop, expire), handle };
  path.upstream.lease.renew(message);
  Object.assign(path, { offer, policy, error: undefined });
  routePath(path);
  flows.memory.notePath(path);
  flows.recheck(session);
  flows.memory.release(session.key);
  return undefined;
}

export function receivePath(hop: Hop, message: PathMessage): void {
  const { rsvp, iface } = hop;
  const { session: name, sender, objects } = message;
  const lease = rsvp.flows.pathOf(name, sender)?.upstream?.lease;
  const isMisrouted =
    isMulticast(name.destination) && !rsvp.flows.multicast.accepts(iface, name.destination, sender.address);
  if (isMisrouted || rsvp.ownAddresses.has(sender.address)) iface.drops.count("wrong-interface");
  else if (lease?.hop === hop && lease.supersedes(message.id)) iface.drops.count("out-of-order");
  else if (!rsvp.stopping) {
    const [session, policy] = [rsvp.flows.open(name), readPolicy(rsvp, objects, message.refreshInterval)];
    const fault = "code" in policy ? policy : takePath(hop, session, message, policy);
    if (fault) sendPathErr(hop, message.offer, fault);
    rsvp.flows.closeIfEmpty(session);
  }
}

export function receivePathTear(
  hop: Hop,
  name: HostSession,
  sender: HostSender,
  id: MessageId | undefined,
  objects: Objects,
): void {
  const path = hop.rsvp.flows.pathOf(name, sender);
  const lease = path?.upstream?.lease;
  if (!path || lease?.hop !== hop) hop.iface.drops.count("no-state");
  else if (lease.supersedes(id)) hop.iface.drops.count("out-of-order");
  else {
    removePath(path, objects.filter(isPassedOn));
    hop.rsvp.flows.settle(path.session, { quietly: true });
  }
}
