/** The flooding procedure of RFC 2328 §13. */
import type { LsaHeader, ReceivedLsa } from "../../lib/codec/ospf/lsa.ts";
import { formatAddress } from "../../lib/net/address.ts";
import { MAX_AGE, MAX_SEQUENCE, MIN_LS_ARRIVAL } from "./constants.ts";
import type { Database } from "./database.ts";
import type { DropReason } from "./drops.ts";
import type { Ospf } from "./instance.ts";
import type { Interface } from "./interface.ts";
import { ageOf, compareInstances, Lsa } from "./lsa.ts";
import type { Neighbor } from "./neighbor.ts";

/** §13.3, step 1. Gives whether the neighbor now waits for the LSA. */
function offer(neighbor: Neighbor, lsa: Lsa, from: Neighbor | undefined): boolean {
  const { ospf } = neighbor.iface;
  if (!neighbor.floods) return false;
  const requested = neighbor.requests.get(lsa);
  if (requested) {
    const order = compareInstances(lsa.header(ospf.host.clock.now()), requested);
    if (order >= 0) neighbor.requests.remove(lsa);
    if (order <= 0) return false;
  }
  // The router that sent it has it, whichever of its links we would use.
  if (neighbor.id === from?.id || !ospf.version.understands(neighbor, lsa.type)) return false;
  neighbor.retransmissions.add(lsa);
  return true;
}

/** §13.3. Gives whether the LSA goes out of the interface. */
function floodOn(iface: Interface, lsa: Lsa, old: Lsa | undefined, from: Neighbor | undefined): boolean {
  let needed = false;
  for (const neighbor of iface.neighbors.values()) {
    if (old && neighbor.retransmissions.delete(old) && old.isNews) lsa.isNews = true;
    if (offer(neighbor, lsa, from)) needed = true;
  }
  if (!needed) return false;
  if (from?.iface === iface && (from.isDesignated || from.isBackup || iface.state === "backup")) return false;
  iface.outbox.flood(lsa);
  return true;
}

/** Installs a new instance (§13.2) and floods it. Gives whether it went back out of the interface that it came from. */
export function installAndFlood(ospf: Ospf, lsa: Lsa, from?: Neighbor): boolean {
  const old = lsa.database.put(lsa);
  const changed = lsa.differsFrom(old);
  let floodedBack = false;
  lsa.isNews = changed;
  for (const iface of lsa.database.interfaces()) {
    if (floodOn(iface, lsa, old, from) && iface === from?.iface) floodedBack = true;
  }
  ospf.installed(lsa, old, changed);
  return floodedBack;
}

/** When we last answered an outdated LSA with this instance (step 8). */
const sentBackAt = new WeakMap<Lsa, number>();

/** One Link State Update from one neighbor. */
class UpdateReception {
  readonly directAcknowledgments: LsaHeader[] = [];
  readonly corrections: Lsa[] = [];
  private readonly iface: Interface;
  private readonly ospf: Ospf;
  private readonly now: number;

  constructor(private readonly neighbor: Neighbor) {
    this.iface = neighbor.iface;
    this.ospf = this.iface.ospf;
    this.now = this.ospf.host.clock.now();
  }

  /** Gives false when the rest of the packet must be left. */
  take(wire: ReceivedLsa): boolean {
    const { neighbor, ospf } = this;
    const { header } = wire;
    const database = this.iface.databaseFor(header.type);
    if (!wire.checksumValid) return this.discard(header, "lsa-checksum", "has a bad checksum"); // step 1
    if (!database) return this.discard(header, "lsa-scope", "cannot be in this area"); // steps 2 and 3
    const ours = database.lsas.get(header);
    const order = ours ? compareInstances(header, ours.header(this.now)) : 1;
    if (!ours && ageOf(header) === MAX_AGE && !ospf.isSynchronizing) {
      this.directAcknowledgments.push(header); // step 4
    } else if (!ours || order > 0) {
      this.takeNewer(wire, database, ours);
    } else if (neighbor.requests.get(header)) {
      neighbor.startExchange("it sent an LSA older than it had described"); // step 6
      return false;
    } else if (order < 0) {
      this.correct(ours);
    } else if (!neighbor.retransmissions.delete(ours)) {
      this.directAcknowledgments.push(header); // step 7
    } else if (this.iface.state === "backup" && neighbor.isDesignated) {
      this.iface.outbox.acknowledgeLater(header);
    }
    return true;
  }

  /** Step 5. */
  private takeNewer(wire: ReceivedLsa, database: Database, ours: Lsa | undefined): void {
    const { neighbor, iface, ospf, now } = this;
    const { header } = wire;
    const wasRequested = neighbor.requests.get(header) !== undefined;
    if (ours && !wasRequested && (now - ours.floodedAt < MIN_LS_ARRIVAL || ospf.helper.overlooks(neighbor, header)))
      return;
    const wellFormed = ageOf(header) === MAX_AGE || ospf.version.isWellFormed(wire);
    if (!wellFormed || (!ours && !ospf.capacity.admits(header, neighbor))) {
      // Sending it again would not help, and waiting for it would keep the adjacency from Full.
      if (!wellFormed) this.discard(header, "lsa-malformed", "is malformed");
      neighbor.requests.remove(header);
      this.directAcknowledgments.push(header);
      return;
    }
    const lsa = new Lsa(database, wire, now);
    if (!wasRequested) lsa.floodedAt = Math.floor(now);
    if (ours) lsa.originatedAt = ours.originatedAt;
    const floodedBack = installAndFlood(ospf, lsa, neighbor);
    if (!floodedBack && (iface.state !== "backup" || neighbor.isDesignated)) iface.outbox.acknowledgeLater(header);
    if (ospf.isOurs(lsa)) ospf.originator.outbid(lsa); // §13.4
  }

  /** Step 8. */
  private correct(ours: Lsa): void {
    if (ours.flushed && ours.sequence === MAX_SEQUENCE) return;
    if (this.now - (sentBackAt.get(ours) ?? -MIN_LS_ARRIVAL) < MIN_LS_ARRIVAL) return;
    sentBackAt.set(ours, this.now);
    this.corrections.push(ours);
  }

  private discard({ type, id, router }: LsaHeader, reason: DropReason, fault: string): true {
    const detail = `the type ${type} LSA ${formatAddress(id)} of ${formatAddress(router)} ${fault}`;
    this.iface.refuse(this.neighbor.address, { reason, detail });
    return true;
  }
}

export function receiveUpdate(neighbor: Neighbor, lsas: readonly ReceivedLsa[]): void {
  const reception = new UpdateReception(neighbor);
  const { outbox } = neighbor.iface;
  lsas.every((lsa) => reception.take(lsa));
  outbox.sendAcknowledgments([neighbor.destination], reception.directAcknowledgments);
  outbox.sendUpdates([neighbor.destination], reception.corrections);
  if (neighbor.isSynchronizing) neighbor.requests.proceed();
}

/** §13.7. */
export function receiveAcknowledgment(neighbor: Neighbor, headers: readonly LsaHeader[]): void {
  const { iface } = neighbor;
  const now = iface.ospf.host.clock.now();
  for (const header of headers) {
    const lsa = iface.databaseFor(header.type)?.lsas.get(header);
    if (lsa && compareInstances(header, lsa.header(now)) === 0) neighbor.retransmissions.delete(lsa);
  }
}
