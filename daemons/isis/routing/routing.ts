import { SpfBackOff } from "../../../lib/graph/back-off.ts";
import { connectedNetworks } from "../../../lib/net/link.ts";
import type { Prefix } from "../../../lib/net/prefix.ts";
import { inSteps, Job, type Steps } from "../../../lib/time/job.ts";
import type { Isis } from "../instance.ts";
import { patchFor } from "../restart/avoidance.ts";
import { addRoutes, type RoutingTable } from "./table.ts";
import { Topology } from "./topology.ts";

/** The decision process: when it runs, and what is done with its result. */
export class Routing {
  table: RoutingTable = new Map();
  /** Whether level 2 reaches another area (ISO 10589 §7.2.9.2). */
  attached = false;
  readonly totals = { runs: 0, time: 0 };
  private connected = new Set<Prefix>();
  private afterRun: (() => Steps) | undefined;
  private readonly backOff: SpfBackOff;
  private readonly job: Job;

  constructor(private readonly isis: Isis) {
    this.job = new Job(isis.host.clock, () => this.run());
    this.backOff = new SpfBackOff(
      isis.host.clock,
      () => isis.config.spf,
      () => this.job.request(),
    );
  }

  get busy(): boolean {
    return this.job.busy || this.backOff.waiting;
  }

  /** Something has changed that may move any route. */
  recalculate(): void {
    if (!this.isis.held) this.backOff.igpEvent();
  }

  /** Calculates now, and then does what is given. */
  recalculateThen(then: () => Steps): void {
    this.afterRun = then;
    this.job.request();
  }

  /** Stops for good, with the kernel's routes as they are. */
  freeze(): void {
    this.backOff.reset();
    this.job.cancel();
  }

  /** The one place where routes go to the kernel, which has its own to the networks that we are on. */
  install(prefix: Prefix): void {
    const hops = patchFor(this.isis, prefix) ?? this.table.get(prefix)?.nextHops;
    this.isis.fib.set(prefix, this.connected.has(prefix) ? undefined : hops);
  }

  private *run(): Steps {
    const { isis, afterRun, table: before } = this;
    const { clock, links } = isis.host;
    const began = clock.now();
    this.afterRun = undefined;
    yield* this.calculate();
    this.connected = new Set([...connectedNetworks(links, 4), ...connectedNetworks(links, 6)]);
    yield* inSteps(this.table.keys(), (prefix) => this.install(prefix));
    yield* inSteps(before.keys(), (prefix) => this.table.has(prefix) || this.install(prefix));
    this.totals.runs++;
    this.totals.time += clock.now() - began;
    isis.host.log.debug({ routes: this.table.size }, `Calculated ${this.table.size} routes.`);
    if (afterRun) yield* afterRun();
    else if (isis.levels.size > 1) isis.regenerate(); // for the attached bit, and what is leaked
    isis.fib.whenSettled(() => isis.restart.manager.save());
  }

  private *calculate(): Steps {
    const { levels, area } = this.isis;
    const table: RoutingTable = new Map();
    for (const level of levels.values()) {
      const topology = new Topology(level);
      yield* topology.build();
      level.topology = topology;
    }
    const backbone = levels.get(2)?.topology?.paths.order.slice(1) ?? [];
    const attached = backbone.some(({ isNetwork, node }) => !isNetwork && !node.lsps[0]?.content.areas.includes(area));
    for (const { topology, number } of levels.values())
      if (topology) yield* addRoutes(table, topology, number === 1 && !attached);
    this.table = table;
    this.attached = attached;
  }
}
