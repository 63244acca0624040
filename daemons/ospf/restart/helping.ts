import { decodeOctets } from "../../../lib/codec/field.ts";
import { graceLsa } from "../../../lib/codec/ospf/grace.ts";
import type { LsaHeader } from "../../../lib/codec/ospf/lsa.ts";
import { Helper } from "../../../lib/grace/helper.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import { seconds } from "../../../lib/time/clock.ts";
import { MAX_AGE, MIN_LS_ARRIVAL } from "../constants.ts";
import type { Exchange } from "../exchange.ts";
import type { Ospf } from "../instance.ts";
import type { Interface } from "../interface.ts";
import { ageOf, LONG_AGO, type Lsa } from "../lsa.ts";
import type { Neighbor } from "../neighbor.ts";

type Refusal = "not-adjacent" | "topology-changed" | "expired" | "disabled" | "restarting";

/** The helping neighbor of RFC 3623 §3. */
export class Helping {
  readonly manager: Helper<Neighbor>;
  /** The exchange that had made each neighbor Full when the help began. A new one shows that it is back. */
  private readonly exchangeBefore = new WeakMap<Neighbor, Exchange | undefined>();
  /** Neighbors that have flushed their grace-LSA while we were still loading from them. */
  private readonly finishing = new WeakSet<Neighbor>();

  private readonly completedAt = new WeakMap<Neighbor, number>();

  constructor(private readonly ospf: Ospf) {
    this.manager = new Helper(ospf.host, {
      name: (neighbor) => ({ id: neighbor.name, interface: neighbor.iface.name }),
      ended: (neighbor, outcome) => this.ended(neighbor, outcome),
    });
  }

  isHelping(neighbor: Neighbor): boolean {
    return this.manager.isHelping(neighbor);
  }

  /**
   * BIRD 2.0 flushes its router-LSA as it ends a restart, and issues it again a second later. We let that flush go
   * unheard, as if it were lost. One that is meant comes again after RxmtInterval, or the adjacency ends.
   */
  overlooks(neighbor: Neighbor, header: LsaHeader): boolean {
    const { version, host } = this.ospf;
    if (ageOf(header) !== MAX_AGE || header.router !== neighbor.id || !version.descriptionTypes.includes(header.type))
      return false;
    return this.isHelping(neighbor) || host.clock.now() < (this.completedAt.get(neighbor) ?? LONG_AGO) + MIN_LS_ARRIVAL;
  }

  lsaInstalled(lsa: Lsa, changed: boolean): void {
    const { ospf } = this;
    if (ospf.version.isGrace(lsa)) {
      const [iface] = lsa.database.interfaces();
      if (iface && lsa.router !== ospf.routerId) this.graceReceived(iface, lsa);
    } else if (
      changed &&
      this.manager.count > 0 &&
      ospf.config.gracefulRestart.strictLsaChecking &&
      ospf.isTopology(lsa)
    ) {
      this.topologyChanged(lsa);
    }
  }

  neighborStateChanged(neighbor: Neighbor): void {
    if (!neighbor.isBidirectional)
      this.manager.end(neighbor, "adjacency-lost", "its link or its configuration has changed");
    else if (neighbor.state === "full" && this.finishing.has(neighbor)) this.manager.end(neighbor, "completed");
  }

  reconfigured(): void {
    if (this.ospf.config.gracefulRestart.helper) return;
    for (const neighbor of this.manager.neighbors)
      this.manager.end(neighbor, "disabled", "helping has been switched off");
  }

  private graceReceived(iface: Interface, lsa: Lsa): void {
    const grace = decodeOctets(graceLsa, lsa.body);
    // On an OSPFv2 multi-access link the address names the neighbor (§3.1, item 1). A flush may come without its body.
    const address = iface.hasOneNeighbor || this.ospf.version.family === 6 ? undefined : grace?.interfaceAddress;
    const neighbor = [...iface.neighbors.values()].find(
      (known) => known.id === lsa.router && (address ?? known.address) === known.address,
    );
    if (!neighbor) return;
    if (lsa.flushed) {
      this.graceFlushed(neighbor);
    } else if (!grace) {
      iface.refuse(neighbor.address, { reason: "lsa-malformed", detail: "its grace-LSA is malformed" });
    } else {
      const remaining = seconds(Math.min(grace.period, MAX_AGE) - lsa.age(this.ospf.host.clock.now()));
      const refusal = this.refusalToHelp(neighbor, remaining);
      if (!refusal) this.help(neighbor, remaining);
      else if (neighbor.state !== "2-way") this.manager.refuse(neighbor, refusal); // two DR Others have nothing to keep up
    }
  }

  /** Why we cannot help this neighbor restart, if we cannot (§3.1). */
  private refusalToHelp(neighbor: Neighbor, remaining: number): Refusal | undefined {
    const { config, restart } = this.ospf;
    if (this.isHelping(neighbor)) return undefined; // a repeat only renews the period
    if (neighbor.state !== "full") return "not-adjacent";
    if (config.gracefulRestart.strictLsaChecking && this.hasMissedChange(neighbor)) return "topology-changed";
    if (remaining <= 0) return "expired";
    if (!config.gracefulRestart.helper) return "disabled";
    if (restart.isAway) return "restarting";
    return undefined;
  }

  private hasMissedChange(neighbor: Neighbor): boolean {
    for (const lsa of neighbor.retransmissions.values()) {
      if (lsa.isNews && lsa.router !== neighbor.id && this.ospf.isTopology(lsa)) return true;
    }
    return false;
  }

  private help(neighbor: Neighbor, period: number): void {
    this.finishing.delete(neighbor);
    this.exchangeBefore.set(neighbor, neighbor.exchange);
    this.manager.help(neighbor, period);
    this.ospf.avoidance.in(neighbor.iface.area)?.wake();
  }

  /** §3.2, item 1. If our end of the exchange lags, a little more help saves the link from flapping. */
  private graceFlushed(neighbor: Neighbor): void {
    if (neighbor.state === "full" || !this.isHelping(neighbor)) {
      this.manager.end(neighbor, "completed");
      return;
    }
    this.finishing.add(neighbor);
    this.manager.help(
      neighbor,
      Math.min(this.manager.remainingFor(neighbor), seconds(2 * neighbor.iface.config.retransmitInterval)),
    );
  }

  /** §3.2, item 3. A router's own LSAs are no news to it. */
  private topologyChanged(lsa: Lsa): void {
    const detail = `the ${this.ospf.version.kindOf(lsa.type)} LSA ${formatAddress(lsa.id)} of ${formatAddress(lsa.router)} has changed`;
    for (const neighbor of this.manager.neighbors) {
      const wouldHear = neighbor.iface.databaseFor(lsa.type) === lsa.database && lsa.router !== neighbor.id;
      if (
        !wouldHear ||
        this.finishing.has(neighbor) ||
        this.ospf.avoidance.in(neighbor.iface.area)?.tolerates(neighbor.name)
      )
        continue;
      this.manager.end(neighbor, "topology-changed", detail);
    }
  }

  /** §3.2, a to d. A neighbor that has not come back is dropped now: it may be Full only because it is silent. */
  private ended(neighbor: Neighbor, outcome: string): void {
    const isBack = neighbor.exchange !== this.exchangeBefore.get(neighbor);
    this.finishing.delete(neighbor);
    const isLastLink = !this.manager.neighbors.some(({ id }) => id === neighbor.id);
    if (isLastLink) this.ospf.avoidance.in(neighbor.iface.area)?.helpEnded(neighbor.name, outcome === "completed");
    if (neighbor.state === "down") return;
    if (outcome === "completed") this.completedAt.set(neighbor, this.ospf.host.clock.now());
    if (outcome === "completed" && !neighbor.inactivityTimer.running)
      neighbor.inactivityTimer.start(seconds(neighbor.iface.config.deadInterval));
    else if (outcome !== "completed" && (!isBack || !neighbor.inactivityTimer.running))
      neighbor.kill("it has not come back from its restart");
    neighbor.iface.neighborChange();
    if (neighbor.state !== "full") this.ospf.adjacencyChange();
  }
}
