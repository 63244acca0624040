import type { LsaHeader, LsaKey } from "../../lib/codec/ospf/lsa.ts";
import { REQUEST_LENGTH } from "../../lib/codec/ospf/packet.ts";
import { Timer } from "../../lib/time/clock.ts";
import type { Lsa } from "./lsa.ts";
import { LsaMap } from "./lsa-map.ts";
import type { Neighbor } from "./neighbor.ts";

/** The Link state request list, and the sending of requests (RFC 2328 §10.9). */
export class RequestList {
  private headers = new LsaMap<LsaHeader>();
  /** Those not asked for yet, from `next` on, and some that are no longer wanted. */
  private waiting: LsaHeader[] = [];
  private next = 0;
  /** Those in the request that is on its way. */
  private readonly asked = new Set<LsaHeader>();
  /** Those that another neighbor was being asked for. Its answer nearly always serves, so they wait for Loading. */
  private readonly deferred = new Set<LsaHeader>();
  private readonly timer: Timer;

  constructor(private readonly neighbor: Neighbor) {
    this.timer = new Timer(neighbor.iface.ospf.host.clock, () => this.ask());
  }

  get size(): number {
    return this.headers.size;
  }

  get(key: LsaKey): LsaHeader | undefined {
    return this.headers.get(key);
  }

  add(header: LsaHeader): void {
    this.remove(header);
    this.headers.set(header, header);
    this.waiting.push(header);
  }

  remove(key: LsaKey): void {
    const header = this.headers.get(key);
    if (!header) return;
    this.headers.delete(key);
    if (!this.asked.delete(header)) this.deferred.delete(header);
    else if (this.asked.size === 0) this.timer.start(0);
  }

  /** Asks for more, unless a request is still unanswered. */
  proceed(): void {
    if (this.asked.size === 0) this.ask();
  }

  clear(): void {
    this.headers = new LsaMap();
    this.waiting = [];
    this.next = 0;
    this.asked.clear();
    this.deferred.clear();
    this.timer.stop();
  }

  private isAskedElsewhere(key: LsaKey): boolean {
    for (const { requests } of this.neighbor.iface.ospf.synchronizing) {
      const theirs = requests !== this && requests.get(key);
      if (theirs && requests.asked.has(theirs)) return true;
    }
    return false;
  }

  private ask(): void {
    const { neighbor, asked, deferred } = this;
    const capacity = Math.floor(neighbor.iface.room / REQUEST_LENGTH);
    while (asked.size < capacity && this.next < this.waiting.length) {
      const header = this.waiting[this.next++] as LsaHeader;
      if (this.headers.get(header) === header) (this.isAskedElsewhere(header) ? deferred : asked).add(header);
    }
    for (const header of neighbor.state === "loading" ? deferred : []) {
      if (asked.size >= capacity) break;
      deferred.delete(header);
      asked.add(header);
    }
    if (this.next * 2 > this.waiting.length) [this.waiting, this.next] = [this.waiting.slice(this.next), 0];
    if (asked.size > 0) {
      neighbor.send({ type: "request", body: [...asked] });
      this.timer.start(neighbor.patience);
    } else {
      this.timer.stop();
      if (neighbor.state === "loading") neighbor.setState("full");
    }
  }
}

/** RFC 2328 §10.7. */
export function receiveRequest(neighbor: Neighbor, keys: readonly LsaKey[]): void {
  const { iface } = neighbor;
  const lsas = keys.map((key) => iface.databaseFor(key.type)?.lsas.get(key));
  if (lsas.includes(undefined)) neighbor.startExchange("it asked for an LSA that we do not have");
  else iface.outbox.sendUpdates([neighbor.destination], new Set(lsas as Lsa[]));
}
