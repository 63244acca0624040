import { type LsaKey, sealLsa } from "../../../lib/codec/ospf/lsa.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import { inSteps, Job, type Steps } from "../../../lib/time/job.ts";
import { INITIAL_SEQUENCE, MAX_SEQUENCE, SAFE_ARRIVAL_GAP } from "../constants.ts";
import type { Database } from "../database.ts";
import { installAndFlood } from "../flooding.ts";
import type { Ospf } from "../instance.ts";
import { LONG_AGO, Lsa } from "../lsa.ts";
import type { LsaContent, OwnLsa } from "../version.ts";

/** What is left of an IP datagram beside the headers and the longest signature. */
const LARGEST_BODY = 65_300;
const DEFERRAL_GRAIN = 20;

/** Keeps our LSAs in the databases equal to what we want them to say (RFC 2328 §12.4, §13.4, §14.1). */
export class Originator {
  /** While set, neighbors go by the LSAs from before the restart, which we leave alone (RFC 3623 §2). */
  held = false;
  /** From the end of a hold until `reconcileAll`, an LSA that is not wanted may only not be wanted yet. */
  private catchingUp = false;
  /** Instances that must be replaced even if they say the right thing. */
  private readonly outdated = new WeakSet<Lsa>();
  private deferred = new Set<Lsa>();
  private readonly timer: Timer;

  constructor(private readonly ospf: Ospf) {
    const job = new Job(ospf.host.clock, () => this.retryDeferred());
    this.timer = new Timer(ospf.host.clock, () => job.request());
  }

  release(): void {
    this.held = false;
    this.catchingUp = true;
  }

  want(database: Database, type: number, id: number, content: LsaContent | undefined): void {
    const key = { type, id, router: this.ospf.routerId };
    if (content && content.body.length > LARGEST_BODY) {
      const message = `Our type ${type} LSA would have ${content.body.length} bytes, which no packet holds. The last one stays. Use fewer addresses, or more areas.`;
      this.ospf.host.log.warnSeldom("LSA size", { type }, message);
      const last = database.lsas.get(key); // it may be from before a restart
      if (last && !last.flushed && !database.wanted.get(key)) this.want(database, type, id, last);
      return;
    }
    if (content) database.wanted.set(key, { type, id, options: content.options, body: content.body });
    else database.wanted.delete(key);
    this.reconcile(database, key);
  }

  /** Wants these LSAs, and no others of those types. */
  wantOnly(database: Database, types: readonly number[], lsas: readonly OwnLsa[]): void {
    const kept = new Set(lsas.map(({ type, id }) => `${type} ${id}`));
    for (const lsa of lsas) this.want(database, lsa.type, lsa.id, lsa);
    for (const { type, id } of types.flatMap((type) => [...database.wanted.ofRouter(type, this.ospf.routerId)])) {
      if (!kept.has(`${type} ${id}`)) this.want(database, type, id, undefined);
    }
  }

  /** Replaces an instance that is due for a refresh or came from the network, or flushes it if it is unwanted. */
  outbid(lsa: Lsa): void {
    const { host, routerId } = this.ospf;
    if (!this.held) this.outdated.add(lsa);
    if (lsa.originatedAt !== LONG_AGO && lsa.floodedAt > lsa.originatedAt && !lsa.flushed) {
      const message = `Another router is sending LSAs as ${formatAddress(routerId)}. If this goes on, two routers have that id.`;
      host.log.warnSeldom("duplicate id", {}, message);
    }
    this.reconcile(lsa.database, lsa);
  }

  reconcile(database: Database, key: LsaKey): void {
    const { ospf } = this;
    const wanted = database.wanted.get(key);
    // The notice of our restart stays until our table is no longer frozen.
    const isKept = ospf.isTopology(key) || ospf.version.isGrace(key) || (!wanted && ospf.version.isAvoidance(key));
    if (this.held && isKept) return;
    if (!wanted && this.catchingUp) return;
    const current = database.lsas.get(key);
    const now = ospf.host.clock.now();
    if (!current) {
      if (wanted) this.originate(database, key, wanted, INITIAL_SEQUENCE);
      return;
    }
    // At the highest sequence number, the LSA has to leave the network before it can start again (§12.1.6).
    const mustFlush = !wanted || current.sequence === MAX_SEQUENCE;
    const saysIt = !current.flushed && current.options === wanted?.options && current.body === wanted.body;
    if ((saysIt && !this.outdated.has(current)) || (mustFlush && current.flushed)) return;

    const gap = mustFlush ? SAFE_ARRIVAL_GAP : Math.max(seconds(ospf.config.lsaInterval), SAFE_ARRIVAL_GAP);
    const wait = current.originatedAt + gap - now;
    if (wait > 0) {
      this.deferred.add(current);
      this.timer.within(Math.max(wait, DEFERRAL_GRAIN));
    } else if (mustFlush) {
      this.flush(current);
    } else {
      this.originate(database, key, wanted, current.sequence + 1);
    }
  }

  /** After a restart: keeps what still holds, renews what has changed, and flushes the rest (RFC 3623 §2.3). */
  *reconcileAll(include: (lsa: Lsa) => boolean): Steps {
    const { ospf } = this;
    this.catchingUp = false;
    for (const database of ospf.databases()) {
      yield* inSteps(database.lsas.from(ospf.routerId), (lsa) => include(lsa) && this.reconcile(database, lsa));
    }
  }

  flush(lsa: Lsa): void {
    const now = this.ospf.host.clock.now();
    const flushed = lsa.agedOut(now);
    flushed.originatedAt = Math.floor(now);
    installAndFlood(this.ospf, flushed);
  }

  private originate(database: Database, key: LsaKey, { options, body }: LsaContent, sequence: number): void {
    const now = this.ospf.host.clock.now();
    const lsa = new Lsa(database, sealLsa(key, options, sequence, body), now);
    lsa.originatedAt = Math.floor(now);
    installAndFlood(this.ospf, lsa);
  }

  private *retryDeferred(): Steps {
    const deferred = this.deferred;
    this.deferred = new Set();
    yield* inSteps(deferred, (lsa) => this.reconcile(lsa.database, lsa));
  }
}
