import { isNullLabel, type Label } from "../../../lib/fib/mpls.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Hop } from "../hop.ts";
import type { Rsvp } from "../instance.ts";
import type { Interface } from "../interface.ts";
import { acceptPath, sendPathTear, setUpPath } from "../path.ts";
import { type LspName, lspKey, type PathMessage } from "../requests.ts";
import { type Echo, type Exit, exitOf, inherit, mayEcho } from "./resynchronization.ts";

interface Arrival {
  readonly hop: Hop;
  readonly message: PathMessage;
}

const nameOf = ({ hop, label }: Exit): string => `${hop.name} ${label}`;

/** Puts each preserved label together with the Path from upstream and the RecoveryPath from downstream. */
export class TransitRecovery {
  /** Preserved labels that no LSP has claimed yet. */
  private readonly unclaimed = new Map<Label, Exit>();
  /** How many of them lead out of each interface, whose bookings are short by so many. */
  private readonly owed = new Map<Interface, number>();
  private readonly paths = new Map<string, Arrival>();
  private readonly echoes = new Map<string, Echo>();
  /** New LSPs, which wait for the bookings to be right. */
  private readonly postponed = new Map<string, Arrival>();
  /** LSPs that upstream has torn down meanwhile, and whose RecoveryPath has yet to come. */
  private readonly torn = new Set<string>();
  /** For each exit, the labels that are neither claimed nor known to be of such an LSP. Many can share an exit. */
  private readonly unexplained = new Map<string, number>();

  constructor(private readonly rsvp: Rsvp) {
    for (const [label, entry] of rsvp.forwarding.labels.entries) {
      const exit = exitOf(rsvp, entry);
      if (!exit) continue;
      exit.hop.isPartner = true;
      this.unclaimed.set(label, exit);
      this.owe(exit, 1);
    }
  }

  get outstanding(): number {
    return [...this.owed].reduce((sum, [iface, count]) => sum + (iface.link ? count : 0), 0);
  }

  owes(iface: Interface): boolean {
    return (this.owed.get(iface) ?? 0) > 0;
  }

  /** Takes a Path whose Recovery_Label is in the table. Any other is a new LSP. */
  offerPath(hop: Hop, message: PathMessage): boolean {
    const { recoveryLabel: label, spec } = message;
    if (label === undefined || isNullLabel(label) || !this.unclaimed.has(label) || this.isFull(this.paths))
      return false;
    const key = lspKey(spec);
    this.postponed.delete(key);
    this.torn.delete(key);
    this.paths.set(key, { hop, message });
    this.resynchronize(key, false);
    return true;
  }

  /** Only keeps it: forwarding state comes from a Path alone (RFC 5063 §4.5.2.2). */
  offerEcho(echo: Echo): void {
    const key = lspKey(echo.spec);
    if (this.torn.delete(key)) this.tearDown(echo);
    else if (!this.isFull(this.echoes)) {
      this.echoes.set(key, echo);
      this.resynchronize(key, false);
    }
  }

  postpone(hop: Hop, message: PathMessage): void {
    if (!this.isFull(this.postponed)) this.postponed.set(lspKey(message.spec), { hop, message });
  }

  tornDown(name: LspName): void {
    const key = lspKey(name);
    const echo = this.echoes.get(key);
    for (const waiting of [this.paths, this.postponed, this.echoes]) waiting.delete(key);
    if (echo) this.tearDown(echo);
    else if (!this.isFull(this.torn)) this.torn.add(key);
  }

  /** Looks again at all that waits. When `impatient`, no RecoveryPath is waited for any longer. */
  *review(impatient: boolean): Steps {
    yield* inSteps(this.paths.keys(), (key) => this.resynchronize(key, impatient));
    if (impatient && this.postponed.size > 0) this.matchByExit();
  }

  *admitPostponed(): Steps {
    yield* inSteps([...this.postponed], ([key, arrival]) => {
      if (this.postponed.get(key) !== arrival) return;
      this.postponed.delete(key);
      if (arrival.hop.isOpen) setUpPath(arrival.hop, arrival.message);
    });
  }

  /** What downstream still holds for LSPs that never came from upstream is torn down (RFC 5063 §4.5.2). */
  discardEchoes(): void {
    for (const { hop, spec } of this.echoes.values()) if (!this.rsvp.sessions.find(spec)) sendPathTear(hop, spec);
  }

  /** A previous hop that does not help sends no Recovery_Label. The RecoveryPath still finds the entry, if only one fits. */
  private matchByExit(): void {
    const labels = new Map<string, Label | undefined>();
    for (const [label, exit] of this.unclaimed) labels.set(nameOf(exit), labels.has(nameOf(exit)) ? undefined : label);
    for (const [key, arrival] of this.postponed) {
      const echo = this.echoes.get(key);
      const label = echo && labels.get(nameOf(echo));
      if (!echo || label === undefined || !this.unclaimed.has(label) || !arrival.hop.isOpen) continue;
      if (this.rebind(arrival, label, echo, echo))
        for (const waiting of [this.postponed, this.echoes]) waiting.delete(key);
    }
  }

  private isFull({ size }: { readonly size: number }): boolean {
    return size >= this.rsvp.config.maxLsps;
  }

  private owe(exit: Exit, change: number): void {
    const { hop } = exit;
    const alike = (this.unexplained.get(nameOf(exit)) ?? 0) + change;
    if (alike < 0) return;
    this.unexplained.set(nameOf(exit), alike);
    const count = (this.owed.get(hop.iface) ?? 0) + change;
    this.owed.set(hop.iface, count);
    if (count === 0) this.rsvp.restart.accountsSettled();
  }

  private tearDown(echo: Echo): void {
    sendPathTear(echo.hop, echo.spec);
    this.owe(echo, -1);
  }

  private resynchronize(key: string, impatient: boolean): void {
    const arrival = this.paths.get(key);
    const label = arrival?.message.recoveryLabel;
    if (!arrival || label === undefined) return;
    const { hop, message } = arrival;
    const exit = this.unclaimed.get(label);
    const echo = this.echoes.get(key);
    if (exit && !echo && !impatient && mayEcho(exit.hop)) return;
    this.paths.delete(key);
    this.echoes.delete(key);
    if (!hop.isOpen) return;
    if (!exit || !this.rebind(arrival, label, exit, echo)) setUpPath(hop, message);
  }

  private rebind({ hop, message }: Arrival, label: Label, exit: Exit, echo: Echo | undefined): boolean {
    const { rsvp } = this;

    // The entry says where the LSP goes, and the RecoveryPath by what explicit route. Routes may be missing just now.
    const { session, explicitRoute } = message.spec;
    const selected = rsvp.routing.onward(session.endpoint, explicitRoute, exit.hop);
    const route = selected && !("code" in selected) ? selected : undefined;
    const echoed = echo !== undefined && echo.hop === exit.hop;
    this.unclaimed.delete(label);
    this.owe(exit, -1);
    if (!exit.hop.isOpen || (!echoed && route?.hop !== exit.hop)) return false;
    rsvp.forwarding.pool.claim(label);
    const onward = (echoed ? echo.spec.explicitRoute : route?.explicitRoute) ?? [];
    const path = acceptPath(
      hop,
      message,
      { hop: exit.hop, explicitRoute: onward, routed: route?.routed ?? true },
      label,
    );
    inherit(rsvp, path, exit.label, echoed);
    return true;
  }
}
