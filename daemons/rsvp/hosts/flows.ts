import { FAULTS, type Fault } from "../../../lib/codec/rsvp/errors.ts";
import type { HostSender, HostSession } from "../../../lib/codec/rsvp/objects.ts";
import { isMulticast } from "../../../lib/net/address.ts";
import { Timer } from "../../../lib/time/clock.ts";
import type { RsvpConfig } from "../config.ts";
import type { Hop } from "../hop.ts";
import type { Rsvp } from "../instance.ts";
import type { Interface } from "../interface.ts";
import { type PolicyState, unexpired } from "../policy/state.ts";
import { HostMemory } from "../restart/hosts.ts";
import { Endpoints } from "./endpoints.ts";
import { type MergeOptions, merge } from "./merging.ts";
import { Multicast } from "./multicast.ts";
import { senderKey, sessionKey } from "./names.ts";
import { abandonPath, closeBranch, removePath, routePath } from "./path.ts";
import { rebook } from "./pipes.ts";
import { abandonRequest, refusalByPolicy, removeRequest } from "./resv.ts";
import { coveredBy, type FlowPath, type FlowSession, petitionOf, previousHopOf, requestsByPath } from "./session.ts";

/** Paths and requests together. */
export const MOST_STATES = 100_000;

const portUse = ({ destination, protocol }: HostSession, hasPort: boolean): string =>
  `${destination} ${protocol} ${hasPort}`;

/** The sessions between hosts. After any change to one, `settle` has its bookings and its Resvs follow. */
export class Flows {
  readonly sessions = new Map<string, FlowSession>();
  readonly multicast: Multicast;
  readonly endpoints: Endpoints;
  readonly memory: HostMemory;
  pathCount = 0;
  requestCount = 0;
  private readonly portUses = new Map<string, number>();

  constructor(private readonly rsvp: Rsvp) {
    this.multicast = new Multicast(rsvp);
    this.endpoints = new Endpoints(rsvp);
    this.memory = new HostMemory(rsvp);
  }

  get isFull(): boolean {
    return this.pathCount + this.requestCount >= MOST_STATES;
  }

  find(name: HostSession): FlowSession | undefined {
    return this.sessions.get(sessionKey(name));
  }

  pathOf(name: HostSession, sender: HostSender): FlowPath | undefined {
    return this.find(name)?.paths.get(senderKey(sender));
  }

  /** Finds the session, or begins it. The caller settles it, or closes it if it stays empty. */
  open(name: HostSession): FlowSession {
    const { rsvp } = this;
    const key = sessionKey(name);
    const session: FlowSession = this.sessions.get(key) ?? {
      rsvp,
      key,
      name: { ...name, flags: 0 },
      paths: new Map(),
      requests: new Map(),
      pipes: new Map(),
      resvs: new Map(),
      blockades: new Map(),
      receivers: new Set(),
      timer: new Timer(rsvp.host.clock, () => this.expire(session)),
    };
    this.sessions.set(key, session);
    return session;
  }

  closeIfEmpty(session: FlowSession): void {
    const { paths, requests, receivers, pipes, resvs } = session;
    if (paths.size + requests.size + receivers.size + pipes.size + resvs.size > 0 || !this.isOpen(session)) return;
    session.timer.stop();
    this.sessions.delete(session.key);
  }

  /** A path has come or gone. */
  count({ name }: FlowSession, change: number): void {
    const use = portUse(name, name.port !== 0);
    const count = (this.portUses.get(use) ?? 0) + change;
    this.pathCount += change;
    if (count > 0) this.portUses.set(use, count);
    else this.portUses.delete(use);
  }

  /** RFC 2205 §3.2, rule 1. */
  hasConflictingPort(name: HostSession): boolean {
    return this.portUses.has(portUse(name, name.port === 0));
  }

  settle(session: FlowSession, options: MergeOptions = {}): void {
    if (!this.isOpen(session)) return;
    for (const request of session.requests.values())
      if (request.receiver || coveredBy(session, request).length === 0) removeRequest(session, request.key);
    for (const receiver of session.receivers) receiver.request(session);
    rebook(session);
    const byPath = requestsByPath(session);
    merge(session, byPath, options);
    for (const path of session.paths.values()) path.origin?.reserved(path, byPath.get(path) ?? []);
    for (const receiver of session.receivers) receiver.askForConfirmation(session);
    for (const { expiresAt } of session.blockades.values())
      session.timer.within(expiresAt - this.rsvp.host.clock.now());
    for (const { policy } of [...session.paths.values(), ...session.requests.values()]) this.watch(session, policy);
    this.closeIfEmpty(session);
    this.rsvp.stateChanged();
  }

  /** For a change that comes in the middle of another. */
  settleSoon(session: FlowSession): void {
    session.timer.within(0);
  }

  /** Has the session looked at again when some of this policy data expires. */
  watch(session: FlowSession, policy: PolicyState): void {
    for (const { expiresAt } of policy)
      if (expiresAt !== undefined) session.timer.within(expiresAt - this.rsvp.host.clock.now());
  }

  /** Its senders, their policy data or our policy have changed, so a request may no longer be allowed. */
  recheck(session: FlowSession, cause?: Fault): void {
    for (const request of session.requests.values()) {
      const fault = request.downstream && refusalByPolicy(session, request);
      if (fault) abandonRequest(session, request, cause ?? fault);
    }
    this.settle(session);
  }

  repeatResvs(session: FlowSession, hop: Hop): void {
    for (const { advertisement } of session.resvs.values()) if (advertisement.hop === hop) advertisement.send();
  }

  configure(config: RsvpConfig): void {
    this.multicast.configure(config.multicastRoutes);
    this.endpoints.configure(config);
  }

  /** After a reload, state stays only if it would be let in now. */
  review(): void {
    this.rsvp.chores.each(this.sessions.values(), (session) => this.reviewSession(session));
    this.endpoints.review();
  }

  routesChanged(): void {
    this.rsvp.chores.each(this.sessions.values(), (session) => {
      const wayOf = (): unknown[] =>
        [...session.paths.values()].flatMap(({ branches, endsHere }) => [...branches.keys(), endsHere]);
      const before = wayOf();
      for (const path of session.paths.values()) routePath(path);
      if (wayOf().some((step, index) => step !== before[index])) this.settle(session);
    });
    this.endpoints.review();
  }

  dropThrough(hop: Hop): void {
    this.rsvp.chores.each(this.sessions.values(), (session) => this.dropFrom(session, (other) => other === hop));
  }

  leave(iface: Interface): void {
    for (const session of this.sessions.values()) this.dropFrom(session, (hop) => hop.iface === iface);
  }

  /** Tears down all that begins or passes here. */
  stop(): void {
    this.endpoints.releaseAll();
    for (const session of this.sessions.values()) {
      for (const request of session.requests.values()) abandonRequest(session, request, FAULTS.servicePreempted);
      this.settle(session);
      this.dropFrom(session, () => true);
    }
  }

  private isOpen(session: FlowSession): boolean {
    return this.sessions.get(session.key) === session;
  }

  private dropFrom(session: FlowSession, isLost: (hop: Hop) => boolean): void {
    const size = (): number =>
      [...session.paths.values()].reduce((sum, { branches }) => sum + 1 + branches.size, session.requests.size);
    const before = size();
    for (const { key, downstream } of session.requests.values())
      if (downstream && isLost(downstream.lease.hop)) removeRequest(session, key);
    for (const path of session.paths.values()) {
      const previous = previousHopOf(path);
      if (previous && isLost(previous)) removePath(path);
      for (const hop of path.branches.keys()) if (isLost(hop)) closeBranch(path, hop);
    }
    if (size() !== before) this.settle(session);
  }

  private reviewSession(session: FlowSession, cause?: Fault): void {
    const { destination } = session.name;
    for (const path of session.paths.values()) {
      const incoming = previousHopOf(path)?.iface;
      const fault = this.rsvp.policy.refusalOf(petitionOf(path));
      if (fault) abandonPath(path, cause ?? fault);
      else if (
        incoming &&
        isMulticast(destination) &&
        !this.multicast.accepts(incoming, destination, path.sender.address)
      )
        removePath(path);
      else routePath(path);
    }
    this.recheck(session, cause);
  }

  private expire(session: FlowSession): void {
    const now = this.rsvp.host.clock.now();
    for (const [key, { expiresAt }] of session.blockades) if (expiresAt <= now) session.blockades.delete(key);
    const expiring = [...session.paths.values(), ...session.requests.values()].filter(
      ({ policy }) => unexpired(policy, now).length < policy.length,
    );
    for (const state of expiring) state.policy = unexpired(state.policy, now);
    if (expiring.length > 0) this.reviewSession(session, FAULTS.policyExpired);
    else this.settle(session);
  }
}
