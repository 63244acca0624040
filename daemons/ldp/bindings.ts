/**
 * Keeps labels, forwarding and peers in step with routes and mappings. RFC 5036 Appendix A says what to do on each
 * event. Here an event only records its fact and touches the FEC, and one procedure then does whatever is left to do
 * for it. So a burst costs one pass, and what a slow peer has yet to be told takes no more room than the FECs do.
 */

import type { FecElements } from "../../lib/codec/ldp/parameters.ts";
import { Status } from "../../lib/codec/ldp/status.ts";
import { isInstalled, type Label } from "../../lib/fib/mpls.ts";
import type { Prefix } from "../../lib/net/prefix.ts";
import { Timer } from "../../lib/time/clock.ts";
import { inSteps, Job, type Steps } from "../../lib/time/job.ts";
import { LargeMap } from "../../lib/time/large-map.ts";
import { tendDownstream } from "./downstream.ts";
import type { Exchange } from "./exchange.ts";
import { Fec, type Lsp } from "./fec.ts";
import { bindLabel, installIngress, installLabel, type Path, pathOf } from "./forwarding.ts";
import type { Ldp } from "./instance.ts";
import { notification } from "./session.ts";
import { advertise, refusePending, retract } from "./upstream.ts";

const BATCH = 128;
const REFUSAL_POLL = 500;

export class Bindings {
  readonly fecs = new LargeMap<Prefix, Fec>();
  private readonly touched = new Set<Fec>();
  private allTouched = false;
  private isSweeping = false;
  private unswept = 0;
  /** New unsolicited sessions, which have yet to hear the labels that we already have. */
  private readonly newcomers: Exchange[] = [];
  private candidates: Iterable<Prefix> | undefined;
  /** FECs that found no free label, and those whose label the data plane has refused. */
  private readonly starved = new Set<Fec>();
  private readonly uninstalled = new Set<Fec>();
  private readonly job: Job;
  private readonly refusalTimer: Timer;
  private closed = false;

  constructor(private readonly ldp: Ldp) {
    this.job = new Job(ldp.host.clock, () => this.work());
    this.refusalTimer = new Timer(ldp.host.clock, () => this.touchEach(this.uninstalled));
    ldp.pool.replenished.add(() => this.replenish());
  }

  get isBusy(): boolean {
    return this.allTouched || this.isSweeping || this.touched.size > 0;
  }

  /** For `status`. */
  get progress(): string[] {
    const { size } = this.fecs;
    const left = Math.min(size, this.touched.size + (this.allTouched ? size : 0) + this.unswept);
    return left > BATCH ? [`Working through ${size} FECs: ${left} to go.`] : [];
  }

  /** The FEC, made if need be. One that nothing is recorded for goes again when it is next touched. */
  fecAt(prefix: Prefix): Fec {
    let fec = this.fecs.get(prefix);
    if (!fec) {
      fec = new Fec(prefix);
      this.fecs.set(prefix, fec);
      this.touch(fec);
    }
    return fec;
  }

  /** The FEC with its route as of now, if there is such a FEC. */
  current(prefix: Prefix): Fec | undefined {
    const fec = this.fecs.get(prefix);
    if (fec) this.ldp.routes.refresh(fec);
    return fec;
  }

  matching(elements: FecElements): Iterable<Fec> {
    return typeof elements === "string"
      ? this.fecs.values()
      : elements.flatMap((prefix) => this.fecs.get(prefix) ?? []);
  }

  touch(fec: Fec): void {
    if (!this.allTouched) this.touched.add(fec);
    this.wake();
  }

  /** Has it worked out ahead of a pass over them all. */
  hurry(fec: Fec): void {
    this.touched.add(fec);
    this.wake();
  }

  touchAll(): void {
    this.allTouched = true;
    this.wake();
  }

  /** A session has begun. */
  welcome(exchange: Exchange): void {
    if (!exchange.session.onDemand && !exchange.isResumed) this.newcomers.push(exchange);
    this.touchAll();
  }

  /** Makes a FEC of each in due course. */
  consider(prefixes: Iterable<Prefix>): void {
    this.candidates = prefixes;
    this.touchAll();
  }

  /** Has `Ldp.settle` called, even if no FEC is touched. */
  wake(): void {
    if (!this.closed) this.job.request();
  }

  close(): void {
    this.closed = true;
    this.job.cancel();
    this.refusalTimer.stop();
  }

  private touchEach(fecs: Set<Fec>): void {
    for (const fec of fecs) this.touch(fec);
    fecs.clear();
  }

  /** A.1.13. */
  private replenish(): void {
    for (const exchange of this.ldp.exchanges().filter(({ knowsWeAreStarved }) => knowsWeAreStarved)) {
      exchange.knowsWeAreStarved = false;
      exchange.send(notification(Status.labelResourcesAvailable));
    }
    this.touchEach(this.starved);
  }

  private *work(): Steps {
    while (this.isBusy) {
      for (const exchange of this.newcomers.splice(0))
        yield* inSteps(this.fecs.values(), ({ merged }) => this.offer(exchange, merged));
      for (let prefixes = this.candidates; prefixes; prefixes = this.candidates) {
        this.candidates = undefined;
        yield* inSteps(prefixes, (prefix) => this.fecAt(prefix));
      }
      yield* this.pass(this.touched);
      this.isSweeping = this.allTouched;
      this.allTouched = false;
      this.unswept = this.isSweeping ? this.fecs.size : 0;
      if (this.isSweeping) yield* this.pass(this.fecs.values());
      this.isSweeping = false;
      this.unswept = 0;
    }
    this.ldp.settle();
  }

  /** A label that is in the data plane need not wait while the peer's own mappings are written there. */
  private offer(exchange: Exchange, lsp: Lsp): void {
    const { ldp } = this;
    if (exchange.peer.exchange !== exchange || !this.mayAdvertise(lsp.label)) return;
    const hasFailed = lsp.failure !== undefined || lsp.upstreams.some(({ label }) => label !== lsp.label);
    if (!hasFailed && !ldp.restart.isRestarting) advertise(ldp, lsp, pathOf(ldp, lsp), [exchange]);
  }

  private mayAdvertise(label: Label | undefined): boolean {
    return label === undefined || isInstalled(label, this.ldp.labels.entries);
  }

  /** One iterator for the whole pass: a new one would have to step over all that was deleted. */
  private *pass(fecs: Iterable<Fec>): Steps {
    let batch: Fec[] = [];
    for (const fec of fecs) {
      this.touched.delete(fec);
      if (this.unswept > 0) this.unswept--;
      if (batch.push(fec) < BATCH) continue;
      this.reconcile(batch);
      batch = [];
      yield;
    }
    if (batch.length > 0) this.reconcile(batch);
  }

  /** A label is in the data plane before any peer hears of it. */
  private reconcile(batch: readonly Fec[]): void {
    const { ldp } = this;
    const unsolicited = ldp.exchanges().filter(({ session }) => !session.onDemand);
    // A peer that is restarting still uses the labels that it was offered.
    const offersLabels =
      ldp.config.labelDistribution === "unsolicited" ||
      [...ldp.peers.values()].some(({ last }) => last?.onDemand === false);
    const paths: [Lsp, Path][] = [];
    for (const fec of batch) {
      ldp.routes.refresh(fec);
      for (const lsp of fec.lsps) paths.push([lsp, this.program(lsp, offersLabels && lsp === fec.merged)]);
    }
    ldp.labels.flush();
    ldp.ingress.flush();
    ldp.routeFeed.report(batch);
    for (const [lsp, path] of paths) this.publish(lsp, path, unsolicited);
    for (const fec of batch) if (!fec.route && fec.lsps.every(({ isIdle }) => isIdle)) this.forget(fec);
  }

  private program(lsp: Lsp, isOffered: boolean): Path {
    const { ldp } = this;
    const { fec } = lsp;
    tendDownstream(ldp, lsp);
    const path = pathOf(ldp, lsp);
    if (!bindLabel(ldp, lsp, path, isOffered)) {
      this.starved.add(fec);
      refusePending(ldp, lsp, Status.noLabelResources);
    }
    // A label that has just been recovered can tell where the path went.
    const final = ldp.restart.isRestarting ? pathOf(ldp, lsp) : path;
    installLabel(ldp, lsp, final);
    if (lsp === fec.merged) installIngress(ldp, fec, final);
    return final;
  }

  private publish(lsp: Lsp, path: Path, unsolicited: readonly Exchange[]): void {
    const { ldp } = this;
    const { fec, label } = lsp;
    retract(ldp, lsp, path);
    if (this.mayAdvertise(label)) {
      advertise(ldp, lsp, path, unsolicited);
    } else {
      this.uninstalled.add(fec);
      this.refusalTimer.within(REFUSAL_POLL);
    }
    if (lsp === fec.merged) ldp.restart.note(lsp, path);
    else if (lsp.isIdle) fec.removeLsp(lsp);
  }

  private forget(fec: Fec): void {
    if (this.fecs.get(fec.prefix) === fec) this.fecs.delete(fec.prefix);
    this.touched.delete(fec);
    this.starved.delete(fec);
    this.uninstalled.delete(fec);
    for (const { exchange } of this.ldp.peers.values()) exchange?.postponed.delete(fec);
  }
}
