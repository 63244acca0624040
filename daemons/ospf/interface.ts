import type { Packet } from "../../lib/codec/ospf/packet.ts";
import { Drops } from "../../lib/daemon/drops.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import { type Address, formatAddress } from "../../lib/net/address.ts";
import type { IpSocket } from "../../lib/net/ip-socket.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Area } from "./area.ts";
import { type Attachment, attachmentFor, sameAttachment } from "./attachment.ts";
import type { InterfaceConfig } from "./config.ts";
import { IP_PROTOCOL, MAX_LINK_METRIC } from "./constants.ts";
import { Database } from "./database.ts";
import type { DropReason, Problem } from "./drops.ts";
import { elect } from "./election.ts";
import { HelloSender } from "./hello.ts";
import type { Ospf } from "./instance.ts";
import { Neighbor } from "./neighbor.ts";
import { Outbox } from "./outbox.ts";
import { receivePacket } from "./receive.ts";
import type { InterfaceMemory } from "./restart/memory.ts";
import type { VirtualLink } from "./virtual-link.ts";

/** RFC 2328 §9.1, and two of ours: `passive`, and `announcing` while only a grace-LSA may be sent. */
export type InterfaceState =
  "down" | "loopback" | "passive" | "announcing" | "waiting" | "point-to-point" | "dr-other" | "backup" | "dr";

const VIRTUAL_LINK_TTL = 64;
/** What any path can carry. */
const SMALLEST_MTU = 576;
const SOCKET_RETRY = seconds(5);

/** RFC 2328 §9. */
export class Interface {
  state: InterfaceState = "down";
  /** Present unless the interface is down. */
  attachment: Attachment | undefined;
  whyDown: string | undefined;
  designated = 0;
  backup = 0;
  readonly ospf: Ospf;
  readonly neighbors = new Map<number, Neighbor>();
  readonly database: Database;
  readonly drops: Drops<DropReason>;
  readonly hellos: HelloSender;
  readonly outbox: Outbox;
  private socket: IpSocket | undefined;
  private readonly waitTimer: Timer;
  private readonly retryTimer: Timer;

  constructor(
    readonly area: Area,
    public config: InterfaceConfig,
    readonly virtual?: VirtualLink,
  ) {
    this.ospf = area.ospf;
    const { host } = this.ospf;
    this.database = new Database("link", area, () => [this]);
    this.drops = new Drops(host, config.name, this.ospf.counters.drops);
    this.hellos = new HelloSender(this);
    this.outbox = new Outbox(this);
    this.waitTimer = new Timer(host.clock, () => this.runElection());
    this.retryTimer = new Timer(host.clock, () => this.followLink());
  }

  get name(): string {
    return this.config.name;
  }

  get electsRouters(): boolean {
    return this.attachment?.type === "broadcast" || this.attachment?.type === "nbma";
  }

  get hasOneNeighbor(): boolean {
    return this.attachment?.type === "point-to-point" || this.attachment?.type === "virtual";
  }

  get isDesignatedOrBackup(): boolean {
    return this.state === "dr" || this.state === "backup";
  }

  /** How Hellos on this link name us. */
  get designation(): number {
    return this.ospf.version.designation(this.ospf.routerId, this.attachment?.address ?? 0);
  }

  /** The cost of a link to a router or a transit network. A stub router keeps the cost of its stubs (RFC 6987 §2). */
  get transitCost(): number {
    const isAvoided = this.ospf.isStubRouter || this.ospf.ldpSync?.isWaiting(this.name);
    return isAvoided ? MAX_LINK_METRIC : (this.virtual?.path?.cost ?? this.config.cost);
  }

  /** How much of a packet is left for its body. */
  get room(): number {
    const { version } = this.ospf;
    const mtu = this.virtual ? SMALLEST_MTU : Math.min(Math.max(this.attachment?.link.mtu ?? 0, SMALLEST_MTU), 0xffff);
    return mtu - version.ipHeaderLength - version.codec.headerLength - version.authentication.overhead(this);
  }

  /** RFC 2328 §8.2: by router id where there is one neighbor, and else as the Hello protocol names it. */
  neighborKey(routerId: number, source: Address): number {
    return this.hasOneNeighbor ? routerId : this.ospf.version.designation(routerId, source);
  }

  addNeighbor(routerId: number, address: Address): Neighbor {
    const neighbor = new Neighbor(this, routerId, address);
    this.neighbors.set(this.neighborKey(routerId, address), neighbor);
    return neighbor;
  }

  /** The neighbors that our LSAs list, in an order that a restart does not change. */
  adjacentNeighbors(): Neighbor[] {
    return [...this.neighbors.values()].filter((neighbor) => neighbor.isAdjacent).sort((a, b) => a.id - b.id);
  }

  /** Whether our LSAs show the link as a transit network (RFC 2328 §12.4.1.2). */
  get isTransitNetwork(): boolean {
    if (this.state === "dr") return this.adjacentNeighbors().length > 0;
    return this.electsRouters && this.neighbors.get(this.designated)?.isAdjacent === true;
  }

  /** Where an LSA of this type belongs, if it may be on this interface at all (RFC 2328 §13, RFC 5250 §3.1). */
  databaseFor(type: number): Database | undefined {
    const { version, external } = this.ospf;
    const scope = version.scopeOf(type);
    if (scope === "as") return this.carriesExternals ? external : undefined;
    if (type === version.types.nssa && this.area.config.type !== "nssa") return undefined;
    return scope && (scope === "link" ? this.database : this.area.database);
  }

  get carriesExternals(): boolean {
    return this.area.config.type === "normal" && !this.virtual;
  }

  /** Raises InterfaceUp or InterfaceDown to match the link. */
  followLink(): void {
    const next = this.virtual ? this.virtual.attachment() : attachmentFor(this.ospf, this.config);
    if (typeof next === "string") {
      this.down(next);
    } else if (this.attachment && (this.virtual || sameAttachment(this.attachment, next))) {
      this.attachment = next;
    } else {
      if (this.attachment) this.down("its address or type has changed");
      this.up(next);
    }
  }

  down(why: string): void {
    if (this.whyDown !== why)
      this.ospf.host.log.info({ event: "interface", interface: this.name }, `${this.name} is down: ${why}.`);
    this.whyDown = why;
    this.retryTimer.stop();
    if (!this.attachment) return;
    this.setState("down");
    for (const neighbor of this.neighbors.values()) neighbor.kill(why);
    this.ospf.restart.interfaceDown(this);
    this.waitTimer.stop();
    this.hellos.stop();
    this.outbox.clear();
    this.socket?.close();
    this.socket = undefined;
    this.attachment = undefined;
    this.designated = 0;
    this.backup = 0;
    for (const lsa of this.database.lsas.values()) this.database.remove(lsa);
  }

  /** Begins the Hello protocol. With what we recall, it carries on as if it had never stopped. */
  greet(recalled?: InterfaceMemory): void {
    const { config } = this;
    if (this.electsRouters && recalled?.elected) {
      this.takeRole(recalled.designated, recalled.backup);
    } else if (this.electsRouters && config.priority > 0) {
      this.setState("waiting");
      this.waitTimer.start(seconds(config.deadInterval));
    } else {
      this.setState(this.electsRouters ? "dr-other" : "point-to-point");
    }
    const neighbors = (recalled?.neighbors ?? []).map((memory) =>
      this.addNeighbor(memory.id, memory.address).resume(memory),
    );
    this.hellos.start();
    for (const neighbor of neighbors) neighbor.reconsiderAdjacency();
  }

  /** The event NeighborChange. */
  neighborChange(): void {
    if (this.state === "dr-other" || this.isDesignatedOrBackup) this.runElection();
  }

  /** The events WaitTimer and BackupSeen, and RFC 2328 §9.4 from step 5. */
  runElection(): void {
    const { designated, backup } = elect(this);
    const changed = this.state === "waiting" || designated !== this.designated || backup !== this.backup;
    this.waitTimer.stop();
    this.takeRole(designated, backup);
    if (!changed) return;
    if (this.isDesignatedOrBackup) this.hellos.callEveryone(); // step 6
    this.hellos.sendNow();
    for (const neighbor of this.neighbors.values()) neighbor.reconsiderAdjacency();
    this.ospf.localChange();
  }

  /** Where updates and delayed acknowledgments go (RFC 2328 §13.3, §13.5). */
  floodDestinations(): Address[] {
    const { allSpfRouters, allDRouters } = this.ospf.version;
    const type = this.attachment?.type;
    if (type === "point-to-point") return [allSpfRouters];
    if (type === "broadcast") return [this.isDesignatedOrBackup ? allSpfRouters : allDRouters];
    return [...this.neighbors.values()].filter((neighbor) => neighbor.floods).map(({ address }) => address);
  }

  refuse(source: Address, problem: Problem): void {
    this.drops.report(formatAddress(source), problem);
  }

  send(destination: Address, packet: Packet): void {
    const { version, routerId, counters } = this.ospf;
    const socket = this.virtual ? this.virtual.path?.via.socket : this.socket;
    const bytes = version.codec.encode({ routerId, areaId: this.area.id, instanceId: this.config.instanceId }, packet);
    socket?.send(
      destination,
      version.authentication.seal(this, bytes, destination),
      this.virtual ? VIRTUAL_LINK_TTL : 1,
    );
    counters.sent.add(packet.type);
  }

  private up(attachment: Attachment): void {
    const { host, version } = this.ospf;
    if (!attachment.passive && !this.virtual) {
      try {
        const { link, address: source } = attachment;
        this.socket = host.openIpSocket({
          link,
          source,
          protocol: IP_PROTOCOL,
          receive: (packet) => receivePacket(this, packet),
        });
        this.socket.setMembership(version.allSpfRouters, true);
      } catch (error) {
        this.down(`a raw socket cannot be opened (${messageOf(error)})`);
        this.retryTimer.start(SOCKET_RETRY);
        return;
      }
    }
    this.attachment = attachment;
    this.whyDown = undefined;
    if (attachment.passive) {
      this.setState(attachment.type === "loopback" ? "loopback" : "passive");
    } else if (this.ospf.restart.restarting) {
      this.setState("announcing");
      this.ospf.restart.resumeOn(this);
    } else {
      this.greet();
    }
  }

  private takeRole(designated: number, backup: number): void {
    this.designated = designated;
    this.backup = backup;
    if (designated === this.designation) this.setState("dr");
    else this.setState(backup === this.designation ? "backup" : "dr-other");
  }

  private setState(state: InterfaceState): void {
    if (state === this.state) return;
    this.state = state;
    this.socket?.setMembership(this.ospf.version.allDRouters, this.isDesignatedOrBackup);
    if (state !== "down")
      this.ospf.host.log.info({ event: "interface", interface: this.name, state }, `${this.name} is ${state}.`);
    this.ospf.localChange();
  }
}
