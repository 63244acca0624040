import { attempt, DecodeError, toOctets } from "../../../lib/codec/cursor.ts";
import { Class, EXPLICIT_ROUTE, ofClass } from "../../../lib/codec/rsvp/objects.ts";
import { isIpv4Hop, type Subobject } from "../../../lib/codec/rsvp/routes.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Hop } from "../hop.ts";
import type { Rsvp } from "../instance.ts";
import type { Interface } from "../interface.ts";
import type { PathSpec } from "../requests.ts";
import type { Tunnel } from "../tunnel.ts";
import { routeOf, specOf, termsOf } from "../tunnel-spec.ts";
import type { RememberedLsp } from "./memory.ts";
import { type Echo, type Exit, exitOf, inherit, mayEcho, sameExit } from "./resynchronization.ts";

/** What is known of a tunnel's LSP from before the restart. */
interface Trace {
  /** From its routes, or else from the record. */
  readonly exit: Exit | undefined;
  /** Only if it agrees with the routes: a crash can leave the record behind. */
  readonly remembered: RememberedLsp | undefined;
  readonly hasRoutes: boolean;
}

/** Gives each tunnel back the LSP that it had (RFC 5063 §4.5.2). */
export class IngressRecovery {
  /** Our LSPs that no tunnel wants. They are torn down once no route leads into them. */
  readonly strays: Echo[] = [];
  private readonly awaited = new Map<Tunnel, Trace>();
  private readonly byMessageId = new Map<string, Tunnel>();
  /** How many awaited tunnels leave by each interface, or by one unknown. */
  private readonly owed = new Map<Interface | undefined, number>();

  constructor(
    private readonly rsvp: Rsvp,
    recorded: ReadonlyMap<string, RememberedLsp> | undefined,
  ) {
    for (const tunnel of rsvp.tunnels.byName.values()) {
      const lsp = recorded?.get(tunnel.name);
      const entry = tunnel.prefixes.map((prefix) => rsvp.forwarding.routes.entries.get(prefix)).find(Boolean);
      const routed = exitOf(rsvp, entry);
      const hop = lsp?.to === tunnel.endpoint ? rsvp.interfaceNamed(lsp.interface)?.hopAt(lsp.nextHop) : undefined;
      const recalled = lsp && hop && { hop, label: lsp.label };
      const remembered = recalled && (!routed || sameExit(routed, recalled)) ? lsp : undefined;
      const exit = routed ?? recalled;
      if (!exit && (recorded || entry)) continue;
      if (exit) exit.hop.isPartner = true;
      if (lsp && hop) rsvp.tunnels.claimId(tunnel, lsp.tunnelId);
      if (remembered) this.byMessageId.set(`${remembered.epoch} ${remembered.messageId}`, tunnel);
      this.awaited.set(tunnel, { exit, remembered, hasRoutes: routed !== undefined });
      this.owed.set(exit?.hop.iface, (this.owed.get(exit?.hop.iface) ?? 0) + 1);
    }
  }

  get outstanding(): number {
    return this.awaited.size;
  }

  awaits(tunnel: Tunnel): boolean {
    return this.awaited.has(tunnel);
  }

  owes(iface: Interface): boolean {
    return (this.owed.get(iface) ?? 0) + (this.owed.get(undefined) ?? 0) > 0;
  }

  offerEcho(echo: Echo): void {
    const { tunnels } = this.rsvp;
    const { spec } = echo;
    const tunnel = tunnels.byName.get(spec.name);
    const trace = tunnel?.endpoint === spec.session.endpoint ? this.awaited.get(tunnel) : undefined;
    // In the middle of make-before-break there are two, and the routes show which one carries the traffic.
    const carriesIt = trace && (!trace.hasRoutes || (trace.exit && sameExit(trace.exit, echo)));
    if (tunnel && carriesIt && tunnels.claimId(tunnel, spec.session.tunnelId)) {
      const terms = ofClass(spec.objects, Class.sessionAttribute, Class.senderTspec);
      this.takeBack(tunnel, specOf(spec, terms), spec.explicitRoute ?? [], echo, true);
    } else if (this.strays.length < this.rsvp.config.maxLsps) this.strays.push(echo);
  }

  /** The next hop has named a Path of our last process. If the record has it, that is as good as a RecoveryPath. */
  recognizes(hop: Hop, epoch: number, id: number): boolean {
    const tunnel = this.byMessageId.get(`${epoch} ${id}`);
    const trace = tunnel && this.awaited.get(tunnel);
    return tunnel !== undefined && trace?.exit?.hop === hop && this.fromRecord(tunnel, trace, true);
  }

  /** Goes on without a RecoveryPath where none can come. Without a record that is a guess, so it comes `last`. */
  *review(impatient: boolean, last: boolean): Steps {
    yield* inSteps(this.awaited, ([tunnel, trace]) => {
      const { exit, remembered, hasRoutes } = trace;
      const isGone = this.rsvp.tunnels.byName.get(tunnel.name) !== tunnel;
      if (isGone || (exit && !exit.hop.isOpen)) return this.release(tunnel, !isGone);
      const patienceEnded = remembered || !hasRoutes ? impatient : last;
      if (!patienceEnded && (!exit || mayEcho(exit.hop))) return;
      if (!this.fromRecord(tunnel, trace, false) && !this.byGuess(tunnel, trace)) this.release(tunnel, true);
    });
  }

  private fromRecord(tunnel: Tunnel, { exit, remembered }: Trace, echoed: boolean): boolean {
    if (!exit || !remembered) return false;
    const body = toOctets(Buffer.from(remembered.route, "base64"));
    const route = attempt(() => EXPLICIT_ROUTE.read({ classNum: Class.explicitRoute, cType: 1, body }));
    if (route instanceof DecodeError) return false;
    const terms = termsOf({ ...tunnel.config, bandwidth: remembered.bandwidth });
    this.takeBack(tunnel, specOf(tunnel.nextName(remembered.lspId), terms), route, exit, echoed);
    return true;
  }

  /** The label is all that we have. It is signalled as the tunnel's first LSP, which it most often is. */
  private byGuess(tunnel: Tunnel, { exit, hasRoutes }: Trace): boolean {
    if (!exit || !hasRoutes) return false;
    // The TE database counts our own reservation as taken.
    const routes = [tunnel.config, { ...tunnel.config, bandwidth: 0 }].map((config) =>
      routeOf(this.rsvp, config, undefined),
    );
    const route = routes.find((candidate) => typeof candidate !== "string" && candidate.hop === exit.hop);
    if (!route || typeof route === "string") return false;
    this.takeBack(tunnel, specOf(tunnel.nextName(), termsOf(tunnel.config)), route.explicitRoute, exit, false);
    return true;
  }

  private takeBack(
    tunnel: Tunnel,
    spec: PathSpec,
    explicitRoute: readonly Subobject[],
    { hop, label }: Exit,
    echoed: boolean,
  ): void {
    const hasRoutes = this.awaited.get(tunnel)?.hasRoutes;
    const routed = tunnel.config.path[0]?.endsWith("loose") === true || !isIpv4Hop(explicitRoute[0]);
    const lsp = tunnel.open(spec, { hop, explicitRoute, routed });
    // Without routes there is no forwarding state to keep, and only a Resv may make some.
    if (hasRoutes || tunnel.prefixes.length === 0) inherit(this.rsvp, lsp, label, echoed);
    this.release(tunnel, tunnel.config.path.length > 0 || !tunnel.hasTerms(lsp));
  }

  private release(tunnel: Tunnel, needsReview: boolean): void {
    const iface = this.awaited.get(tunnel)?.exit?.hop.iface;
    const count = (this.owed.get(iface) ?? 0) - 1;
    this.awaited.delete(tunnel);
    this.owed.set(iface, count);
    if (needsReview) this.rsvp.tunnels.review(tunnel);
    if (count === 0) this.rsvp.restart.accountsSettled();
  }
}
