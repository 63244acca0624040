import type { LsaKey } from "../../lib/codec/ospf/lsa.ts";
import { PACKET_TYPES } from "../../lib/codec/ospf/packet.ts";
import type { Feed } from "../../lib/daemon/feed.ts";
import type { Host } from "../../lib/daemon/host.ts";
import { type Metric, Tally } from "../../lib/daemon/metric.ts";
import type { DaemonDefinition, Instance, Settings, Summary, View } from "../../lib/daemon/protocol.ts";
import type { NextHops } from "../../lib/fib/next-hops.ts";
import type { RouteOwner } from "../../lib/fib/table.ts";
import { FibWriter } from "../../lib/fib/writer.ts";
import { CryptoClock } from "../../lib/grace/crypto-clock.ts";
import { type Address, parseIpv4 } from "../../lib/net/address.ts";
import type { Prefix } from "../../lib/net/prefix.ts";
import { LdpSync } from "../../lib/policy/ldp-sync.ts";
import { Timer } from "../../lib/time/clock.ts";
import { Aging } from "./aging.ts";
import type { Area } from "./area.ts";
import { advertisedAddresses } from "./attachment.ts";
import { Capacity } from "./capacity.ts";
import type { OspfConfig } from "./config.ts";
import { BACKBONE, DRAINED_METRIC } from "./constants.ts";
import { Database } from "./database.ts";
import { DROP_REASONS } from "./drops.ts";
import type { Interface } from "./interface.ts";
import { layOut, resetBy } from "./layout.ts";
import type { Lsa } from "./lsa.ts";
import { metricsOf } from "./metrics.ts";
import type { Neighbor, NeighborState } from "./neighbor.ts";
import { Externals } from "./origination/externals.ts";
import { Originator } from "./origination/originator.ts";
import { Avoidance } from "./restart/avoidance.ts";
import { Helping } from "./restart/helping.ts";
import { Restart } from "./restart/restart.ts";
import { Routing } from "./routing/routing.ts";
import { withdraw } from "./shutdown.ts";
import { TrafficEngineering } from "./traffic-engineering.ts";
import type { Version } from "./version.ts";
import { summaryOf, viewsOf } from "./views.ts";

/** One OSPF router (RFC 2328 §5). It owns the parts, and carries events between them. */
export class Ospf implements Instance<OspfConfig> {
  config: OspfConfig;
  interfaces: Interface[] = [];
  drained: boolean;
  /** The machine's addresses, and the networks that our interfaces advertise. */
  ownAddresses = new Set<Address>();
  ownNetworks = new Set<Prefix>();
  readonly name: string;
  readonly routerId: number;
  readonly routeOwner: RouteOwner;
  readonly areas = new Map<number, Area>();
  /** The neighbors in Exchange or Loading. */
  readonly synchronizing = new Set<Neighbor>();
  readonly external: Database = new Database("as", undefined, () =>
    this.interfaces.filter((iface) => iface.carriesExternals),
  );
  readonly counters = {
    drops: new Tally(DROP_REASONS),
    sent: new Tally(PACKET_TYPES),
    received: new Tally(PACKET_TYPES),
    retransmissions: 0,
    adjacencyLosses: 0,
  };
  readonly fib: FibWriter<Prefix, NextHops>;
  readonly restart: Restart;
  readonly helper: Helping;
  readonly avoidance: Avoidance;
  readonly cryptoClock: CryptoClock;
  readonly aging: Aging;
  readonly capacity: Capacity;
  readonly originator: Originator;
  readonly routing: Routing;
  readonly externals: Externals;
  readonly views: Readonly<Record<string, View>>;
  readonly feeds: Readonly<Record<string, Feed>> | undefined;
  /** MPLS is for IPv4 here, so OSPFv3 has neither of these. */
  readonly ldpSync: LdpSync | undefined;
  private readonly trafficEngineering: TrafficEngineering | undefined;
  private readonly describeTimer: Timer;
  private stopping = false;

  constructor(
    readonly host: Host,
    readonly version: Version,
    daemon: DaemonDefinition<OspfConfig>,
    settings: Settings<OspfConfig>,
  ) {
    this.name = daemon.name;
    this.config = settings.section;
    this.routerId = parseIpv4(settings.routerId);
    this.routeOwner = daemon.routeOwner(this.config);
    this.describeTimer = new Timer(host.clock, () => this.describeOurselves());
    this.fib = new FibWriter(host, host.openRouteTable(this.routeOwner));
    this.restart = new Restart(this);
    const { recalled, sameBoot } = this.restart.manager;
    this.drained = recalled?.drained ?? false;
    this.cryptoClock = new CryptoClock(host.clock, recalled?.cryptoClock, sameBoot);
    this.helper = new Helping(this);
    this.avoidance = new Avoidance(this);
    this.aging = new Aging(this);
    this.capacity = new Capacity(this);
    this.originator = new Originator(this);
    this.routing = new Routing(this);
    this.externals = new Externals(this);
    if (version.family === 4) {
      this.ldpSync = new LdpSync(host, daemon.name, () => this.adjacencyChange());
      this.trafficEngineering = new TrafficEngineering(this);
      this.feeds = this.trafficEngineering.feeds;
    }
    this.views = viewsOf(this);
    if (this.restart.restarting) this.hold();
    host.links.onChange(() => this.followLinks());
    this.reconfigure(settings);
  }

  /** Attached to the backbone and another area. One that is only in other areas borders nothing (RFC 3509). */
  get isBorderRouter(): boolean {
    const backbone = this.areas.get(BACKBONE);
    const inBackbone = backbone?.isActive || backbone?.interfaces.some(({ virtual }) => virtual);
    return inBackbone === true && [...this.areas.values()].some((area) => area !== backbone && area.isActive);
  }

  /** An NSSA's border router is one too, whether or not it translates (RFC 3101 §3.1). */
  get isBoundaryRouter(): boolean {
    const { redistribute, defaultRoute, areas } = this.config;
    return (
      redistribute.length > 0 ||
      defaultRoute.originate !== "never" ||
      (areas.some(({ type }) => type === "nssa") && this.isBorderRouter)
    );
  }

  get isStubRouter(): boolean {
    return this.drained || this.capacity.overloaded;
  }

  /** A metric that does not follow from our links' costs, and so has to be raised by itself for a drain. */
  unlessDrained(metric: number): number {
    return this.drained ? Math.max(metric, DRAINED_METRIC) : metric;
  }

  get isSynchronizing(): boolean {
    return this.synchronizing.size > 0;
  }

  neighbors(): Neighbor[] {
    return this.interfaces.flatMap((iface) => [...iface.neighbors.values()]);
  }

  databases(): Database[] {
    return [...[...this.areas.values(), ...this.interfaces].map(({ database }) => database), this.external];
  }

  isOurs(key: LsaKey): boolean {
    return key.router === this.routerId || this.version.isFormerlyOurs(key, this.interfaces);
  }

  /** Whether routes depend on it: types 1 to 5 and 7, in the words of RFC 3623. */
  isTopology(key: LsaKey): boolean {
    return this.version.kindOf(key.type) !== "opaque";
  }

  /** Something has changed that our own LSAs or the restart record may reflect. */
  localChange(): void {
    this.describeTimer.within(0);
    this.restart.save();
    this.restart.checkSoon();
  }

  /** As `localChange`, and a next hop may have come or gone too. */
  adjacencyChange(): void {
    this.localChange();
    this.routing.recalculate();
  }

  neighborStateChanged(neighbor: Neighbor, before: NeighborState): void {
    if (neighbor.isSynchronizing) this.synchronizing.add(neighbor);
    else this.synchronizing.delete(neighbor);
    if (this.capacity.overloaded && neighbor.state === "down") this.host.clock.after(0, () => this.capacity.recover());
    const wasAdjacent = before === "full" || neighbor.isHelped;
    this.helper.neighborStateChanged(neighbor);
    if (wasAdjacent && !neighbor.isAdjacent) this.counters.adjacencyLosses++;
    if (wasAdjacent === neighbor.isAdjacent) this.localChange();
    else this.adjacencyChange();
  }

  installed(lsa: Lsa, old: Lsa | undefined, changed: boolean): void {
    this.aging.track(lsa);
    this.routing.lsaReplaced(lsa, old, changed);
    this.helper.lsaInstalled(lsa, changed);
    this.trafficEngineering?.installed(lsa);
    // What a designated router says of its link follows from the link-LSAs there.
    if (changed && lsa.database.scope === "link" && lsa.router !== this.routerId && this.isTopology(lsa))
      this.localChange();
    if (changed && this.isTopology(lsa)) this.avoidance.routesChanged();
    if (changed && this.version.isAvoidance(lsa)) this.avoidance.in(lsa.database.area)?.wake();
  }

  forgetDatabase(database: Database): void {
    this.externals.forget(database);
    for (const { type, id } of database.wanted.values()) database.wanted.delete({ type, id, router: this.routerId });
    for (const lsa of database.lsas.values()) {
      database.remove(lsa);
      this.routing.lsaReplaced(undefined, lsa, true);
    }
  }

  /** Leaves our LSAs and the kernel's routes as they are. */
  hold(): void {
    this.originator.held = true;
    this.routing.freeze();
  }

  /** Takes charge again, with new instances of the LSAs that describe us (RFC 3623 §2.3). */
  release(): void {
    const descriptions = this.databases().flatMap(({ lsas }) =>
      this.version.descriptionTypes.flatMap((type) => [...lsas.ofRouter(type, this.routerId)]),
    );
    this.originator.release();
    this.routing.held = false;
    this.describeOurselves();
    for (const lsa of descriptions) if (lsa.database.holds(lsa)) this.originator.outbid(lsa);
  }

  summary(): Summary {
    return summaryOf(this);
  }

  metrics(): Metric[] {
    return metricsOf(this);
  }

  resetsFor({ section }: Settings<OspfConfig>): string[] {
    return resetBy(this, section).flatMap((iface) =>
      iface.adjacentNeighbors().map(({ name }) => `the adjacency with ${name} on ${iface.name}`),
    );
  }

  reconfigure({ section }: Settings<OspfConfig>): void {
    this.config = section;
    layOut(this);
    this.followLinks();
    this.externals.configure();
    this.helper.reconfigured();
    this.avoidance.configure();
    this.capacity.recover();
  }

  announceRestart(_downFor: number, done: () => void): void {
    if (this.config.gracefulRestart.enabled) this.restart.announce(done);
    else this.stop(done);
  }

  stop(done: () => void): void {
    this.stopping = true;
    withdraw(this, done);
  }

  drain(drained: boolean): void {
    if (drained !== this.drained)
      this.host.log.info(
        { event: "drain", drained },
        drained ? "Draining transit traffic." : "Carrying transit traffic again.",
      );
    this.drained = drained;
    this.adjacencyChange();
  }

  private followLinks(): void {
    if (this.stopping) return;
    for (const iface of this.interfaces) iface.followLink();
    const advertised = this.interfaces.flatMap(({ config, attachment, virtual }) =>
      attachment && !virtual ? advertisedAddresses(this, config, attachment.link) : [],
    );
    this.ownNetworks = new Set(advertised.map(({ network }) => network));
    this.ownAddresses = new Set(
      [...this.host.links.all()].flatMap(({ addresses }) => addresses.map(({ address }) => address)),
    );
    this.adjacencyChange();
  }

  private describeOurselves(): void {
    if (this.originator.held) return;
    for (const area of this.areas.values()) {
      for (const [database, lsas] of this.version.describe(area))
        this.originator.wantOnly(database, this.version.descriptionTypes, lsas);
    }
    this.trafficEngineering?.advertise();
  }
}
