import { FAULTS } from "../../lib/codec/rsvp/errors.ts";
import { MESSAGE_TYPES } from "../../lib/codec/rsvp/message.ts";
import type { Feed } from "../../lib/daemon/feed.ts";
import type { Host } from "../../lib/daemon/host.ts";
import { type Metric, Tally } from "../../lib/daemon/metric.ts";
import type { Instance, Settings, Summary, View } from "../../lib/daemon/protocol.ts";
import { counted } from "../../lib/daemon/text.ts";
import type { MplsHost } from "../../lib/fib/mpls.ts";
import { type Ipv4, parseIpv4 } from "../../lib/net/address.ts";
import type { AlertSocket, AlertSocketOptions } from "../../lib/net/alert-socket.ts";
import { routableAddresses } from "../../lib/net/link.ts";
import { Publisher, type Snapshot, TE_INTERFACES, type TeAttributes } from "../../lib/te/feeds.ts";
import { seconds, Timer, waitUntil } from "../../lib/time/clock.ts";
import type { RsvpConfig } from "./config.ts";
import { DROP_REASONS } from "./drops.ts";
import { sendPathErr } from "./errors.ts";
import { Forwarding, WITNESS } from "./forwarding.ts";
import type { Hop } from "./hop.ts";
import { Interface } from "./interface.ts";
import { Resvs } from "./merging.ts";
import { metricsOf } from "./metrics.ts";
import { Neighbors } from "./neighbors.ts";
import { abandonPath, advertisePath } from "./path.ts";
import { Helping } from "./restart/helping.ts";
import { Restart } from "./restart/restart.ts";
import { Routing } from "./routing.ts";
import { previousHop, roleOf, Sessions } from "./session.ts";
import { Tunnels } from "./tunnels.ts";
import { summaryOf, viewsOf } from "./views.ts";

export interface RsvpExtras extends MplsHost {
  openAlertSocket(options: AlertSocketOptions): AlertSocket;
}

const WITNESS_DELAY = 20;
const FAREWELL_TIME = seconds(2);
/** Lets an ingress take its traffic off an LSP before our label for it goes. */
const HANDOVER_TIME = 200;

/** One RSVP router. It owns the parts, and carries events between them. */
export class Rsvp implements Instance<RsvpConfig> {
  config: RsvpConfig;
  interfaces: Interface[] = [];
  ownAddresses = new Set<Ipv4>();
  stopping = false;
  /** Our Node-ID too. */
  readonly routerId: Ipv4;
  /** Differs from the last process's (RFC 2961 §4.2). */
  readonly epoch: number;
  readonly counters = {
    drops: new Tally(DROP_REASONS),
    sent: new Tally(MESSAGE_TYPES),
    received: new Tally(MESSAGE_TYPES),
    retransmissions: 0,
    adjacencyLosses: 0,
    timeouts: 0,
    preemptions: 0,
    tunnelFailures: 0,
  };
  readonly sessions = new Sessions();
  readonly forwarding: Forwarding;
  readonly resvs: Resvs;
  readonly neighbors: Neighbors;
  readonly tunnels: Tunnels;
  readonly routing: Routing;
  readonly restart: Restart;
  readonly helping: Helping;
  readonly teInterfaces: Publisher<[string, TeAttributes][]>;
  readonly feeds: Readonly<Record<string, Feed>>;
  readonly views: Readonly<Record<string, View>>;
  private readonly witnessTimer: Timer;
  /** An inherited witness stays for the Recovery Time, since the Paths that it stands for may come that late. */
  private witnessKeptUntil = 0;
  private lastMessageId = 0;

  constructor(
    readonly host: Host & RsvpExtras,
    settings: Settings<RsvpConfig>,
  ) {
    this.config = settings.section;
    this.routerId = parseIpv4(settings.routerId);
    this.witnessTimer = new Timer(host.clock, () => this.restart.restarting || this.updateWitness());
    this.teInterfaces = new Publisher(host.clock, () => this.teSnapshot());
    this.feeds = { [TE_INTERFACES.name]: this.teInterfaces.feed };
    this.forwarding = new Forwarding(this);
    this.resvs = new Resvs(this);
    this.neighbors = new Neighbors(this);
    this.tunnels = new Tunnels(this);
    this.routing = new Routing(this);
    this.helping = new Helping(this);
    this.restart = new Restart(this);
    this.epoch = ((this.restart.manager.recalled?.epoch ?? 0) + 1 + Math.floor(host.random() * 0xfffffe)) % 0x1000000;
    this.views = viewsOf(this);
    host.links.onChange(() => this.followLinks());
    this.reconfigure(settings);
    this.restart.begin();
    if (this.forwarding.labels.entries.has(WITNESS))
      this.witnessKeptUntil = host.clock.now() + this.restart.recoveryTimer.remaining;
  }

  /** Nothing waits to be written, sent or acknowledged, but for neighbors that are away. */
  get isIdle(): boolean {
    return this.forwarding.isSettled && this.hops().every(({ outbox, isAway }) => outbox.size === 0 || isAway);
  }

  hops(): Hop[] {
    return this.interfaces.flatMap(({ hops }) => [...hops.values()]);
  }

  /** Of those that are up, as is the next. */
  interfaceAt(index: number): Interface | undefined {
    return this.interfaces.find(({ link }) => link?.index === index);
  }

  interfaceNamed(name: string): Interface | undefined {
    return this.interfaces.find(({ link }) => link?.name === name);
  }

  nextMessageId(): number {
    this.lastMessageId = (this.lastMessageId % 0xffffffff) + 1;
    return this.lastMessageId;
  }

  /** An LSP has come, gone or changed. */
  stateChanged(): void {
    this.witnessTimer.within(WITNESS_DELAY);
    this.restart.save();
  }

  updateWitness(): void {
    const hasEgress = [...this.sessions.paths].some((path) => roleOf(path) === "egress");
    const hasBareIngress = [...this.tunnels.byName.values()].some(
      ({ active, prefixes }) => active && prefixes.length === 0,
    );
    if (hasEgress || hasBareIngress) this.witnessKeptUntil = 0;
    const left = this.witnessKeptUntil - this.host.clock.now();
    if (left > 0) this.witnessTimer.within(left);
    this.forwarding.keepWitness(!this.stopping && (hasEgress || hasBareIngress || left > 0));
  }

  summary(): Summary {
    return summaryOf(this);
  }

  metrics(): Metric[] {
    return metricsOf(this);
  }

  resetsFor({ section }: Settings<RsvpConfig>): string[] {
    const endpoints = new Map(section.tunnels.map(({ name, to }) => [name, to]));
    const tunnels = [...this.tunnels.byName.values()].filter(
      ({ name, config, active }) => active && endpoints.get(name) !== config.to,
    );
    const links = this.interfaces.flatMap(({ name, hops, admission }) => {
      const kept = section.interfaces.find((config) => config.name === name);
      const count = [...hops.values()].reduce((sum, { leases }) => sum + leases.size, 0);
      if (kept) return kept.bandwidth < admission.reserved ? [`the LSPs that no longer fit on ${name}`] : [];
      return count > 0 ? [`${counted(count, "LSP")} on ${name}`] : [];
    });
    return [...tunnels.map(({ name }) => `the tunnel ${name}`), ...links];
  }

  reconfigure({ section }: Settings<RsvpConfig>): void {
    const before = this.config;
    this.config = section;
    this.layOutInterfaces();
    this.followLinks();
    this.tunnels.configure(section.tunnels);
    this.helping.reconfigured();
    for (const neighbor of this.neighbors.all()) neighbor.greetSoon();
    if (before.refreshInterval === section.refreshInterval) return;
    for (const hop of this.hops()) hop.scheduleRefresh();
    for (const path of this.sessions.paths) {
      advertisePath(this, path);
      this.resvs.changed(path.session);
    }
  }

  announceRestart(downFor: number, done: () => void): void {
    if (this.config.gracefulRestart.enabled) this.restart.announce(downFor, done);
    else this.stop(done);
  }

  stop(done: () => void): void {
    const { host, forwarding, sessions } = this;
    this.stopping = true;
    this.restart.retire();
    this.teInterfaces.publish();
    this.tunnels.configure([]);
    forwarding.routes.withdrawAll();
    for (const path of sessions.paths) {
      const previous = previousHop(path);
      if (previous) sendPathErr(previous, path.spec, FAULTS.noRoute);
    }
    host.clock.after(sessions.paths.size > 0 ? HANDOVER_TIME : 0, () => {
      for (const path of sessions.paths) abandonPath(this, path, FAULTS.noRoute);
      forwarding.labels.withdrawAll();
      waitUntil(host.clock, () => this.isIdle, FAREWELL_TIME, done);
    });
  }

  private layOutInterfaces(): void {
    const configs = this.config.interfaces;
    const known = this.interfaces;
    for (const iface of known) if (!configs.some(({ name }) => name === iface.name)) iface.leave();
    this.interfaces = configs.map(
      (config) => known.find(({ name }) => name === config.name) ?? new Interface(this, config),
    );
    for (const [index, iface] of this.interfaces.entries()) iface.configure(configs[index] ?? iface.config);
  }

  private followLinks(): void {
    const addresses = [...this.host.links.all()].flatMap((link) => routableAddresses(link, 4));
    this.ownAddresses = new Set([this.routerId, ...addresses.map(({ address }) => address as Ipv4)]);
    for (const iface of this.interfaces) iface.followLink();
    this.tunnels.retryPathless();
    this.teInterfaces.changed();
  }

  /** While the bookings are short, the IGPs keep what they had from the last process. */
  private teSnapshot(): Snapshot<[string, TeAttributes][]> | undefined {
    if (this.restart.restarting) return undefined;
    const { enabled, restartTime, recoveryTime } = this.config.gracefulRestart;
    const up = this.interfaces.filter(({ link }) => link && !this.stopping);
    return {
      state: up.map((iface) => [iface.name, iface.attributes()]),
      holdTime: enabled ? seconds(restartTime + recoveryTime) : 0,
    };
  }
}
