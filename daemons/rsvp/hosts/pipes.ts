/** Admission control for hosts: the bandwidth that a session's requests take on each interface (RFC 2205 §2.2). */
import { FAULTS, type Fault } from "../../../lib/codec/rsvp/errors.ts";
import type { TrafficSpec } from "../../../lib/codec/rsvp/intserv.ts";
import { ErrorFlag, Style } from "../../../lib/codec/rsvp/objects.ts";
import { PRIORITIES } from "../../../lib/te/feeds.ts";
import type { Booking } from "../admission.ts";
import type { Interface } from "../interface.ts";
import { leastUpperBound, rateOf } from "./flowspec.ts";
import { senderKey } from "./names.ts";
import { abandonRequest, refuse } from "./resv.ts";
import { coveredBy, type FlowPath, type FlowSession, petitionOf, type Request } from "./session.ts";

/** One box of RFC 2205 Figures 5 to 7. */
export interface Pipe extends Booking {
  readonly iface: Interface;
  readonly style: number;
  readonly flowspec: TrafficSpec;
  readonly paths: readonly FlowPath[];
  /** When it last failed to grow with its senders. */
  shortSince?: number;
}

function pipeKey({ downstream, style, senders: [sender] }: Request): string | undefined {
  return downstream && `${downstream.iface.name} ${style === Style.fixedFilter && sender ? senderKey(sender) : "*"}`;
}

const requestsIn = (session: FlowSession, key: string): Request[] =>
  [...session.requests.values()].filter((request) => pipeKey(request) === key);

function unbook(session: FlowSession, key: string): void {
  const pipe = session.pipes.get(key);
  session.pipes.delete(key);
  pipe?.iface.admission.remove(pipe);
}

/** The largest of the requests, but no more than its senders say that they send. */
function plan(session: FlowSession, key: string, iface: Interface, requests: readonly Request[]): Pipe {
  const { rsvp } = session;
  const paths = new Set<FlowPath>();
  let holdPriority = PRIORITIES - 1;
  for (const request of requests) {
    for (const path of coveredBy(session, request)) {
      paths.add(path);
      holdPriority = Math.min(holdPriority, rsvp.policy.ruleFor(petitionOf(path, request))?.priority ?? holdPriority);
    }
  }
  const flowspec = leastUpperBound(requests.map((request) => request.flowspec));
  const offered = [...paths].reduce((sum, { offer }) => sum + rateOf(offer.tspec), 0);
  const bandwidth = flowspec.rspec ? flowspec.rspec.rate : Math.min(rateOf(flowspec), offered);
  const preempt = (): void => {
    rsvp.counters.preemptions++;
    unbook(session, key);
    for (const request of requestsIn(session, key)) abandonRequest(session, request, FAULTS.servicePreempted);
    rsvp.flows.settleSoon(session);
  };
  const style = requests[0]?.style ?? 0;
  return {
    share: `${session.key} ${key}`,
    bandwidth,
    holdPriority,
    preempt,
    iface,
    style,
    flowspec,
    paths: [...paths],
  };
}

/** Gives "later" while the interface's bookings are still being recovered. */
function book(session: FlowSession, key: string, pipe: Pipe): Fault | "later" | undefined {
  const { iface, share, bandwidth, holdPriority } = pipe;
  const grows = bandwidth > (session.pipes.get(key)?.bandwidth ?? 0);
  if (grows && session.rsvp.restart.blocks(iface)) return "later";
  if (grows && !iface.admission.admits(share, bandwidth, holdPriority)) return FAULTS.noBandwidth;
  unbook(session, key);
  session.pipes.set(key, pipe);
  iface.admission.add(pipe);
  if (grows) iface.admission.makeRoom(holdPriority, share);
  return undefined;
}

/** Books what a new or changed request needs, or says why not. */
export function admit(session: FlowSession, request: Request): Fault | "later" | undefined {
  const key = pipeKey(request);
  if (!key || !request.downstream) return undefined;
  const others = requestsIn(session, key).filter((other) => other.key !== request.key);
  return book(session, key, plan(session, key, request.downstream.iface, [...others, request]));
}

/** Has the bookings follow the requests and their senders. One that cannot grow stays as it is, and is tried again. */
export function rebook(session: FlowSession): void {
  const { host, refreshPeriod } = session.rsvp;
  const wanted = new Map<string, Request[]>();
  for (const request of session.requests.values()) {
    const key = pipeKey(request);
    if (key && !wanted.get(key)?.push(request)) wanted.set(key, [request]);
  }
  for (const key of session.pipes.keys()) if (!wanted.has(key)) unbook(session, key);
  for (const [key, requests] of wanted) {
    const [old, iface] = [session.pipes.get(key), requests[0]?.downstream?.iface];
    // Without one, it has been preempted on the way here.
    const fault = old && iface && book(session, key, plan(session, key, iface, requests));
    if (!old || !fault) continue;
    session.timer.within(refreshPeriod.value);
    if (fault === "later" || host.clock.now() - (old.shortSince ?? Number.NEGATIVE_INFINITY) < refreshPeriod.value / 2)
      continue;
    old.shortSince = host.clock.now();
    for (const request of requests)
      if (request.downstream) refuse(request.downstream.lease.hop, session.name, request, fault, ErrorFlag.inPlace);
  }
}
