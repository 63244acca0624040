import { seconds, Timer } from "../../lib/time/clock.ts";
import { inSteps, Job, type Steps } from "../../lib/time/job.ts";
import { LS_REFRESH_TIME, MAX_AGE, MAX_SEQUENCE } from "./constants.ts";
import { installAndFlood } from "./flooding.ts";
import type { Ospf } from "./instance.ts";
import type { Lsa } from "./lsa.ts";

const SWEEP_GAP = seconds(1);

/** RFC 2328 §14. An age is derived from a time of birth, so the database is visited only when something falls due. */
export class Aging {
  private readonly expiryTimer: Timer;
  private readonly removalTimer: Timer;
  private nextDue = Number.POSITIVE_INFINITY;

  constructor(private readonly ospf: Ospf) {
    const { clock } = ospf.host;
    const expiry = new Job(clock, () => this.expire());
    const removal = new Job(clock, () => this.removeFlushed());
    this.expiryTimer = new Timer(clock, () => expiry.request());
    this.removalTimer = new Timer(clock, () => removal.request());
  }

  track(lsa: Lsa): void {
    if (lsa.flushed) {
      if (!this.removalTimer.running) this.removalTimer.start(SWEEP_GAP);
    } else if (this.dueAt(lsa) < this.nextDue) {
      this.nextDue = this.dueAt(lsa);
      this.expiryTimer.start(Math.max(this.nextDue - this.ospf.host.clock.now(), SWEEP_GAP));
    }
  }

  private dueAt(lsa: Lsa): number {
    return lsa.bornAt + seconds(lsa.router === this.ospf.routerId ? LS_REFRESH_TIME : MAX_AGE);
  }

  private *expire(): Steps {
    const { ospf } = this;
    const now = ospf.host.clock.now();
    this.nextDue = Number.POSITIVE_INFINITY;
    for (const database of ospf.databases()) {
      yield* inSteps(database.lsas.values(), (lsa) => {
        if (lsa.flushed) return;
        if (lsa.age(now) === MAX_AGE) installAndFlood(ospf, lsa.agedOut(now));
        else if (this.dueAt(lsa) <= now) ospf.originator.outbid(lsa); // §12.4, event 1
        if (database.holds(lsa)) this.track(lsa);
      });
    }
  }

  private *removeFlushed(): Steps {
    const { ospf } = this;
    for (const database of ospf.databases()) {
      const neighbors = database.interfaces().flatMap((iface) => [...iface.neighbors.values()]);
      yield* inSteps(database.flushing, (lsa) => {
        // One that we are about to replace holds the sequence number to outbid. FRR keeps a flushed LSA for a minute.
        const awaitsSuccessor = database.wanted.get(lsa) !== undefined && lsa.sequence !== MAX_SEQUENCE;
        const awaitsAcknowledgment = neighbors.some(({ retransmissions }) => retransmissions.has(lsa));
        if (ospf.isSynchronizing || awaitsSuccessor || awaitsAcknowledgment) {
          this.track(lsa);
          return;
        }
        database.remove(lsa);
        if (lsa.router === ospf.routerId) ospf.originator.reconcile(database, lsa); // its sequence number may have wrapped
      });
    }
    ospf.capacity.recover();
  }
}
