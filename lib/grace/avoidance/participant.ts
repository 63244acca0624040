import type { Host } from "../../daemon/host.ts";
import { LabelRoutes } from "../../fib/label-routes.ts";
import type { NextHops } from "../../fib/next-hops.ts";
import { formatPrefix, type Prefix } from "../../net/prefix.ts";
import { seconds, Timer } from "../../time/clock.ts";
import { Job, runToEnd, type Steps } from "../../time/job.ts";
import { type Account, explain, type PatchRow } from "./account.ts";
import { Analysis, linksBetween, type Model } from "./analysis.ts";
import { Board, type Medium, type Posting } from "./board.ts";
import type { Document, Reason } from "./messages.ts";
import type { Network } from "./network.ts";
import { PATIENCE, PatchSet } from "./patch-set.ts";

/** What loop avoidance needs of a link-state protocol, in one area or level. Routers go by their names. */
export interface Carrier extends Medium {
  readonly self: string;
  /** Whether the kernel's routes follow the database, with nothing held, scheduled or unwritten. */
  isSettled(): boolean;
  model(): Steps<Model>;
  /** The model without its destinations, which may be very many. */
  network(): Steps<Network>;
  /** The neighbors that we are helping to restart. */
  helped(): readonly string[];
  /** Stops helping, and routes around the neighbor. */
  giveUp(router: string): void;
  hopsVia(neighbor: string): NextHops | undefined;
  /** The routes to these prefixes have to be written again, and `patchFor` now has its say in them. */
  patchesChanged(prefixes: Iterable<Prefix>): void;
}

/** A larger table would take too long to flood before a restart. */
export const MOST_FROZEN_ROUTES = 20_000;
const TICK = 50;

type Notice = Posting<"notice">;

/** One router's part in loop avoidance. It works from the database alone, so any order of events ends the same. */
export class Participant {
  private enabled = false;
  private analysis: Analysis | undefined;
  private modelIsStale = true;
  private inputs = "";
  private analysedAt = 0;
  private incompleteSince: number | undefined;
  private installed = new Map<Prefix, NextHops>();
  /** Helped routers whose restart has seen the topology change, and notices whose restart we have seen end. */
  private readonly disturbed = new Set<string>();
  private readonly spent = new WeakSet<Notice>();
  private readonly abandoned = new WeakSet<Notice>();
  private readonly board: Board;
  private readonly patches: PatchSet;
  private labelRoutes: LabelRoutes | undefined;
  private readonly job: Job;
  private readonly ticker: Timer;

  constructor(
    private readonly host: Host,
    private readonly carrier: Carrier,
    private readonly account: Account,
  ) {
    this.board = new Board(host.clock, carrier.self, carrier);
    this.patches = new PatchSet(host.clock, carrier.self, this.board);
    this.job = new Job(host.clock, () => this.evaluate());
    this.ticker = new Timer(host.clock, () => this.job.request());
  }

  configure(enabled: boolean): void {
    this.enabled = enabled;
    if (enabled) this.labelRoutes ??= new LabelRoutes(this.host, () => this.installed.size > 0 && this.wake());
    this.board.post("capability", enabled ? {} : undefined);
    this.wake();
  }

  /** A piece has come or gone, or we have begun to help a neighbor. */
  wake(): void {
    this.ticker.within(1);
  }

  routesChanged(): void {
    this.modelIsStale = true;
    if (this.analysis) this.wake();
  }

  helpEnded(router: string, completed: boolean): void {
    const notice = this.board.of("notice", router);
    if (notice && completed) this.spent.add(notice);
    this.disturbed.delete(router);
    this.wake();
  }

  /** The topology has changed while we help this neighbor. Gives whether we may go on, and if not says why. */
  tolerates(router: string): boolean {
    if (!this.enabled) return false;
    this.board.read();
    const notice = this.notices().find((candidate) => candidate.router === router && !this.spent.has(candidate));
    const reason = notice ? notice.document.uncovered : "no-frozen-table";
    if (reason) this.account.fellBack(router, reason);
    else this.disturbed.add(router);
    this.wake();
    return !reason;
  }

  /** Before our own planned restart: floods the table that we will forward by, each prefix with its next routers. */
  announce(period: number, table: ReadonlyMap<Prefix, readonly string[]>, obstacle?: Reason): void {
    if (!this.enabled) return;
    this.board.read();
    const network = runToEnd(this.carrier.network());
    const { self } = this.carrier;
    const names = [...new Set(network.router(self)?.outgoing.map(({ to }) => to.node))];
    const incapable = names.some((router) => !this.board.of("capability", router));
    const uncovered = obstacle ?? (incapable ? "neighbor-not-capable" : undefined);
    const routes = new Map<string, { hops: readonly string[]; prefixes: Prefix[] }>();
    for (const [prefix, hops] of uncovered ? [] : table) {
      const group = routes.get(hops.join()) ?? { hops: hops.slice(0, 255), prefixes: [] };
      routes.set(hops.join(), group);
      group.prefixes.push(prefix);
    }
    if (uncovered)
      this.host.log.info(
        { reason: uncovered },
        `A change in the topology will end this router's restart: ${explain(uncovered)}.`,
      );
    const neighbors = names.map((router) => ({ router, links: linksBetween(network.router(router), self) }));
    this.board.post("notice", {
      period: Math.min(Math.ceil(period / 1000), 0xffff),
      uncovered,
      neighbors,
      routes: [...routes.values()],
    });
  }

  patchFor(prefix: Prefix): NextHops | undefined {
    return this.installed.get(prefix);
  }

  rows(): PatchRow[] {
    return [...this.patches.held].map(([prefix, { via, step }]) => ({ prefix: formatPrefix(prefix), via, step }));
  }

  /** For `hitless plan`. */
  topology(): object {
    this.board.read();
    const { network, destinations } = runToEnd(this.carrier.model());
    return {
      arcs: network.arcs,
      overloaded: network.overloaded,
      capable: this.board.all("capability").map(({ router }) => router),
      destinations: [...destinations].map(([prefix, exits]) => ({ name: formatPrefix(prefix), exits })),
    };
  }

  /** The area is gone. */
  close(): void {
    this.job.cancel();
    this.ticker.stop();
    this.patches.held.clear();
    this.install();
  }

  private notices(): Notice[] {
    const now = this.host.clock.now();
    const isCurrent = ({ router, firstSeenAt, document }: Notice): boolean =>
      router !== this.carrier.self && now < firstSeenAt + seconds(document.period + 1);
    return this.board.all("notice").filter(isCurrent);
  }

  private *evaluate(): Steps {
    const { board, carrier, patches } = this;
    board.read();
    const notices = this.enabled ? this.notices() : [];
    const othersPatch =
      this.enabled &&
      board.all("statement").some(({ router, document }) => router !== carrier.self && document.patches.length > 0);
    if (notices.every(({ document }) => document.uncovered) && patches.held.size === 0 && !othersPatch) {
      this.rest();
      return;
    }
    if (!carrier.isSettled()) {
      this.ticker.within(TICK / 10);
      return;
    }
    const known = this.modelIsStale ? undefined : this.analysis?.model;
    this.modelIsStale = false;
    const model = known ?? (yield* carrier.model());
    if (this.modelIsStale) return this.wake();
    const self = model.network.router(carrier.self);
    const connected = new Set([...(self ? model.network.component(self) : [])].map(({ node }) => node));
    const present = notices.filter(({ router }) => connected.has(router));
    const [notice] = present
      .filter(({ document }) => !document.uncovered)
      .sort((a, b) => (a.router < b.router ? -1 : 1));
    const objection = notice && this.objectionTo(notice, present, connected);
    yield* this.analyse(model, objection ? undefined : notice);
    if (this.modelIsStale || !carrier.isSettled()) return this.wake();
    this.act(notice, objection);
  }

  private *analyse(model: Model, notice: Notice | undefined): Steps {
    const capable = this.board.all("capability").map(({ router }) => router);
    const inputs = `${notice?.router} ${notice?.serial} ${capable.sort()}`;
    if (this.analysis?.model === model && inputs === this.inputs) return;
    const analysis = new Analysis(model, model.network.router(this.carrier.self), notice, new Set(capable));
    yield* analysis.complete();
    if (analysis.digest !== this.analysis?.digest) this.analysedAt = this.host.clock.now();
    this.analysis = analysis;
    this.inputs = inputs;
  }

  /** Why nobody is to patch for the notice, in the eyes of any router. */
  private objectionTo(notice: Notice, present: readonly Notice[], connected: ReadonlySet<string>): Reason | undefined {
    const helpsAnother = this.carrier.helped().some((router) => router !== notice.router);
    const own = this.board.of("objection", this.carrier.self)?.document;
    // Our word that a second router is restarting lasts only as long as that restart, unless we have acted on it.
    const hasLapsed = own?.reason === "second-restart" && !helpsAnother && !this.abandoned.has(notice);
    if (own && (!this.isAbout(own, notice) || hasLapsed)) this.board.post("objection", undefined);
    if (helpsAnother && !this.board.of("objection", this.carrier.self)) this.object(notice, "second-restart");
    const raised = this.board
      .all("objection")
      .filter(({ router, document }) => connected.has(router) && this.isAbout(document, notice));
    const reasons = raised.map(({ document }) => document.reason);
    return (
      reasons.find((reason) => reason !== "second-restart") ??
      reasons[0] ??
      (present.length > 1 ? "second-restart" : undefined)
    );
  }

  private act(notice: Notice | undefined, objection: Reason | undefined): void {
    const { patches } = this;
    const analysis = this.analysis as Analysis;
    const now = this.host.clock.now();
    const moved = patches.advance(analysis, this.analysedAt);
    const changed = this.install();
    // Label routes hide ours, so a patch is in place only once they have followed it. If they never do, nor do we say so.
    const isInPlace =
      !changed &&
      [...this.installed].every(([prefix, hops]) => this.labelRoutes?.following(prefix, hops) === "followed");
    if (!isInPlace) this.ticker.within(changed ? 1 : TICK);
    else
      this.board.post(
        "statement",
        analysis.patches.size + patches.held.size > 0 || patches.anyStated(analysis)
          ? patches.statement(analysis)
          : undefined,
      );
    if (moved) this.account.patchesChanged(this.rows());

    if (patches.isComplete(analysis)) this.incompleteSince = undefined;
    else this.incompleteSince ??= now;
    const overdue = now - (this.incompleteSince ?? now) >= PATIENCE ? "missing-acknowledgment" : undefined;
    const failure = analysis.verdict === "fallback" ? "unrepairable" : overdue;
    if (notice && failure) this.object(notice, failure);
    if (notice) this.endHelp(notice, failure ?? objection);
    const isMoving =
      this.incompleteSince !== undefined ||
      [...patches.held.values()].some(({ unwantedSince }) => unwantedSince !== undefined);
    this.ticker.within(isMoving ? TICK : seconds(1));
  }

  private endHelp(notice: Notice, reason: Reason | undefined): void {
    for (const router of new Set(this.carrier.helped())) {
      // Two restarts in a quiet network need no patch, and so no fallback either.
      const isHarmless = !this.disturbed.has(router) && (reason === "second-restart" || router !== notice.router);
      if (!reason || isHarmless) continue;
      this.abandoned.add(notice);
      this.object(notice, reason);
      this.account.fellBack(router, reason);
      this.carrier.giveUp(router);
    }
  }

  /** Gives whether the kernel has to change. A patch whose next hop has gone is dropped at once. */
  private install(): boolean {
    const before = this.installed;
    const vias = new Map(
      [...new Set([...this.patches.held.values()].map(({ via }) => via))].map((via) => [
        via,
        this.carrier.hopsVia(via),
      ]),
    );
    this.installed = new Map();
    for (const [prefix, { via }] of this.patches.held) {
      const hops = vias.get(via);
      if (hops) this.installed.set(prefix, hops);
      else this.patches.held.delete(prefix);
    }
    const changed = [...new Set([...before.keys(), ...this.installed.keys()])].filter(
      (prefix) => before.get(prefix) !== this.installed.get(prefix),
    );
    if (changed.length > 0) this.carrier.patchesChanged(changed);
    return changed.length > 0;
  }

  private rest(): void {
    this.analysis = undefined;
    this.incompleteSince = undefined;
    this.board.post("statement", undefined);
    this.board.post("objection", undefined);
  }

  private object({ router, serial }: Notice, reason: Reason): void {
    if (this.board.of("objection", this.carrier.self)?.document.reason !== reason) this.wake();
    this.board.post("objection", { restarter: router, notice: serial % 2 ** 32, reason });
  }

  private isAbout(objection: Document<"objection">, { router, serial }: Notice): boolean {
    return objection.restarter === router && objection.notice === serial % 2 ** 32;
  }
}
