import type { Hello } from "../../lib/codec/ospf/packet.ts";
import { type Address, formatAddress, parseAddress } from "../../lib/net/address.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import { MOST_NEIGHBORS_ON_A_LINK } from "./constants.ts";
import type { Problem } from "./drops.ts";
import type { Interface } from "./interface.ts";
import type { Neighbor } from "./neighbor.ts";

/** The least time between Hellos that events set off. */
const TRIGGER_GAP = 20;
const JITTER = 0.1;

/** RFC 2328 §9.5. */
export class HelloSender {
  private readonly timer: Timer;
  private startedAt = 0;
  private sentAt = Number.NEGATIVE_INFINITY;
  private polledAt = 0;

  constructor(private readonly iface: Interface) {
    this.timer = new Timer(iface.ospf.host.clock, () => this.send());
  }

  start(): void {
    this.callEveryone();
    this.send();
  }

  /** The event Start, for each configured neighbor. */
  callEveryone(): void {
    this.startedAt = this.iface.ospf.host.clock.now();
  }

  stop(): void {
    this.timer.stop();
  }

  /** Tells the neighbors of a change without waiting for the next interval. */
  sendNow(): void {
    if (!this.timer.running) return;
    const wait = this.sentAt + TRIGGER_GAP - this.iface.ospf.host.clock.now();
    if (wait > 0) this.timer.within(wait);
    else this.send();
  }

  sendTo(destination: Address): void {
    this.iface.send(destination, { type: "hello", body: this.hello() });
  }

  /** A Hello that lists nobody ends each adjacency at once, without the dead interval. */
  sayGoodbye(): void {
    const body = { ...this.hello(), priority: 0, designated: 0, backup: 0, neighbors: [] };
    for (const destination of this.timer.running ? this.destinations(false) : [])
      this.iface.send(destination, { type: "hello", body });
  }

  /** Everyone who may be on the link, whatever their role. */
  everyone(): Address[] {
    const { attachment, config, virtual, neighbors, ospf } = this.iface;
    if (virtual) return virtual.path ? [virtual.path.remote] : [];
    if (attachment?.type !== "nbma" && config.neighbors.length === 0) return [ospf.version.allSpfRouters];
    const live = [...neighbors.values()].map(({ address }) => address);
    return [...new Set([...live, ...config.neighbors.map(({ address }) => parseAddress(address))])];
  }

  private send(): void {
    const { config, ospf } = this.iface;
    const now = ospf.host.clock.now();
    // A configured neighbor is in Attempt for one dead interval, and from then on is only polled.
    const poll =
      now < this.startedAt + seconds(config.deadInterval) || now >= this.polledAt + seconds(config.pollInterval);
    if (poll) this.polledAt = now;
    for (const destination of this.destinations(poll)) this.sendTo(destination);
    this.sentAt = now;
    this.timer.start(seconds(config.helloInterval) * (1 - JITTER * ospf.host.random()));
  }

  /** RFC 2328 §9.5.1. */
  private destinations(poll: boolean): Address[] {
    const { iface } = this;
    const isNbma = iface.attachment?.type === "nbma";
    if (!isNbma && iface.config.neighbors.length === 0) return this.everyone();
    return this.everyone().filter((address) => {
      const live = [...iface.neighbors.values()].find((neighbor) => neighbor.address === address);
      if (!live && !poll) return false;
      if (!isNbma || iface.isDesignatedOrBackup) return true;
      if (iface.config.priority === 0) return live !== undefined && (live.isDesignated || live.isBackup);
      const known = live ?? iface.config.neighbors.find((neighbor) => neighbor.address === formatAddress(address));
      return known?.priority !== 0;
    });
  }

  private hello(): Hello {
    const { iface } = this;
    const { version } = iface.ospf;
    return {
      link: version.helloLink(iface),
      helloInterval: iface.config.helloInterval,
      deadInterval: iface.config.deadInterval,
      options: version.packetOptions(iface, "hello"),
      priority: iface.config.priority,
      designated: iface.designated,
      backup: iface.backup,
      neighbors: [...iface.neighbors.values()].map(({ id }) => id),
    };
  }
}

/** RFC 2328 §10.5, RFC 3101 §2.1. */
function mismatch(iface: Interface, source: Address, hello: Hello): Problem | undefined {
  const { config, area, ospf } = iface;
  const timers = (key: string, theirs: number, ours: number): Problem | undefined =>
    theirs === ours ? undefined : { reason: "timers", detail: `its ${key} is ${theirs} and ours is ${ours}` };
  const areaType = ospf.version.areaTypeOf(hello.options) ?? "contradictory";
  if (areaType !== area.config.type)
    return { reason: "area-type", detail: `its area type is ${areaType} and ours is ${area.config.type}` };
  return (
    ospf.version.subnetMismatch(iface, source, hello.link) ??
    timers("hello-interval", hello.helloInterval, config.helloInterval) ??
    timers("dead-interval", hello.deadInterval, config.deadInterval)
  );
}

function findOrAddNeighbor(iface: Interface, routerId: number, source: Address): Neighbor | Problem {
  const known = iface.neighbors.get(iface.neighborKey(routerId, source));
  if (known?.id === routerId) return known;
  known?.kill(`its router id is now ${formatAddress(routerId)}`);
  if (iface.neighbors.size < MOST_NEIGHBORS_ON_A_LINK) return iface.addNeighbor(routerId, source);
  return { reason: "too-many-neighbors", detail: `the link already has ${MOST_NEIGHBORS_ON_A_LINK} neighbors` };
}

/** While Waiting in a restart, our neighbors' word gives us back our role (RFC 3623 §2, item 3). */
function reclaimRole(neighbor: Neighbor): boolean {
  const { iface } = neighbor;
  if (neighbor.designated === iface.designation) iface.designated = iface.designation;
  else if (neighbor.backup === iface.designation && neighbor.designated === neighbor.designation)
    iface.backup = iface.designation;
  else return false;
  return true;
}

/** RFC 2328 §10.5. Gives the neighbor, if the Hello is accepted. */
export function receiveHello(iface: Interface, routerId: number, source: Address, hello: Hello): Neighbor | undefined {
  const neighbor = mismatch(iface, source, hello) ?? findOrAddNeighbor(iface, routerId, source);
  if ("reason" in neighbor) {
    iface.refuse(source, neighbor);
    return undefined;
  }
  const listsUs = hello.neighbors.includes(iface.ospf.routerId);
  const isNew = neighbor.state === "down";
  neighbor.helloReceived(source, hello);
  // A restarting router may have forgotten us and its role, and is not held to that (RFC 3623 §3).
  const changed = !neighbor.isHelped && neighbor.declare(hello);
  if (isNew || (!listsUs && neighbor.state !== "init" && !neighbor.isHelped)) iface.hellos.sendNow();
  if (iface.attachment?.type === "nbma" && !iface.isDesignatedOrBackup && iface.config.priority === 0) {
    if (hello.priority > 0 && !neighbor.isDesignated && !neighbor.isBackup) iface.hellos.sendTo(source);
  }
  if (!listsUs) {
    if (!neighbor.isHelped) neighbor.oneWayReceived();
    return neighbor;
  }
  neighbor.twoWayReceived();
  if (iface.state !== "waiting") {
    if (changed) iface.neighborChange();
    return neighbor;
  }
  const backupSeen =
    hello.backup === neighbor.designation || (hello.designated === neighbor.designation && hello.backup === 0);
  if ((iface.ospf.restart.restarting && reclaimRole(neighbor)) || backupSeen) iface.runElection();
  return neighbor;
}
