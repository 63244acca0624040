import { type AreaAddress, type LevelNumber, type SystemId, tryParseNet } from "../../lib/codec/isis/ids.ts";
import { PDU_TYPES } from "../../lib/codec/isis/pdu.ts";
import { ConfigError } from "../../lib/daemon/config/document.ts";
import type { Feed } from "../../lib/daemon/feed.ts";
import type { Host } from "../../lib/daemon/host.ts";
import { type Metric, Tally } from "../../lib/daemon/metric.ts";
import type { Instance, Settings, Summary, View } from "../../lib/daemon/protocol.ts";
import type { NextHops } from "../../lib/fib/next-hops.ts";
import type { RouteOwner } from "../../lib/fib/table.ts";
import { FibWriter } from "../../lib/fib/writer.ts";
import { Account } from "../../lib/grace/avoidance/account.ts";
import { type Ipv4, parseIpv4 } from "../../lib/net/address.ts";
import type { LlcSocket, LlcSocketOptions } from "../../lib/net/llc-socket.ts";
import type { Prefix } from "../../lib/net/prefix.ts";
import { LdpSync } from "../../lib/policy/ldp-sync.ts";
import { Redistribution } from "../../lib/policy/redistribution.ts";
import type { Adjacency } from "./adjacency.ts";
import type { Channel } from "./channel.ts";
import { Circuit } from "./circuit.ts";
import { type IsisConfig, isisDaemon, levelsOf } from "./config.ts";
import { DROP_REASONS } from "./drops.ts";
import { Level } from "./level.ts";
import { metricsOf } from "./metrics.ts";
import { avoidsLoops } from "./restart/avoidance.ts";
import { Helping } from "./restart/helping.ts";
import { Restart } from "./restart/restart.ts";
import { Routing } from "./routing/routing.ts";
import { withdraw } from "./shutdown.ts";
import { TrafficEngineering } from "./traffic-engineering.ts";
import { summaryOf, viewsOf } from "./views.ts";

export interface IsisExtras {
  readonly hostname: string;
  openLlcSocket(options: LlcSocketOptions): LlcSocket;
}

const netOf = (config: IsisConfig): { area: AreaAddress; system: SystemId } =>
  tryParseNet(config.net) as ReturnType<typeof netOf>;

/** One intermediate system. It owns the parts, and carries events between them. */
export class Isis implements Instance<IsisConfig> {
  config: IsisConfig;
  area: AreaAddress;
  circuits: Circuit[] = [];
  drained: boolean;
  /** While set, our LSPs and the kernel's routes stay as they are. */
  held: boolean;
  readonly systemId: SystemId;
  readonly routerId: Ipv4;
  readonly routeOwner: RouteOwner;
  readonly levels = new Map<LevelNumber, Level>();
  readonly counters = {
    drops: new Tally(DROP_REASONS),
    sent: new Tally(PDU_TYPES),
    received: new Tally(PDU_TYPES),
    retransmissions: 0,
    adjacencyLosses: 0,
  };
  readonly fib: FibWriter<Prefix, NextHops>;
  readonly restart: Restart;
  readonly helper: Helping;
  readonly avoidance: Account;
  readonly routing: Routing;
  readonly ldpSync: LdpSync;
  readonly redistribution: Redistribution<IsisConfig["redistribute"][number]>;
  readonly trafficEngineering: TrafficEngineering;
  readonly feeds: Readonly<Record<string, Feed>>;
  readonly views: Readonly<Record<string, View>>;
  private stopping = false;

  constructor(
    readonly host: Host & IsisExtras,
    settings: Settings<IsisConfig>,
  ) {
    this.config = settings.section;
    ({ area: this.area, system: this.systemId } = netOf(this.config));
    this.routerId = parseIpv4(settings.routerId);
    this.routeOwner = isisDaemon.routeOwner(this.config);
    this.fib = new FibWriter(host, host.openRouteTable(this.routeOwner));
    this.restart = new Restart(this);
    this.held = this.restart.restarting;
    this.drained = this.restart.manager.recalled?.drained ?? false;
    this.helper = new Helping(this);
    this.avoidance = new Account(host.log);
    this.routing = new Routing(this);
    this.ldpSync = new LdpSync(host, "isis", () => this.adjacencyChange());
    this.redistribution = new Redistribution(host, this.routeOwner, () => this.regenerate());
    this.trafficEngineering = new TrafficEngineering(this);
    this.feeds = this.trafficEngineering.feeds;
    this.views = viewsOf(this);
    host.links.onChange(() => this.followLinks());
    this.layOutLevels();
    this.restart.begin();
    this.reconfigure(settings);
  }

  channels(): Channel[] {
    return this.circuits.flatMap(({ channels }) => channels);
  }

  adjacencies(): Adjacency[] {
    return this.channels().flatMap(({ adjacencies }) => [...adjacencies.values()]);
  }

  /** Whether the id of a node or an LSP is this system's. */
  owns(id: string): boolean {
    return id.startsWith(this.systemId);
  }

  /** Something has changed that our own LSPs may reflect. */
  regenerate(): void {
    for (const { originator } of this.levels.values()) originator.schedule();
  }

  /** As `regenerate`, and a next hop or the restart record may have changed too. */
  adjacencyChange(): void {
    this.regenerate();
    this.routing.recalculate();
    this.restart.manager.save();
    this.restart.checkSoon();
  }

  summary(): Summary {
    return summaryOf(this);
  }

  metrics(): Metric[] {
    return metricsOf(this);
  }

  resetsFor({ section }: Settings<IsisConfig>): string[] {
    const { area, system } = netOf(section);
    if (system !== this.systemId)
      throw new ConfigError(
        "The system id in isis.net cannot change while hitless runs. Put it back, or stop hitless and start it again.",
      );
    return this.adjacencies()
      .filter(
        ({ isUp, levels, circuit }) =>
          isUp && (!circuit.survives(section) || (area !== this.area && levels.includes(1))),
      )
      .map(({ name, circuit }) => `the adjacency with ${name} on ${circuit.name}`);
  }

  reconfigure({ section }: Settings<IsisConfig>): void {
    const kept = new Map(
      this.circuits.filter((circuit) => circuit.survives(section)).map((circuit) => [circuit.name, circuit]),
    );
    for (const circuit of this.circuits) if (!kept.has(circuit.name)) circuit.leave("its configuration has changed");
    this.config = section;
    this.area = netOf(section).area;
    this.layOutLevels();
    this.circuits = section.interfaces.map((config) =>
      Object.assign(kept.get(config.name) ?? new Circuit(this, config), { config }),
    );
    this.redistribution.configure(section.redistribute, section.defaultRoute.originate === "if-present");
    this.helper.reconfigured();
    for (const { participant } of this.levels.values()) participant.configure(avoidsLoops(this));
    this.followLinks();
    for (const circuit of kept.values()) circuit.refresh();
  }

  announceRestart(downFor: number, done: () => void): void {
    if (this.config.gracefulRestart.enabled) this.restart.announce(downFor, done);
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
        `The overload bit is ${drained ? "set: transit traffic will go elsewhere" : "no longer set by a drain"}.`,
      );
    this.drained = drained;
    this.regenerate();
    this.restart.manager.save();
  }

  private layOutLevels(): void {
    const wanted = levelsOf(this.config.level);
    for (const number of [1, 2] as const) {
      const level = this.levels.get(number);
      if (wanted.includes(number)) {
        this.levels.set(number, level ?? new Level(this, number));
      } else {
        level?.close();
        this.levels.delete(number);
      }
    }
  }

  private followLinks(): void {
    if (this.stopping) return;
    for (const circuit of this.circuits) circuit.followLink();
    this.adjacencyChange();
  }
}
