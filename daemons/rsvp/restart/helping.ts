import { CapabilityFlag, Class, IdFlag, type MessageId, RECOVERY_LABEL } from "../../../lib/codec/rsvp/objects.ts";
import { Helper } from "../../../lib/grace/helper.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import type { Hop } from "../hop.ts";
import type { Rsvp } from "../instance.ts";
import type { Neighbor } from "../neighbor.ts";
import type { Transmission } from "../outbox.ts";
import { nextHop, type PathState, previousHop } from "../session.ts";
import type { Lease } from "../soft-state.ts";

const LONGEST_RESEND = seconds(4);
/** RFC 3473 §9.1 lets a neighbor ask for ever. Stale state has a deadline all the same. */
const LONGEST_HELP = seconds(86_400);

/** What one restarted neighbor has yet to confirm. */
interface Case {
  readonly stale: Set<Lease>;
  /** The paths that came from it, each with its last RecoveryPath. */
  readonly owed: Map<Lease, { readonly path: PathState; sent?: Transmission }>;
  readonly resendTimer: Timer;
  /** Not all that it has to confirm has been found yet. */
  searching: boolean;
  /** How many were owed at the last offer. */
  owedBefore?: number;
}

/** The neighbor's side of RFC 3473 §9 and RFC 5063. */
export class Helping {
  readonly manager: Helper<Neighbor>;
  private readonly cases = new Map<Neighbor, Case>();

  constructor(private readonly rsvp: Rsvp) {
    this.manager = new Helper(rsvp.host, {
      name: ({ name }) => ({ id: name }),
      ended: (neighbor, outcome) => this.ended(neighbor, outcome),
    });
  }

  /** Hellos have stopped. Begins the waiting period of RFC 3473 §9.3, if the neighbor gets one. */
  waitsFor(neighbor: Neighbor): boolean {
    const restartTime = neighbor.last?.restart?.restartTime ?? 0;
    if (restartTime === 0 || neighbor.hops.length === 0) return false;
    if (!this.enabled) this.manager.refuse(neighbor, "disabled", "helping is switched off");
    else if (!this.manager.isHelping(neighbor)) this.manager.help(neighbor, Math.min(restartTime, LONGEST_HELP));
    return this.enabled;
  }

  /** Hellos are back with the same instance, so only the control channel failed (RFC 3473 §9.4). */
  returned(neighbor: Neighbor): void {
    for (const hop of neighbor.hops) {
      for (const lease of hop.leases) if (lease.stale) lease.extend(this.manager.remainingFor(neighbor));
      hop.resume();
      hop.refresh(true);
    }
    if (!this.cases.has(neighbor)) this.manager.end(neighbor, "completed");
  }

  /** Its instance has changed (RFC 3473 §9.5.3). */
  restarted(neighbor: Neighbor): void {
    const recoveryTime = Math.min(neighbor.last?.restart?.recoveryTime ?? 0, LONGEST_HELP);
    if (neighbor.hops.length === 0) this.manager.end(neighbor, "completed");
    else if (recoveryTime > 0 && this.enabled) this.begin(neighbor, recoveryTime);
    else {
      const [outcome, detail] =
        recoveryTime > 0 ? ["disabled", "helping is switched off"] : ["forwarding-lost", "it kept no forwarding state"];
      if (this.manager.isHelping(neighbor)) this.manager.end(neighbor, outcome, detail);
      else this.manager.refuse(neighbor, outcome, detail);
      neighbor.dropState("it has restarted");
    }
  }

  /** The lease has been renewed, or is gone. */
  confirmed(lease: Lease): void {
    for (const [neighbor, { stale, owed, searching }] of this.cases) {
      const sent = owed.get(lease)?.sent;
      if (sent) lease.hop.outbox.remove(sent);
      owed.delete(lease);
      if (!stale.delete(lease) || stale.size > 0 || searching) continue;
      if (neighbor.state === "away") this.forget(neighbor);
      else this.manager.end(neighbor, "completed");
    }
  }

  /** It does not know a Path that we named in summary (RFC 5063 §5.3.3). */
  asked(hop: Hop, { epoch, id }: MessageId): void {
    const current = hop.neighbor && this.cases.get(hop.neighbor);
    for (const lease of hop.leasesById.get(id) ?? []) {
      const debt = current?.owed.get(lease);
      if (debt && !debt.sent && lease.id?.epoch === epoch) debt.sent = this.sendRecoveryPath(debt.path);
    }
  }

  reconfigured(): void {
    if (!this.enabled)
      for (const neighbor of this.manager.neighbors) this.manager.end(neighbor, "disabled", "helping is switched off");
  }

  private get enabled(): boolean {
    return this.rsvp.config.gracefulRestart.helper;
  }

  private begin(neighbor: Neighbor, recoveryTime: number): void {
    const { rsvp } = this;
    // A neighbor that crashes again and again gets no longer than it asked for at first.
    const again = this.cases.get(neighbor);
    const period = again ? Math.min(recoveryTime, this.manager.remainingFor(neighbor)) : recoveryTime;
    this.forget(neighbor);
    this.manager.help(neighbor, period);
    const resendTimer = new Timer(rsvp.host.clock, () =>
      this.offerRecovery(neighbor, Math.min(period / 8, LONGEST_RESEND)),
    );
    const current: Case = { stale: new Set(), owed: new Map(), resendTimer, searching: true };
    const until = rsvp.renewals;
    this.cases.set(neighbor, current);
    for (const hop of neighbor.hops) {
      hop.resume();
      hop.outbox.finishWithin(period / 2);
      hop.resend(({ forHosts }) => forHosts);
    }
    const isCurrent = (): boolean => this.cases.get(neighbor) === current;
    rsvp.chores.each(
      rsvp.sessions.paths,
      (path) => isCurrent() && this.keep(path, neighbor, current, until),
      () => {
        if (!isCurrent()) return;
        current.searching = false;
        resendTimer.start(0);
        if (current.stale.size === 0) this.manager.end(neighbor, "completed");
      },
    );
  }

  /** Holds what the path shares with the neighbor, unless that has been renewed since `until`. */
  private keep(path: PathState, neighbor: Neighbor, { stale, owed }: Case, until: number): void {
    const { upstream, downstream } = path;
    const hold = (lease: Lease): void => {
      lease.stale = true;
      lease.extend(this.manager.remainingFor(neighbor) + seconds(1));
      stale.add(lease);
    };
    if (downstream && nextHop(path)?.neighbor === neighbor && (downstream.reservation?.lease.serial ?? 0) <= until) {
      const { reservation, advertisement } = downstream;
      if (reservation) hold(reservation.lease);
      advertisement.hint = reservation && RECOVERY_LABEL.make(reservation.label);
      advertisement.trigger();
    }
    if (!upstream || previousHop(path)?.neighbor !== neighbor || upstream.lease.serial > until) return;
    const resv = path.session.resvs.get(upstream.lease.hop);
    if (resv) {
      resv.suppressed = true;
      resv.hop.outbox.remove(resv);
    }
    if (upstream.label === undefined) return;
    hold(upstream.lease);
    owed.set(upstream.lease, { path });
  }

  /** Sends a RecoveryPath for each LSP, or first a summary of them, until it is answered (RFC 5063 §4.5.1, §5.3.1). */
  private offerRecovery(neighbor: Neighbor, interval: number): void {
    const current = this.cases.get(neighbor);
    if (!current || current.owed.size === 0) return;
    current.resendTimer.start(interval);
    if (!this.rsvp.config.gracefulRestart.recoveryPath || !neighbor.offers(CapabilityFlag.desired)) return;
    // A summary that has had no answer for a quarter of the time is not relied on any longer.
    const inSummary =
      neighbor.offers(CapabilityFlag.summary) &&
      this.manager.remainingFor(neighbor) > (neighbor.last?.restart?.recoveryTime ?? 0) * 0.75;
    // While it is working through a summary, another would only slow it down.
    const isProgressing = current.owed.size < (current.owedBefore ?? 0);
    current.owedBefore = current.owed.size;
    if (inSummary && isProgressing) return;
    for (const hop of neighbor.hops.filter(({ isAway }) => !isAway)) {
      const summaries = new Map<number, number[]>();
      const offer = (lease: Lease): void => {
        const [debt, { id }] = [current.owed.get(lease), lease];
        if (!debt || lease.hop !== hop || debt.sent?.acknowledged || (debt.sent && hop.outbox.holds(debt.sent))) return;
        if (debt.sent || !inSummary || !id || !hop.usesIds) debt.sent = this.sendRecoveryPath(debt.path);
        else if (!summaries.get(id.epoch)?.push(id.id)) summaries.set(id.epoch, [id.id]);
      };
      this.rsvp.chores.each(current.owed.keys(), offer, () => {
        for (const [epoch, ids] of summaries) hop.summarize(IdFlag.recoveryPath, epoch, ids, true);
      });
    }
  }

  private sendRecoveryPath({ upstream, spec }: PathState): Transmission | undefined {
    if (upstream?.label === undefined) return undefined;
    const { hop } = upstream.lease;
    const objects = spec.objects.map((object) =>
      object.classNum === Class.hop ? hop.ourHop(upstream.handle) : object,
    );
    return hop.tell("recovery-path", [...objects, RECOVERY_LABEL.make(upstream.label)]);
  }

  private forget(neighbor: Neighbor): Case | undefined {
    const current = this.cases.get(neighbor);
    this.cases.delete(neighbor);
    current?.resendTimer.stop();
    for (const [{ hop }, { sent }] of current?.owed ?? []) if (sent) hop.outbox.remove(sent);
    current?.owed.clear();
    return current;
  }

  private ended(neighbor: Neighbor, outcome: string): void {
    const current = this.forget(neighbor);
    if (neighbor.state === "away")
      neighbor.giveUp(outcome === "expired" ? "it did not come back in time" : "its Hellos stopped");
    this.rsvp.chores.each(current?.stale ?? [], (lease) => lease.stale && lease.expire());
  }
}
