/** RESV_CONFIRM and ResvConf (RFC 2205 §2.6, §3.1.4, §3.1.9). */
import type { Objects } from "../../../lib/codec/rsvp/message.ts";
import { Class, ERROR_SPEC, HOST_SESSION, ofClass, RESV_CONFIRM, Style } from "../../../lib/codec/rsvp/objects.ts";
import type { Address } from "../../../lib/net/address.ts";
import { FULL_TTL, type Hop } from "../hop.ts";
import { isGreater } from "./flowspec.ts";
import { isBlockaded, resvObjects } from "./merging.ts";
import { descriptorObjects, type Subject } from "./messages.ts";
import { senderKey } from "./names.ts";
import { coveredBy, type FlowPath, type FlowSession, isWildcard, type Request, requestsByPath } from "./session.ts";

function sendResvConf(hop: Hop, receiver: Address, objects: Objects, ttl: number): void {
  hop.tell("resv-conf", objects, { source: hop.envelope.source, destination: receiver, routerAlert: true }, ttl);
}

function confirmHere(session: FlowSession, request: Request, paths: readonly FlowPath[], receiver: Address): void {
  const hop = request.downstream?.lease.hop;
  request.receiver?.confirmed(request, receiver);
  if (!hop) return;
  const senders = isWildcard(request) ? [] : paths.map(({ sender }) => sender);
  const head = [
    HOST_SESSION.make(session.name),
    ERROR_SPEC.make({ node: hop.envelope.source, flags: 0, code: 0, value: 0 }),
    RESV_CONFIRM.make(receiver),
  ];
  sendResvConf(hop, receiver, [...head, ...descriptorObjects({ ...request, senders, scope: undefined })], FULL_TTL);
}

/** The wish goes upstream, once, with a request that is larger than all that it is merged with. Any other is granted here. */
export function confirm(session: FlowSession, requests: readonly Request[], receiver: Address): void {
  const byPath = requestsByPath(session);
  const onward = new Set<FlowPath>();
  for (const request of requests) {
    const granted: FlowPath[] = [];
    for (const path of coveredBy(session, request)) {
      if (isBlockaded(path, request)) continue;
      const rivals = byPath.get(path)?.filter((other) => other !== request && !isBlockaded(path, other)) ?? [];
      if (path.upstream && rivals.every(({ flowspec }) => isGreater(request.flowspec, flowspec))) onward.add(path);
      else granted.push(path);
    }
    if (granted.length > 0) confirmHere(session, request, granted, receiver);
  }
  for (const { advertisement, demand } of session.resvs.values()) {
    const flows = demand.flows.filter(({ path }) => onward.has(path));
    if (flows.length === 0) continue;
    const asked = demand.style === Style.fixedFilter ? { ...demand, flows } : demand;
    const { hop } = demand;
    hop.outbox.remove(advertisement);
    hop.tell("resv", resvObjects(session, asked, [RESV_CONFIRM.make(receiver)]));
    // That message has no identifier, and may have only some of the flows.
    if (hop.identifies(advertisement) || flows.length < demand.flows.length) advertisement.trigger();
  }
}

export function receiveResvConf(hop: Hop, subject: Subject, node: Address, receiver: Address, ttl: number): void {
  const { rsvp } = hop;
  if (!rsvp.ownAddresses.has(receiver)) {
    const [gateway] = ttl > 0 ? rsvp.routing.toward(receiver) : [];
    const next = gateway?.iface.hopAt(gateway.address);
    const kept = [Class.session, Class.errorSpec, Class.resvConfirm, Class.style, Class.flowspec, Class.filterSpec];
    if (next) sendResvConf(next, receiver, ofClass(subject.objects, ...kept), ttl);
    else hop.iface.drops.count("no-state");
    return;
  }
  const named = new Set(subject.senders.map(senderKey));
  for (const request of rsvp.flows.find(subject.session)?.requests.values() ?? []) {
    const isNamed = isWildcard(request) || request.senders.some((sender) => named.has(senderKey(sender)));
    const isOutdated = subject.senders.length <= 1 && subject.flowspec && isGreater(request.flowspec, subject.flowspec);
    if (request.style === subject.style && isNamed && !isOutdated) request.receiver?.confirmed(request, node);
  }
}
