import { describeFault } from "../../lib/codec/rsvp/errors.ts";
import { sameObject, sameObjects } from "../../lib/codec/rsvp/message.ts";
import { Class, type ErrorSpec, EXPLICIT_ROUTE, ofClass } from "../../lib/codec/rsvp/objects.ts";
import { type Ipv4, parseIpv4 } from "../../lib/net/address.ts";
import { type Prefix, parsePrefix } from "../../lib/net/prefix.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { TunnelConfig } from "./config.ts";
import { describeError } from "./errors.ts";
import type { Rsvp } from "./instance.ts";
import { forwardPath, refusalToAdmit, removePath } from "./path.ts";
import type { LspName, PathSpec } from "./requests.ts";
import type { Route } from "./routing.ts";
import { nextHop, type Origin, type PathState } from "./session.ts";
import { routeOf, specOf, termsOf } from "./tunnel-spec.ts";

const FIRST_RETRY = 500;
const LAST_RETRY = seconds(30);
const SETUP_TIME = seconds(30);
/** Lets the packets that are on an old LSP leave it. */
const DRAIN_TIME = seconds(1);

const follows = (lsp: PathState, route: Route): boolean =>
  nextHop(lsp) === route.hop &&
  sameObject(EXPLICIT_ROUTE.make(lsp.downstream?.explicitRoute ?? []), EXPLICIT_ROUTE.make(route.explicitRoute));

/** A configured tunnel, and the LSPs that carry it one after another (RFC 3209 §2.5, §4.6.4). */
export class Tunnel implements Origin {
  /** Carries the traffic. */
  active: PathState | undefined;
  /** Signalled, and not yet reserved. */
  pending: PathState | undefined;
  /** Why it is down, or why it could not move. */
  problem: string | undefined;
  /** The last attempt got no further than this router. */
  pathless = false;
  /** Its Tunnel ID, once it has one. */
  id: number | undefined;
  prefixes: readonly Prefix[] = [];
  readonly endpoint: Ipv4;
  readonly timer: Timer;
  private lspId = 0;
  private retryDelay = FIRST_RETRY;

  constructor(
    private readonly rsvp: Rsvp,
    public config: TunnelConfig,
  ) {
    this.endpoint = parseIpv4(config.to);
    this.prefixes = config.prefixes.map(parsePrefix);
    this.timer = new Timer(rsvp.host.clock, () => {
      if (this.pending) this.failed(this.pending, `no reservation came from ${nextHop(this.pending)?.name}`);
      else if (this.retryDelay === FIRST_RETRY || rsvp.tunnels.retries.take()) rsvp.tunnels.review(this);
      else this.backOff();
    });
  }

  get name(): string {
    return this.config.name;
  }

  reconfigure(config: TunnelConfig): void {
    const before = this.prefixes;
    this.config = config;
    this.prefixes = config.prefixes.map(parsePrefix);
    for (const prefix of before) if (!this.prefixes.includes(prefix)) this.rsvp.forwarding.unsteer(this, prefix);
    if (this.active) this.steer();
    this.retryDelay = FIRST_RETRY;
  }

  /** Whether an LSP has the bandwidth, priorities and groups that are configured now. */
  hasTerms({ spec }: PathState): boolean {
    return sameObjects(ofClass(spec.objects, Class.sessionAttribute, Class.senderTspec), termsOf(this.config));
  }

  /** Signals a new LSP, unless the one that it has is what it should have. */
  review(): void {
    const { rsvp, active } = this;
    const route = routeOf(rsvp, this.config, active ?? this.pending);
    // An LSP that works is not given up for want of a route to compare it with.
    const suits = (lsp: PathState | undefined): boolean =>
      lsp !== undefined &&
      this.hasTerms(lsp) &&
      (typeof route === "string" ? this.config.path.length === 0 : follows(lsp, route));
    if (suits(this.pending)) return;
    this.dropPending();
    if (suits(active)) this.problem = undefined;
    else if (typeof route === "string") this.retryLater(route, true);
    else if (rsvp.restart.blocks(route.hop.iface))
      this.retryLater(`waiting for ${route.hop.iface.name}'s LSPs to be recovered`, true);
    else this.signal(route);
  }

  /** The name of its next LSP. */
  nextName(lspId: number = (this.lspId % 0xffff) + 1): LspName {
    const { routerId, tunnels } = this.rsvp;
    this.id ??= tunnels.freeId(this);
    return {
      session: { endpoint: this.endpoint, tunnelId: this.id, extendedId: routerId },
      sender: { address: routerId, lspId },
    };
  }

  /** Sends a Path. The LSP becomes the active one when it is reserved. */
  open(spec: PathSpec, route: Route): PathState {
    const { rsvp } = this;
    const lsp = rsvp.sessions.add(spec, rsvp.host.clock.now(), this);
    this.lspId = spec.sender.lspId;
    this.pending = lsp;
    this.pathless = false;
    this.timer.start(SETUP_TIME);
    forwardPath(rsvp, lsp, route);
    return lsp;
  }

  reserved(lsp: PathState): void {
    if (lsp === this.pending) {
      const old = this.active;
      [this.active, this.pending, this.problem, this.retryDelay] = [lsp, undefined, undefined, FIRST_RETRY];
      this.timer.stop();
      this.rsvp.tunnels.report(this, old ? "moved to a new LSP" : "is up");
      this.steer();
      if (old) this.retire(old, DRAIN_TIME);
    } else if (lsp === this.active) this.steer();
  }

  refused(lsp: PathState, error: ErrorSpec): void {
    this.failed(lsp, describeError(error));
  }

  failed(lsp: PathState, reason: string): void {
    if (lsp === this.active) {
      this.active = undefined;
      this.steer();
      this.problem = reason;
      this.rsvp.counters.tunnelFailures++;
      this.rsvp.tunnels.report(this, `is down: ${reason}`);
      if (!this.pending) this.timer.within(0);
    } else if (lsp === this.pending) {
      this.pending = undefined;
      this.retryLater(reason, false);
    }
    removePath(this.rsvp, lsp);
  }

  /** Gives its traffic back to the IGP, and then tears its LSPs down. */
  close(drainTime: number = DRAIN_TIME): void {
    const { active } = this;
    this.active = undefined;
    this.dropPending();
    this.steer();
    if (active) this.retire(active, drainTime);
  }

  private signal(route: Route): void {
    let name = this.nextName();
    while (this.rsvp.sessions.find(name)) name = this.nextName((name.sender.lspId % 0xffff) + 1);
    const spec = specOf(name, termsOf(this.config));
    const fault = this.rsvp.policy.refusalOfTunnel(spec) ?? refusalToAdmit(spec, route);
    if (fault) this.retryLater(`refused by this router on ${route.hop.iface.name}: ${describeFault(fault)}`, true);
    else this.open(spec, route);
  }

  private retryLater(problem: string, pathless: boolean): void {
    if (problem !== this.problem) this.rsvp.tunnels.report(this, `cannot be signalled: ${problem}`);
    this.problem = problem;
    this.pathless = pathless;
    this.backOff();
  }

  private backOff(): void {
    this.timer.start(this.retryDelay * (0.75 + this.rsvp.host.random() / 4));
    this.retryDelay = Math.min(this.retryDelay * 2, LAST_RETRY);
  }

  private dropPending(): void {
    if (this.pending) removePath(this.rsvp, this.pending);
    this.pending = undefined;
    this.timer.stop();
  }

  private retire(lsp: PathState, delay: number): void {
    const { forwarding, host } = this.rsvp;
    forwarding.routes.whenSettled(() => host.clock.after(delay, () => removePath(this.rsvp, lsp)));
  }

  private steer(): void {
    const { forwarding } = this.rsvp;
    const downstream = this.active?.downstream;
    for (const prefix of this.prefixes) {
      if (downstream?.reservation)
        forwarding.steer(this, prefix, downstream.advertisement.hop, downstream.reservation.label);
      else forwarding.unsteer(this, prefix);
    }
    this.rsvp.tunnels.changed(this);
  }
}
