import { MESSAGE_TYPES } from "../../lib/codec/ldp/message.ts";
import { LdpError, Status } from "../../lib/codec/ldp/status.ts";
import type { Feed } from "../../lib/daemon/feed.ts";
import type { Host } from "../../lib/daemon/host.ts";
import { type Metric, Tally } from "../../lib/daemon/metric.ts";
import type { Instance, Settings, Summary, View } from "../../lib/daemon/protocol.ts";
import { LabelPool } from "../../lib/fib/label-pool.ts";
import { LABEL_ROUTES_FEED } from "../../lib/fib/label-routes.ts";
import { LABEL_RANGES, type Label, type MplsHost } from "../../lib/fib/mpls.ts";
import type { NextHops } from "../../lib/fib/next-hops.ts";
import { FibWriter } from "../../lib/fib/writer.ts";
import { type Ipv4, parseIpv4 } from "../../lib/net/address.ts";
import type { Prefix } from "../../lib/net/prefix.ts";
import type { Transport } from "../../lib/net/transport.ts";
import type { NonStopHost } from "../../lib/nonstop/host.ts";
import { SYNC_FEED } from "../../lib/policy/ldp-sync.ts";
import { Acceptor } from "./acceptor.ts";
import { Addresses } from "./addresses.ts";
import { Bindings } from "./bindings.ts";
import { Checkpoints } from "./checkpoint/checkpoints.ts";
import { CheckpointFile } from "./checkpoint/format.ts";
import { type LdpConfig, ldpDaemon } from "./config.ts";
import type { Discovery, HelloRefusal } from "./discovery.ts";
import type { Exchange } from "./exchange.ts";
import { Interface } from "./interface.ts";
import { metricsOf } from "./metrics.ts";
import { NonStop } from "./nonstop/nonstop.ts";
import { Peer } from "./peer.ts";
import { Helping } from "./restart/helping.ts";
import { Restart } from "./restart/restart.ts";
import { LabelRouteFeed } from "./route-feed.ts";
import { Routes } from "./routes.ts";
import { IgpSync } from "./sync.ts";
import { Targeted } from "./targeted.ts";
import { termsFor, transportAddressOf } from "./terms.ts";
import { summaryOf, viewsOf } from "./views.ts";

export interface LdpExtras extends MplsHost, NonStopHost {
  readonly transport: Transport;
}

/** After Shutdown, the time that neighbors get to stop using our labels. */
const DRAIN_TIME = 200;

/** One LSR. It owns the state, and passes events between its parts. */
export class Ldp implements Instance<LdpConfig> {
  config: LdpConfig;
  transportAddress: Ipv4;
  isLeaving = false;
  /** RFC 5036 §3.5.2. It comes from the clock, so that a new process counts as a change too. */
  configurationSequence = 0;
  readonly routerId: Ipv4;
  readonly interfaces = new Map<string, Interface>();
  readonly peers = new Map<Ipv4, Peer>();
  readonly counters = {
    sent: new Tally(MESSAGE_TYPES),
    received: new Tally(MESSAGE_TYPES),
    notificationsSent: new Tally(),
    notificationsReceived: new Tally(),
    drops: new Tally<HelloRefusal>(),
    sessionLosses: 0,
  };
  readonly acceptor: Acceptor;
  readonly labels: FibWriter<Label, NextHops>;
  readonly ingress: FibWriter<Prefix, NextHops>;
  readonly pool: LabelPool;
  readonly bindings: Bindings;
  readonly addresses: Addresses = new Addresses(this);
  readonly routes: Routes = new Routes(this);
  readonly sync: IgpSync = new IgpSync(this);
  readonly routeFeed: LabelRouteFeed = new LabelRouteFeed(this);
  readonly targeted: Targeted;
  readonly helper: Helping;
  readonly nonStop: NonStop;
  readonly restart: Restart;
  readonly checkpoints: Checkpoints;
  readonly commands: Readonly<Record<string, () => Promise<object>>>;
  readonly views: Readonly<Record<string, View>> = viewsOf(this);
  readonly feeds: Readonly<Record<string, Feed>> = {
    [SYNC_FEED]: this.sync.feed,
    [LABEL_ROUTES_FEED]: this.routeFeed.feed,
  };
  private byIndex = new Map<number, Interface>();

  constructor(
    readonly host: Host & LdpExtras,
    settings: Settings<LdpConfig>,
  ) {
    const config = this.effective(settings);
    this.config = config;
    this.routerId = parseIpv4(settings.routerId);
    this.transportAddress = transportAddressOf(config, this.routerId);
    this.acceptor = new Acceptor(this);
    this.labels = new FibWriter(
      host,
      host.mpls.openLabelTable({ protocol: config.kernel.protocol, range: LABEL_RANGES.ldp }),
    );
    this.ingress = new FibWriter(host, host.mpls.openIngressTable(ldpDaemon.routeOwner(config)));
    this.pool = new LabelPool(host, LABEL_RANGES.ldp);
    this.bindings = new Bindings(this);
    this.targeted = new Targeted(this);
    this.helper = new Helping(this);
    this.nonStop = new NonStop(this);
    this.restart = new Restart(this);
    this.checkpoints = new Checkpoints(this);
    this.commands = { checkpoint: () => this.checkpoint(`${settings.stateDir}/${CheckpointFile.committed}`) };
    host.links.onChange(() => this.linksChanged());
    this.reconfigure(settings);
    this.nonStop.resume();
  }

  exchanges(): Exchange[] {
    return [...this.peers.values()].flatMap(({ exchange }) => exchange ?? []);
  }

  interfaceAt(ifindex: number): Interface | undefined {
    return this.byIndex.get(ifindex);
  }

  peerAt(transportAddress: Ipv4): Peer | undefined {
    return [...this.peers.values()].find((peer) => peer.transportAddress === transportAddress);
  }

  /** The peer that a Hello is from. One that was restarting under this id or address, and is not this one, is gone. */
  peerFor(id: Ipv4, transportAddress: Ipv4): Peer {
    const known = this.peers.get(id);
    if (known?.transportAddress === transportAddress) return known;
    for (const old of [known, this.peerAt(transportAddress)]) {
      if (old) this.helper.manager.end(old, "replaced", "its id or its transport address has changed");
    }
    const peer = new Peer(this, id, transportAddress);
    this.peers.set(id, peer);
    return peer;
  }

  neighborsChanged(): void {
    if (this.isLeaving) return;
    const heard = [...this.peers.values()].filter(({ interfaces }) => interfaces.size > 0);
    const remembered = [...this.restart.awaited.values()].filter(({ interfaces }) => interfaces.length > 0);
    this.routes.setNeighbors([...heard, ...remembered].map(({ transportAddress }) => transportAddress));
    this.restart.save();
    this.nonStop.record();
    this.sync.update();
    this.bindings.wake();
  }

  /** Every FEC is up to date. */
  settle(): void {
    for (const exchange of this.exchanges()) exchange.settle();
    this.helper.settle();
    this.restart.settle();
    this.nonStop.settle();
    this.routeFeed.settle();
    this.sync.update();
  }

  summary(): Summary {
    return summaryOf(this);
  }

  metrics(): Metric[] {
    return metricsOf(this);
  }

  resetsFor(settings: Settings<LdpConfig>): string[] {
    const next = this.effective(settings);
    const stays = ({ kind, name }: Discovery, source: Ipv4): boolean =>
      kind === "link"
        ? next.interfaces.some((iface) => iface.name === name)
        : next.targeted.accept || next.targeted.addresses.map(parseIpv4).includes(source);
    const isReset = (peer: Peer): boolean =>
      peer.isResetBy(termsFor(next, this.routerId, peer.id)) ||
      ![...peer.adjacencies].some(({ discovery, source }) => stays(discovery, source));
    return [...this.peers.values()]
      .filter((peer) => peer.isOperational && isReset(peer))
      .map(({ name }) => `the LDP session with ${name}`);
  }

  reconfigure(settings: Settings<LdpConfig>): void {
    const config = this.effective(settings);
    this.config = config;
    this.transportAddress = transportAddressOf(config, this.routerId);
    this.configurationSequence = Math.max(this.configurationSequence + 1, Math.floor(this.host.clock.now() / 1000));
    this.pool.limitTo(config.maxLabels);
    for (const iface of this.interfaces.values()) {
      if (config.interfaces.some(({ name }) => name === iface.name)) continue;
      this.interfaces.delete(iface.name);
      iface.close(`${iface.name} is no longer configured`, Status.shutdown);
    }
    for (const own of config.interfaces) {
      const iface = this.interfaces.get(own.name) ?? new Interface(this, own);
      iface.config = own;
      this.interfaces.set(own.name, iface);
    }
    this.helper.reconfigure();
    for (const peer of this.peers.values()) peer.reconfigure();
    this.routes.reconfigure();
    this.linksChanged();
    for (const discovery of this.discoveries) discovery.hurry();
  }

  /**
   * A session stays open if its neighbor will wait. Otherwise RFC 3478 has no announcement: the session just ends,
   * without the Notification that would end the bindings too.
   */
  announceRestart(downFor: number, done: () => void): void {
    const lasting = this.nonStop.lasting(downFor);
    if (!this.config.gracefulRestart.enabled && lasting.length === 0) {
      this.stop(done);
      return;
    }
    this.labels.flush();
    this.ingress.flush();
    this.restart.close();
    this.restart.manager.plan();
    this.checkpoints.close();
    this.nonStop.entrust(lasting);
    this.leave();
    for (const { session } of this.peers.values()) session?.close({ detail: "we are restarting" });
    done();
  }

  stop(done: () => void): void {
    this.leave();
    this.sync.update();
    this.routeFeed.stop();
    for (const { session } of this.peers.values()) session?.refuse(new LdpError(Status.shutdown, "we are stopping"));
    this.ingress.withdrawAll();
    this.host.clock.after(DRAIN_TIME, () => {
      this.labels.withdrawAll();
      this.labels.flush();
      this.ingress.flush();
      this.restart.manager.retire();
      done();
    });
  }

  private checkpoint(file: string): Promise<object> {
    return new Promise((resolve, reject) =>
      this.checkpoints.start((outcome) => (outcome instanceof Error ? reject(outcome) : resolve({ ...outcome, file }))),
    );
  }

  private effective({ section }: Settings<LdpConfig>): LdpConfig {
    return { ...section, nonStop: section.nonStop && this.host.custody !== undefined };
  }

  private get discoveries(): Discovery[] {
    return [...this.interfaces.values(), this.targeted];
  }

  private leave(): void {
    this.isLeaving = true;
    for (const part of [this.checkpoints, this.helper, this.bindings, this.restart, this.routes, this.acceptor])
      part.close();
    for (const discovery of this.discoveries) discovery.mute();
  }

  private linksChanged(): void {
    if (this.isLeaving) return;
    for (const discovery of this.discoveries) discovery.update();
    this.byIndex = new Map(
      [...this.interfaces.values()].flatMap((iface) => (iface.link ? [[iface.link.index, iface]] : [])),
    );
    this.addresses.updateOwn();
    this.routes.linksChanged();
    for (const peer of this.peers.values()) peer.review();
    this.neighborsChanged();
  }
}
