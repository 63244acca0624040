import { FAULTS, type Fault } from "../../../lib/codec/rsvp/errors.ts";
import { Service, type TrafficSpec } from "../../../lib/codec/rsvp/intserv.ts";
import { type ErrorSpec, Style } from "../../../lib/codec/rsvp/objects.ts";
import { type Address, formatAddress, isMulticast } from "../../../lib/net/address.ts";
import { readAdspec } from "../adspec.ts";
import { SERVICES, serviceName } from "../config-values.ts";
import { applicationIn } from "../policy/policy.ts";
import { type ReceiverConfig, STYLES } from "./config.ts";
import { confirm } from "./confirmation.ts";
import { Endpoint, type Status } from "./endpoint.ts";
import { leastUpperBound, rateOf } from "./flowspec.ts";
import { isBlockaded } from "./merging.ts";
import { formatSender, parseSender } from "./names.ts";
import { conflictOf, refusalByPolicy } from "./resv.ts";
import { coveredBy, type FlowPath, type FlowSession, previousHopOf, type Request } from "./session.ts";

const PREFERRED: readonly number[] = [Service.controlledLoad, Service.guaranteed, Service.null];
const CONFIRMED = Number.POSITIVE_INFINITY;

/** The RESERVE call of RFC 2205 §3.11.1. It may come before any Path, and then waits for one. */
export class Receiver extends Endpoint<ReceiverConfig> {
  private paths: readonly FlowPath[] = [];
  private requests: readonly Request[] = [];
  /** When a confirmation of each request may be asked for again. */
  private confirmations = new Map<string, number>();

  apply(): void {
    const session = this.rsvp.flows.open(this.name);
    session.receivers.add(this);
    this.rsvp.flows.settle(session);
  }

  release(successor?: Endpoint): void {
    const session = this.rsvp.flows.open(this.name);
    session.receivers.delete(this);
    if (successor) session.blockades.clear();
    else this.rsvp.flows.settle(session);
  }

  status(): Status {
    const { config, requests, failure } = this;
    const isConfirmed = requests.every(({ key }) => this.confirmations.get(key) === CONFIRMED);
    const [first] = requests;
    const state = failure ? "refused" : !first ? "waiting" : isConfirmed ? "confirmed" : "requested";
    const { destination } = this.name;
    const canHear = isMulticast(destination) || this.rsvp.ownAddresses.has(destination);
    return {
      session: config.session,
      role: "receiver",
      state,
      senders: this.paths.map(({ sender }) => formatSender(sender)),
      style: config.style,
      service: first && serviceName(first.flowspec.service),
      bandwidth: first && requests.reduce((sum, { flowspec }) => sum + rateOf(flowspec), 0),
      reason: first
        ? undefined
        : canHear
          ? "no Path has come from a sender"
          : `${formatAddress(destination)} is not an address of this host`,
      ...failure,
    };
  }

  /** Adds its requests to the session, for the senders that there are now. */
  request(session: FlowSession): void {
    const named = this.config.senders.map(parseSender);
    const isNamed = ({ sender }: FlowPath): boolean =>
      named.length === 0 ||
      named.some(({ address, port }) => address === sender.address && (port === 0 || port === sender.port));
    this.paths = [...session.paths.values()].filter((path) => path.endsHere && isNamed(path));
    this.announce();
    const style = STYLES[this.config.style];
    const groups =
      style === Style.fixedFilter ? this.paths.map((path) => [path]) : [this.paths].filter(({ length }) => length > 0);
    const requests: Request[] = [];
    let fault: Fault | undefined;
    for (const paths of groups) {
      const request = this.requestFor(style, paths);
      const refusal = request
        ? (conflictOf(session, request) ?? refusalByPolicy(session, request))
        : FAULTS.serviceUnsupported;
      fault ??= refusal;
      if (!request || refusal) continue;
      session.requests.set(request.key, request);
      requests.push(request);
    }
    this.requests = requests;
    this.confirmations = new Map(requests.map(({ key }) => [key, this.confirmations.get(key) ?? 0]));
    if (fault) this.failHere("resv-error", fault);
    else this.forgetFailure(requests.length > 0);
  }

  /** Asks with each refresh period until one comes, since a ResvConf may be lost, and so may a refusal's cause. */
  askForConfirmation(session: FlowSession): void {
    const { host, refreshPeriod } = this.rsvp;
    const now = host.clock.now();
    const due = new Map<Address, Request[]>();
    for (const request of this.config.confirm ? this.requests : []) {
      const dueAt = this.confirmations.get(request.key) ?? 0;
      if (dueAt === CONFIRMED) continue;
      session.timer.within(dueAt > now ? dueAt - now : refreshPeriod.value);
      const hop = coveredBy(session, request).flatMap((path) =>
        isBlockaded(path, request) ? [] : (previousHopOf(path) ?? []),
      )[0];
      if (dueAt > now || !hop) continue;
      this.confirmations.set(request.key, now + refreshPeriod.value);
      const address = isMulticast(this.name.destination) ? hop.envelope.source : this.name.destination;
      if (!due.get(address)?.push(request)) due.set(address, [request]);
    }
    for (const [address, requests] of due) confirm(session, requests, address);
  }

  confirmed(request: Request, node: Address): void {
    const [bandwidth, by] = [rateOf(request.flowspec), formatAddress(node)];
    this.confirmations.set(request.key, CONFIRMED);
    this.forgetFailure(false);
    this.upcall(
      "confirm",
      { node: by, bandwidth, senders: request.senders.map(formatSender) },
      `has ${bandwidth} bit/s confirmed by ${by}`,
    );
  }

  refused(error: ErrorSpec, notGuilty: boolean): void {
    const { host, refreshPeriod } = this.rsvp;
    for (const key of this.confirmations.keys())
      this.confirmations.set(key, host.clock.now() + (notGuilty ? 0 : refreshPeriod.value));
    this.fail("resv-error", error, notGuilty);
  }

  private announce(): void {
    const current = new Set(this.paths.map(({ key }) => key));
    this.forgetTopics((topic) => current.has(topic));
    for (const { key, sender, offer, policy } of this.paths) {
      const { services, ...adspec } = readAdspec(offer.objects) ?? {};
      const [from, bandwidth] = [formatSender(sender), rateOf(offer.tspec)];
      const path = { ...adspec, services: services?.map(serviceName) };
      const fields = { sender: from, bandwidth, application: applicationIn(policy), path };
      this.upcallOnChange(key, "path", fields, `has a Path from ${from}, which offers ${bandwidth} bit/s`);
    }
  }

  /** The first that every sender offers and its path gives. */
  private serviceFor(paths: readonly FlowPath[]): number {
    const { service, rate } = this.config;
    if (service) return SERVICES[service];
    const isGiven = (candidate: number): boolean =>
      paths.every(({ offer }) => readAdspec(offer.objects)?.services.includes(candidate) ?? false);
    const hasRate = rate !== undefined || paths.every(({ offer }) => offer.tspec.bucket);
    const candidates = PREFERRED.filter((candidate) => (candidate === Service.null ? rate === undefined : hasRate));
    return candidates.find(isGiven) ?? candidates[0] ?? Service.null;
  }

  /** Nothing, if the service needs a rate and nobody has named one. */
  private flowspecFor(path: FlowPath, service: number): TrafficSpec | undefined {
    const { bucket: offered, nullPacket } = path.offer.tspec;
    const limits = [
      offered?.largestPacket,
      nullPacket,
      readAdspec(path.offer.objects)?.mtu,
      previousHopOf(path)?.iface.link?.mtu,
    ];
    const largestPacket = Math.min(0xffff, ...limits.flatMap((limit) => limit || []));
    if (service === Service.null) return { service, nullPacket: largestPacket };
    const bucket = this.bucket(largestPacket) ?? (offered && { ...offered, largestPacket });
    return (
      bucket && { service, bucket, rspec: service === Service.guaranteed ? { rate: bucket.rate, slack: 0 } : undefined }
    );
  }

  private requestFor(style: number, paths: readonly FlowPath[]): Request | undefined {
    const service = this.serviceFor(paths);
    const flowspecs = paths.flatMap((path) => this.flowspecFor(path, service) ?? []);
    if (flowspecs.length === 0) return undefined;
    const flowspec = leastUpperBound(flowspecs);
    const senders = style === Style.wildcardFilter ? [] : paths.map(({ sender }) => sender);
    // A request that has changed is one to confirm anew.
    const key = `${this.id} ${senders.map(formatSender)} ${service} ${rateOf(flowspec)}`;
    return {
      key,
      style,
      flowspec,
      senders,
      scope: undefined,
      downstream: undefined,
      receiver: this,
      passedOn: [],
      policy: this.policy,
    };
  }
}
