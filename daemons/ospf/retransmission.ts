import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Lsa } from "./lsa.ts";
import type { Neighbor } from "./neighbor.ts";

/** A long backlog goes out in bursts of this many packets, so that it does not overrun the neighbor again. */
const BURST = 16;
const BURST_GAP = 20;

/** The Link state retransmission list (RFC 2328 §13.6). It holds only instances that are in the database. */
export class RetransmissionList {
  /** When each is due, earliest first. */
  private readonly due = new Map<Lsa, number>();
  private readonly timer: Timer;

  constructor(private readonly neighbor: Neighbor) {
    this.timer = new Timer(neighbor.iface.ospf.host.clock, () => this.retransmit());
  }

  get size(): number {
    return this.due.size;
  }

  has(lsa: Lsa): boolean {
    return this.due.has(lsa);
  }

  values(): Iterable<Lsa> {
    return this.due.keys();
  }

  add(lsa: Lsa): void {
    const { config, ospf } = this.neighbor.iface;
    const interval = seconds(config.retransmitInterval);
    this.due.set(lsa, Math.floor(ospf.host.clock.now()) + interval);
    if (!this.timer.running) this.timer.start(interval);
  }

  delete(lsa: Lsa): boolean {
    return this.due.delete(lsa);
  }

  clear(): void {
    this.due.clear();
    this.timer.stop();
  }

  private retransmit(): void {
    const { iface, destination } = this.neighbor;
    const now = iface.ospf.host.clock.now();
    const overdue: Lsa[] = [];
    let room = BURST * iface.room;
    for (const [lsa, dueAt] of this.due) {
      if (dueAt > now || room <= 0) break;
      overdue.push(lsa);
      room -= lsa.length;
    }
    for (const lsa of overdue) {
      this.delete(lsa);
      this.add(lsa);
    }
    iface.ospf.counters.retransmissions += overdue.length;
    iface.outbox.sendUpdates([destination], overdue);
    const [next] = this.due.values();
    if (next !== undefined) this.timer.start(Math.max(next - now, BURST_GAP));
  }
}
