import { FAULTS } from "../../lib/codec/rsvp/errors.ts";
import { MESSAGE_TYPES } from "../../lib/codec/rsvp/message.ts";
import type { Command } from "../../lib/daemon/control/server.ts";
import type { Feed } from "../../lib/daemon/feed.ts";
import type { Host } from "../../lib/daemon/host.ts";
import { type Metric, Tally } from "../../lib/daemon/metric.ts";
import type { Instance, Settings, Summary, View } from "../../lib/daemon/protocol.ts";
import { counted } from "../../lib/daemon/text.ts";
import type { MplsHost } from "../../lib/fib/mpls.ts";
import { CryptoClock } from "../../lib/grace/crypto-clock.ts";
import { type Address, type Ipv4, isHostLocal, isLinkLocal, parseIpv4 } from "../../lib/net/address.ts";
import type { AlertSocket, AlertSocketOptions } from "../../lib/net/alert-socket.ts";
import { Publisher, type Snapshot, TE_INTERFACES, type TeAttributes } from "../../lib/te/feeds.ts";
import { seconds, Timer, waitUntil } from "../../lib/time/clock.ts";
import { Chores } from "./chores.ts";
import { groupMask, type RsvpConfig } from "./config.ts";
import { DROP_REASONS } from "./drops.ts";
import { sendPathErr } from "./errors.ts";
import { Forwarding, WITNESS } from "./forwarding.ts";
import type { Hop } from "./hop.ts";
import { commandsOf } from "./hosts/commands.ts";
import { Flows } from "./hosts/flows.ts";
import { Integrity } from "./integrity.ts";
import { Interface } from "./interface.ts";
import { Resvs } from "./merging.ts";
import { metricsOf } from "./metrics.ts";
import { Neighbors } from "./neighbors.ts";
import { abandonPath, reviewPath } from "./path.ts";
import { Policy } from "./policy/policy.ts";
import { RefreshPeriod } from "./refresh-period.ts";
import { ReplayGuard } from "./replay-guard.ts";
import { reporter } from "./reporter.ts";
import { Helping } from "./restart/helping.ts";
import { Restart } from "./restart/restart.ts";
import { Routing } from "./routing.ts";
import { previousHop, Sessions } from "./session.ts";
import { Tunnels } from "./tunnels.ts";
import { summaryOf, viewsOf } from "./views.ts";

export interface RsvpExtras extends MplsHost {
  openAlertSocket(options: AlertSocketOptions): AlertSocket;
}

const WITNESS_DELAY = 20;
const FAREWELL_TIME = seconds(2);
/** Lets an ingress take its traffic off an LSP before our label for it goes. */
const HANDOVER_TIME = 200;

const refreshPeriodOf = ({ refreshInterval }: RsvpConfig): number => Math.round(seconds(refreshInterval));

/** One RSVP router. It owns the parts, and carries events between them. */
export class Rsvp implements Instance<RsvpConfig> {
  config: RsvpConfig;
  interfaces: Interface[] = [];
  ownAddresses = new Set<Address>();
  /** How many times a lease has been renewed. */
  renewals = 0;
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
    policyRefusals: 0,
    admissionRefusals: 0,
  };
  readonly sessions = new Sessions();
  readonly policy = new Policy(this);
  readonly report: ReturnType<typeof reporter>;
  readonly chores: Chores;
  readonly refreshPeriod: RefreshPeriod;
  readonly integrity: Integrity;
  readonly flows: Flows;
  readonly commands: Readonly<Record<string, Command>>;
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
    this.report = reporter(host);
    this.chores = new Chores(host.clock);
    this.refreshPeriod = new RefreshPeriod(host.clock, refreshPeriodOf(this.config), () => {
      for (const hop of this.hops()) hop.scheduleRefresh();
      this.reviewState();
    });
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
    const { recalled, sameBoot } = this.restart.manager;
    const guard = new ReplayGuard(host.clock, () => this.config.integrity.window, recalled?.sequences);
    this.integrity = new Integrity(this, new CryptoClock(host.clock, recalled?.cryptoClock, sameBoot), guard);
    this.flows = new Flows(this);
    this.commands = commandsOf(this);
    this.epoch = ((recalled?.epoch ?? 0) + 1 + Math.floor(host.random() * 0xfffffe)) % 0x1000000;
    this.views = viewsOf(this);
    host.links.onChange(() => this.followLinks());
    this.reconfigure(settings);
    this.flows.memory.restore();
    this.restart.begin();
    if (this.forwarding.labels.entries.has(WITNESS))
      this.witnessKeptUntil = host.clock.now() + this.restart.recoveryTimer.remaining;
  }

  /** Nothing waits to be written, sent or acknowledged, but for neighbors that are away. */
  get isIdle(): boolean {
    return (
      this.forwarding.isSettled &&
      !this.chores.busy &&
      this.hops().every(({ outbox, isAway }) => outbox.size === 0 || isAway)
    );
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

  /** The way to the hop is gone, and with it all that we shared. */
  lose(hop: Hop, reason: string): void {
    const hasTunnels = hop.isPartner || [...hop.advertisements.values()].some(({ forHosts }) => !forHosts);
    if (hasTunnels) this.sessions.dropThrough(hop, reason);
    this.flows.dropThrough(hop);
  }

  /** An LSP or a host's session has come, gone or changed. */
  stateChanged(): void {
    this.witnessTimer.within(WITNESS_DELAY);
    this.restart.save();
  }

  updateWitness(): void {
    const needed = this.sessions.egresses.size + this.tunnels.bare.size + this.flows.sessions.size > 0;
    if (needed) this.witnessKeptUntil = 0;
    const left = this.witnessKeptUntil - this.host.clock.now();
    if (left > 0) this.witnessTimer.within(left);
    this.forwarding.keepWitness(this.config.mpls && !this.stopping && (needed || left > 0));
  }

  summary(): Summary {
    return summaryOf(this);
  }

  metrics(): Metric[] {
    return metricsOf(this);
  }

  resetsFor({ section }: Settings<RsvpConfig>): string[] {
    if (section.mpls !== this.config.mpls)
      throw new Error("rsvp.mpls cannot change while hitless runs. Put it back, or stop hitless and start it again.");
    const endpoints = new Map(section.tunnels.map(({ name, to }) => [name, to]));
    const tunnels = [...this.tunnels.byName.values()].filter(
      ({ name, config, active }) => active && endpoints.get(name) !== config.to,
    );
    const links = this.interfaces.flatMap(({ name, hops, admission, config }) => {
      const kept = section.interfaces.find((other) => other.name === name);
      const count = [...hops.values()].reduce((sum, { leases }) => sum + leases.size, 0);
      if (kept && count > 0 && groupMask(kept.groups) !== groupMask(config.groups))
        return [`the LSPs that the groups of ${name} no longer suit`];
      if (kept) return kept.bandwidth < admission.reserved ? [`the reservations that no longer fit on ${name}`] : [];
      return count > 0 ? [`${counted(count, "session")} on ${name}`] : [];
    });
    const hasState = this.sessions.paths.size + this.flows.sessions.size > 0;
    const isNewPolicy =
      section.policy.length > 0 && JSON.stringify(section.policy) !== JSON.stringify(this.config.policy);
    const refused = hasState && isNewPolicy ? ["whatever the new policy refuses"] : [];
    return [...tunnels.map(({ name }) => `the tunnel ${name}`), ...links, ...refused];
  }

  reconfigure({ section }: Settings<RsvpConfig>): void {
    this.config = section;
    this.policy.configure(section.policy);
    this.integrity.configure(section);
    this.layOutInterfaces();
    this.followLinks();
    this.tunnels.configure(section.tunnels);
    this.flows.configure(section);
    this.helping.reconfigured();
    for (const neighbor of this.neighbors.all()) neighbor.greetSoon();
    this.refreshPeriod.approach(refreshPeriodOf(section));
    this.reviewState();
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
    this.flows.stop();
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

  private reviewState(): void {
    this.chores.each(this.sessions.paths, (path) => {
      reviewPath(this, path);
      this.resvs.changed(path.session);
    });
    this.flows.review();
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
    const addresses = [...this.host.links.all()].flatMap((link) => link.addresses.map(({ address }) => address));
    // A link-local address of ours may be a neighbor's on another link.
    this.ownAddresses = new Set([
      this.routerId,
      ...addresses.filter((address) => !isHostLocal(address) && !isLinkLocal(address)),
    ]);
    for (const iface of this.interfaces) iface.followLink();
    this.tunnels.retryPathless();
    this.flows.routesChanged();
    this.teInterfaces.changed();
  }

  /** While the bookings are short, the IGPs keep what they had from the last process. */
  private teSnapshot(): Snapshot<[string, TeAttributes][]> | undefined {
    if (this.restart.restarting) return undefined;
    const { enabled, restartTime, recoveryTime } = this.config.gracefulRestart;
    const up = this.interfaces.filter((iface) => iface.serves(iface.address) && this.config.mpls && !this.stopping);
    return {
      state: up.map((iface) => [iface.name, iface.attributes()]),
      holdTime: enabled ? seconds(restartTime + recoveryTime) : 0,
    };
  }
}
