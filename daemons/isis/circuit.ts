import { isDeepStrictEqual } from "node:util";
import type { LevelNumber } from "../../lib/codec/isis/ids.ts";
import { MAX_LINK_METRIC } from "../../lib/codec/isis/lsp-content.ts";
import type { Pdu } from "../../lib/codec/isis/pdu.ts";
import { Drops } from "../../lib/daemon/drops.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import { type Family, type Ipv4, type Ipv6, isLinkLocal } from "../../lib/net/address.ts";
import { type Link, routableAddresses } from "../../lib/net/link.ts";
import { formatMac, LLC_LENGTH, type LlcSocket, type Mac } from "../../lib/net/llc-socket.ts";
import type { Prefix } from "../../lib/net/prefix.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Channel } from "./channel.ts";
import { type CircuitConfig, type IsisConfig, levelsOf } from "./config.ts";
import type { DropReason, Refusal } from "./drops.ts";
import type { Isis } from "./instance.ts";
import { freePseudonode, Lan } from "./lan.ts";
import { PointToPoint } from "./point-to-point.ts";
import { receive } from "./receive.ts";

const ALL_ISS: Mac = "09002b000005";
const ALL_ISS_OF_LEVEL = { 1: "0180c2000014", 2: "0180c2000015" } as const;
const REOPEN_DELAY = seconds(5);
/** Enough for a neighbor to find one on its own subnet, and few enough to leave room in a Hello. */
const MOST_HELLO_ADDRESSES = { 4: 16, 6: 2 } as const;

/** One configured interface, and what runs on it while its link is up. */
export class Circuit {
  /** Set while the link is up and usable. */
  link: Link | undefined;
  whyDown: string | undefined;
  channels: Channel[] = [];
  /** The number of the LAN's pseudonode, should we be its designated router. */
  pseudonode = 0;
  readonly name: string;
  readonly levels: readonly LevelNumber[];
  readonly drops: Drops<DropReason>;
  private socket: LlcSocket | undefined;
  private readonly reopenTimer: Timer;

  constructor(
    readonly isis: Isis,
    public config: CircuitConfig,
  ) {
    this.name = config.name;
    this.levels = levelsOf(config.level ?? isis.config.level);
    this.drops = new Drops(isis.host, config.name, isis.counters.drops);
    this.reopenTimer = new Timer(isis.host.clock, () => this.followLink());
  }

  /** Of the link. Until LDP is ready on it, it is a last resort (RFC 5443 §2). */
  get metric(): number {
    return Math.max(this.config.metric, this.isis.ldpSync.isWaiting(this.name) ? MAX_LINK_METRIC - 1 : 0);
  }

  get isBroadcast(): boolean {
    return this.config.type === "broadcast";
  }

  /** The longest PDU that the link carries. */
  get room(): number {
    return Math.min(this.link?.mtu ?? 0, 0xffff) - LLC_LENGTH;
  }

  get families(): Family[] {
    return this.config.ipv6 && this.link?.addresses.some(({ address }) => typeof address === "string") ? [4, 6] : [4];
  }

  /** Without an address of its own, the link borrows the router id. */
  get ipv4Addresses(): Ipv4[] {
    const own = this.link ? routableAddresses(this.link, 4).map(({ address }) => address as Ipv4) : [];
    return own.length > 0 ? own.slice(0, MOST_HELLO_ADDRESSES[4]) : [this.isis.routerId];
  }

  /** Hellos carry only link-local addresses (RFC 5308 §3). */
  get ipv6Addresses(): Ipv6[] {
    const own = this.config.ipv6 ? (this.link?.addresses ?? []) : [];
    return own
      .map(({ address }) => address as Ipv6)
      .filter(isLinkLocal)
      .slice(0, MOST_HELLO_ADDRESSES[6]);
  }

  networks(): Prefix[] {
    const { link } = this;
    return link ? this.families.flatMap((family) => routableAddresses(link, family).map(({ network }) => network)) : [];
  }

  channelAt(level: LevelNumber): Channel | undefined {
    return this.channels.find(({ levels }) => levels.includes(level));
  }

  /** Whether its adjacencies can stay up under that configuration. */
  survives(next: IsisConfig): boolean {
    const config = next.interfaces.find(({ name }) => name === this.name);
    return (
      config?.type === this.config.type &&
      config.passive === this.config.passive &&
      levelsOf(config.level ?? next.level) === this.levels
    );
  }

  followLink(): void {
    const [before, link] = [this.link, this.isis.host.links.named(this.name)];
    const obstacle = this.obstacleOn(link);
    if (!link || obstacle) {
      this.close(obstacle ?? "it does not exist");
    } else if (link.index !== before?.index || link.mac !== before.mac) {
      this.close("its link has been replaced");
      this.open(link);
    } else {
      this.link = link;
      if (!isDeepStrictEqual(link, before)) this.refresh();
    }
  }

  /** Tells the neighbors of a change in the link or its settings. */
  refresh(): void {
    for (const channel of this.channels) {
      channel.elect();
      channel.sendHello();
    }
  }

  /** Closes, and tells the neighbors, who would otherwise wait out the holding time. */
  leave(reason: string): void {
    for (const channel of this.channels) channel.sayGoodbye(reason);
    this.close(reason);
  }

  private close(reason: string): void {
    for (const channel of this.channels.splice(0)) channel.close(reason);
    this.reopenTimer.stop();
    this.socket?.close();
    this.socket = undefined;
    this.link = undefined;
    this.pseudonode = 0;
    this.whyDown = reason;
  }

  send(type: Pdu["type"], level: LevelNumber, bytes: Buffer): void {
    this.isis.counters.sent.add(type);
    this.socket?.send(this.isBroadcast ? ALL_ISS_OF_LEVEL[level] : ALL_ISS, bytes);
  }

  refuse(source: Mac, refusal: Refusal): void {
    this.drops.report(formatMac(source), refusal);
  }

  private isPassiveOn(link: Link): boolean {
    return this.config.passive || link.kind === "loopback";
  }

  private obstacleOn(link: Link | undefined): string | undefined {
    const { lspSize } = this.isis.config;
    if (!link) return undefined;
    if (!link.up) return "its link is down";
    if (this.isPassiveOn(link)) return undefined;
    if (!link.mac) return "it is not Ethernet, so it can only be passive";
    if (link.mtu - LLC_LENGTH < lspSize)
      return `its MTU of ${link.mtu} cannot carry LSPs of ${lspSize} bytes; raise it, or lower lsp-size`;
    if (this.isBroadcast && !this.pseudonode && !freePseudonode(this))
      return "255 broadcast interfaces are the limit; make some point-to-point";
    return undefined;
  }

  private open(link: Link): void {
    const { host, restart } = this.isis;
    try {
      const groups = [ALL_ISS, ...Object.values(ALL_ISS_OF_LEVEL)];
      if (!this.isPassiveOn(link))
        this.socket = host.openLlcSocket({ link, groups, receive: (source, bytes) => receive(this, source, bytes) });
    } catch (error) {
      this.whyDown = messageOf(error);
      this.reopenTimer.start(REOPEN_DELAY);
      host.log.warnSeldom(`open ${this.name}`, { interface: this.name }, `${this.whyDown}. It will be tried again.`);
      return;
    }
    this.link = link;
    this.whyDown = undefined;
    if (this.socket) {
      if (this.isBroadcast) this.pseudonode = freePseudonode(this);
      this.channels = this.isBroadcast
        ? this.levels.map((level) => new Lan(this, level))
        : [new PointToPoint(this, this.levels)];
    }
    for (const channel of this.channels) {
      restart.channelOpened(channel);
      channel.sendHello();
    }
    this.isis.adjacencyChange();
  }
}
