import type { Hello, Packet } from "../../lib/codec/ospf/packet.ts";
import { type Address, formatAddress } from "../../lib/net/address.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import { Exchange } from "./exchange.ts";
import type { Interface } from "./interface.ts";
import type { Lsa } from "./lsa.ts";
import { RequestList } from "./requests.ts";
import type { NeighborMemory } from "./restart/memory.ts";
import { RetransmissionList } from "./retransmission.ts";

export const NEIGHBOR_STATES = ["down", "init", "2-way", "exstart", "exchange", "loading", "full"] as const;

export type NeighborState = (typeof NEIGHBOR_STATES)[number];

/** RFC 2328 §10. Its methods are the events of §10.2. */
export class Neighbor {
  state: NeighborState = "down";
  stateSince = 0;
  priority = 0;
  /** Whom it declares designated and backup. */
  designated = 0;
  backup = 0;
  /** The first field of its Hellos. */
  link = 0;
  /** From its Database Descriptions. */
  options = 0;
  /** The highest cryptographic sequence number seen, for each kind of packet that is counted apart. */
  readonly sequences = new Map<string, bigint>();
  /** Present from ExStart on. */
  exchange: Exchange | undefined;
  readonly requests: RequestList;
  readonly retransmissions: RetransmissionList;
  readonly inactivityTimer: Timer;

  constructor(
    readonly iface: Interface,
    readonly id: number,
    public address: Address,
  ) {
    this.requests = new RequestList(this);
    this.retransmissions = new RetransmissionList(this);
    this.inactivityTimer = new Timer(
      iface.ospf.host.clock,
      () => this.isHelped || this.kill("its dead interval has passed"),
    );
  }

  get name(): string {
    return formatAddress(this.id);
  }

  get designation(): number {
    return this.iface.ospf.version.designation(this.id, this.address);
  }

  get isDesignated(): boolean {
    return this.iface.electsRouters && this.iface.designated === this.designation;
  }

  get isBackup(): boolean {
    return this.iface.electsRouters && this.iface.backup === this.designation;
  }

  get routerLsa(): Lsa | undefined {
    const { area, ospf } = this.iface;
    const [first] = [...area.database.lsas.ofRouter(ospf.version.types.router, this.id)].sort((a, b) => a.id - b.id);
    return first;
  }

  get isHelped(): boolean {
    return this.iface.ospf.helper.isHelping(this);
  }

  /** As LSAs and routes see it: a neighbor that we help stays adjacent, whatever its state (RFC 3623 §3). */
  get isAdjacent(): boolean {
    return this.state === "full" || this.isHelped;
  }

  get isBidirectional(): boolean {
    return this.hasReached("2-way");
  }

  get isSynchronizing(): boolean {
    return this.state === "exchange" || this.state === "loading";
  }

  get floods(): boolean {
    return this.isSynchronizing || this.state === "full";
  }

  /** Where packets for it alone go (RFC 2328 §8.1). */
  get destination(): Address {
    return this.iface.attachment?.type === "point-to-point" ? this.iface.ospf.version.allSpfRouters : this.address;
  }

  /** Before an unanswered Database Description or request is sent again. A restart cannot spare five seconds. */
  get patience(): number {
    const { config, ospf } = this.iface;
    return ospf.restart.restarting || this.isHelped ? 500 : seconds(config.retransmitInterval);
  }

  hasReached(state: NeighborState): boolean {
    return NEIGHBOR_STATES.indexOf(this.state) >= NEIGHBOR_STATES.indexOf(state);
  }

  send(packet: Packet): void {
    this.iface.send(this.destination, packet);
  }

  /** Takes up where the last process left off, without waiting for a Hello. */
  resume(memory: NeighborMemory): this {
    this.declare(memory);
    this.link = memory.link;
    this.state = "2-way";
    this.inactivityTimer.start(seconds(this.iface.config.deadInterval));
    return this;
  }

  /** Notes what it says of itself, and gives whether that bears on the election. */
  declare(hello: Pick<Hello, "priority" | "designated" | "backup">): boolean {
    const { designation } = this;
    const claimChanged = (role: "designated" | "backup"): boolean =>
      (hello[role] === designation) !== (this[role] === designation);
    const changed = hello.priority !== this.priority || claimChanged("designated") || claimChanged("backup");
    this.priority = hello.priority;
    this.designated = hello.designated;
    this.backup = hello.backup;
    if (changed) this.iface.ospf.restart.save();
    return changed;
  }

  helloReceived(source: Address, hello: Hello): void {
    const address = this.iface.virtual?.path?.remote ?? source;
    if (address !== this.address || hello.link !== this.link) this.iface.ospf.adjacencyChange();
    this.address = address;
    this.link = hello.link;
    this.inactivityTimer.start(seconds(this.iface.config.deadInterval));
    if (this.state === "down") this.setState("init");
  }

  twoWayReceived(): void {
    if (this.state !== "init") return;
    this.setState("2-way");
    this.reconsiderAdjacency();
  }

  oneWayReceived(): void {
    if (this.isBidirectional) this.setState("init", "its Hello no longer lists us");
  }

  /** The event AdjOK?, and RFC 2328 §10.4. */
  reconsiderAdjacency(): void {
    const { iface } = this;
    const wanted = !iface.electsRouters || iface.isDesignatedOrBackup || this.isDesignated || this.isBackup;
    if (this.state === "2-way" && wanted) this.startExchange();
    else if (this.hasReached("exstart") && !wanted) this.setState("2-way", "neither of us is designated or backup");
  }

  /** Also the events SeqNumberMismatch and BadLSReq. */
  startExchange(why?: string): void {
    const previous = this.exchange;
    this.setState("exstart", why);
    this.exchange = new Exchange(this, previous);
  }

  /** The events KillNbr, LLDown and InactivityTimer. */
  kill(why: string): void {
    const { iface } = this;
    if (!iface.neighbors.delete(iface.neighborKey(this.id, this.address))) return;
    this.inactivityTimer.stop();
    this.setState("down", why);
  }

  setState(state: NeighborState, why?: string): void {
    const { iface } = this;
    const { ospf } = iface;
    const [before, wasBidirectional] = [this.state, this.isBidirectional];
    this.state = state;
    this.stateSince = ospf.host.clock.now();
    if (!this.floods) {
      this.exchange?.end();
      this.exchange = undefined;
      this.requests.clear();
      this.retransmissions.clear();
    }
    if (state === "full") iface.drops.forget(formatAddress(this.address));
    const notable = before === "full" || state === "full" || state === "down";
    const fields = { event: notable ? "neighbor" : undefined, id: this.name, interface: iface.name, state };
    ospf.host.log[notable ? "info" : "debug"](
      fields,
      `Neighbor ${this.name} on ${iface.name} is ${state}${why ? `: ${why}` : ""}.`,
    );
    ospf.neighborStateChanged(this, before);
    if (wasBidirectional !== this.isBidirectional) iface.neighborChange();
  }
}
