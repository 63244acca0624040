import { LSA_HEADER_LENGTH, type LsaHeader, type ReceivedLsa } from "../../lib/codec/ospf/lsa.ts";
import type { Address } from "../../lib/net/address.ts";
import { Timer } from "../../lib/time/clock.ts";
import type { Interface } from "./interface.ts";
import type { Lsa } from "./lsa.ts";

/** Floods go out in bursts that fit a default socket buffer at the other end. */
const BURST = 12;
const BURST_GAP = 4;
const ACKNOWLEDGMENT_DELAY = 20;
const UPDATE_COUNT_LENGTH = 4;

/** Packs an interface's updates and acknowledgments into packets, and paces them. */
export class Outbox {
  private readonly floods = new Set<Lsa>();
  private acknowledgments: LsaHeader[] = [];
  private readonly floodTimer: Timer;
  private readonly acknowledgmentTimer: Timer;

  constructor(private readonly iface: Interface) {
    const { clock } = iface.ospf.host;
    this.floodTimer = new Timer(clock, () => this.sendFloods());
    this.acknowledgmentTimer = new Timer(clock, () => this.sendDelayedAcknowledgments());
  }

  flood(lsa: Lsa): void {
    this.floods.add(lsa);
    if (!this.floodTimer.running) this.floodTimer.start(0);
  }

  acknowledgeLater(header: LsaHeader): void {
    this.acknowledgments.push(header);
    if (!this.acknowledgmentTimer.running) this.acknowledgmentTimer.start(ACKNOWLEDGMENT_DELAY);
  }

  sendDelayedAcknowledgments(): void {
    this.sendAcknowledgments(this.iface.floodDestinations(), this.acknowledgments.splice(0));
  }

  sendAcknowledgments(destinations: readonly Address[], headers: readonly LsaHeader[]): void {
    if (headers.length === 0) return;
    const capacity = Math.floor(this.iface.room / LSA_HEADER_LENGTH);
    for (let start = 0; start < headers.length; start += capacity) {
      const body = headers.slice(start, start + capacity);
      for (const destination of destinations) this.iface.send(destination, { type: "acknowledgment", body });
    }
  }

  /** An LSA that is larger than the MTU goes alone, and IP fragments it. */
  sendUpdates(destinations: readonly Address[], lsas: Iterable<Lsa>): void {
    const { iface } = this;
    const now = iface.ospf.host.clock.now();
    const capacity = iface.room - UPDATE_COUNT_LENGTH;
    let body: ReceivedLsa[] = [];
    let used = 0;
    const send = (): void => {
      for (const destination of body.length > 0 ? destinations : []) iface.send(destination, { type: "update", body });
      body = [];
      used = 0;
    };
    for (const lsa of lsas) {
      if (used + lsa.length > capacity) send();
      body.push(lsa.toWire(now, iface.config.transmitDelay));
      used += lsa.length;
    }
    send();
  }

  clear(): void {
    this.floods.clear();
    this.acknowledgments = [];
    this.floodTimer.stop();
    this.acknowledgmentTimer.stop();
  }

  private sendFloods(): void {
    const burst: Lsa[] = [];
    let room = BURST * this.iface.room;
    for (const lsa of this.floods) {
      if (room <= 0) break;
      this.floods.delete(lsa);
      if (!lsa.database.holds(lsa)) continue;
      burst.push(lsa);
      room -= lsa.length;
    }
    this.sendUpdates(this.iface.floodDestinations(), burst);
    if (room <= 0) this.floodTimer.start(BURST_GAP);
  }
}
