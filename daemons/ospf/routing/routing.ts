import { DISCARD, type NextHops, nextHops } from "../../../lib/fib/next-hops.ts";
import { SpfBackOff } from "../../../lib/graph/back-off.ts";
import { connectedNetworks } from "../../../lib/net/link.ts";
import { type Prefix, prefixAddress, prefixFamily } from "../../../lib/net/prefix.ts";
import { inSteps, Job, type Steps } from "../../../lib/time/job.ts";
import { LargeMap } from "../../../lib/time/large-map.ts";
import type { Ospf } from "../instance.ts";
import type { Lsa } from "../lsa.ts";
import { Summaries } from "../origination/summaries.ts";
import { ExternalLsas, type ExternalRoute, externalRoute } from "./external.ts";
import { addInterAreaRoutes } from "./inter-area.ts";
import { AreaTree } from "./intra-area.ts";
import { RoutingTable } from "./table.ts";
import { Topology } from "./topology.ts";

/** The calculation of RFC 2328 §16: when it runs, and what is done with its result. */
export class Routing {
  table = new RoutingTable();
  readonly externalLsas = new ExternalLsas();
  readonly totals = { runs: 0, time: 0 };
  /** While set, routes are calculated but neither installed nor advertised (RFC 3623 §2). */
  held = false;
  private needsFullRun = false;
  /** Prefixes for which only external information has changed (§16.6). */
  private dirty = new LargeMap<Prefix, true>();
  private connected = new Set<Prefix>();
  private discards = new Set<Prefix>();
  private afterRun: (() => Steps)[] = [];
  private readonly summaries: Summaries;
  private readonly backOff: SpfBackOff;
  private readonly job: Job;

  constructor(private readonly ospf: Ospf) {
    this.summaries = new Summaries(ospf);
    this.job = new Job(ospf.host.clock, () => this.run());
    this.backOff = new SpfBackOff(
      ospf.host.clock,
      () => ospf.config.spf,
      () => this.runInFull(),
    );
  }

  get busy(): boolean {
    return this.job.busy || this.backOff.waiting;
  }

  /** Something has changed that may move any route. */
  recalculate(): void {
    // In a restart the whole database is news, which must not count as an unstable network.
    if (!this.held) this.backOff.igpEvent();
    else if (this.ospf.interfaces.some(({ virtual }) => virtual)) this.runInFull();
  }

  /** Calculates now, and then does what is given. */
  recalculateThen(then: () => Steps): void {
    this.backOff.reset();
    this.job.cancel();
    this.afterRun.push(then);
    this.runInFull();
  }

  reconsider(prefix: Prefix): void {
    if (this.held) return;
    this.dirty.set(prefix, true);
    this.job.request();
  }

  /** RFC 2328 §13.2. Either instance may be absent. */
  lsaReplaced(lsa: Lsa | undefined, old: Lsa | undefined, changed: boolean): void {
    const { version, routerId } = this.ospf;
    const { type, router } = (lsa ?? old) as Lsa;
    const kind = version.kindOf(type);
    if (kind !== "external" && kind !== "nssa") {
      const isOwnSummary = router === routerId && (kind === "summary" || kind === "asbr-summary");
      if (changed && kind !== "opaque" && !isOwnSummary) this.recalculate();
      return;
    }
    if (router === routerId) return;
    for (const instance of [old, lsa]) {
      const prefix = instance && !instance.flushed ? version.externals.read(instance)?.prefix : undefined;
      if (!instance || prefix === undefined) continue;
      this.externalLsas[instance === old ? "remove" : "add"](prefix, instance);
      if (changed) this.reconsider(prefix);
    }
  }

  /** Paths inside the system come first (§16.4, step 6a). */
  externalRouteTo(prefix: Prefix): ExternalRoute | undefined {
    if (this.table.networks.has(prefix) || this.discards.has(prefix)) return undefined;
    return externalRoute(this.ospf, this.table, this.externalLsas.of(prefix));
  }

  /** Stops for good, with the kernel's routes as they are. */
  freeze(): void {
    this.held = true;
    this.backOff.reset();
    this.job.cancel();
    this.afterRun = [];
  }

  /** Brings the trees and the virtual links up to date. The backbone comes last, since it leans on those links. */
  *growTrees(): Steps {
    const { ospf } = this;
    const areas = [...ospf.areas.values()].sort((a, b) => Number(a.isBackbone) - Number(b.isBackbone));
    for (const area of areas) {
      for (const iface of area.interfaces.filter(({ virtual }) => virtual)) {
        iface.virtual?.followTree();
        iface.followLink();
        ospf.localChange();
      }
      area.tree = new AreaTree(area, yield* Topology.of(area));
      yield;
    }
  }

  private runInFull(): void {
    this.needsFullRun = true;
    this.job.request();
  }

  private *run(): Steps {
    const followers = this.afterRun.splice(0);
    if (this.needsFullRun) {
      this.needsFullRun = false;
      yield* this.calculate();
    }
    // A second round takes in the ranges that the first has touched.
    for (let round = 0; round < 2; round++) {
      const dirty = this.dirty;
      this.dirty = new LargeMap();
      yield* inSteps(dirty.keys(), (prefix) => this.update(prefix));
    }
    for (const follower of followers) yield* follower();
  }

  private *calculate(): Steps {
    const { ospf } = this;
    const began = ospf.host.clock.now();
    const wasHeld = this.held;
    yield* this.growTrees();
    if (wasHeld) return;
    const table = new RoutingTable();
    const areas = [...ospf.areas.values()];
    for (const { tree } of areas) if (tree) yield* tree.addRoutes(table);
    if (ospf.isBorderRouter) table.activateRanges(areas);
    yield* addInterAreaRoutes(ospf, table);
    table.chooseBoundaryRouters(ospf.config.rfc1583Compatibility);
    yield* this.apply(table);
    this.totals.runs++;
    this.totals.time += ospf.host.clock.now() - began;
  }

  private *apply(table: RoutingTable): Steps {
    const { ospf } = this;
    const before = [this.table.networks.keys(), this.discards];
    this.table = table;
    this.connected = connectedNetworks(ospf.host.links, ospf.version.family);
    this.discards = new Set([...table.activeRanges].filter(({ advertise }) => advertise).map(({ prefix }) => prefix)); // §11.1
    const advertised = ospf.externals.prepare();
    const update = (prefix: Prefix): void => this.update(prefix);
    yield* inSteps(table.networks.keys(), update);
    for (const prefixes of [this.discards, ...before, this.externalLsas.prefixes(), ...advertised]) {
      yield* inSteps(prefixes, (prefix) => table.networks.has(prefix) || update(prefix));
    }
    yield* this.summaries.originate(table);
  }

  private update(prefix: Prefix): void {
    const external = this.externalRouteTo(prefix);
    const hops =
      this.ospf.avoidance.patchFor(prefix) ??
      (this.table.networks.get(prefix) ?? external)?.nextHops ??
      (this.discards.has(prefix) ? DISCARD : undefined);
    this.ospf.fib.set(prefix, hops && this.forKernel(prefix, hops));
    this.ospf.externals.update(prefix, external);
  }

  /** The kernel has its own routes to our networks. An IPv6 link can also have a prefix that we have no address in. */
  private forKernel(prefix: Prefix, hops: NextHops): NextHops | undefined {
    if (this.connected.has(prefix)) return undefined;
    const direct = hops.find(({ gateway }) => gateway === undefined);
    if (!direct) return hops;
    return prefixFamily(prefix) === 6 && !this.ospf.ownAddresses.has(prefixAddress(prefix))
      ? nextHops([direct])
      : undefined;
  }
}
