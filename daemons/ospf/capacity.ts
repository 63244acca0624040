import type { LsaKey } from "../../lib/codec/ospf/lsa.ts";
import type { Ospf } from "./instance.ts";
import type { Neighbor } from "./neighbor.ts";
import type { LsaKind } from "./version.ts";

/** The share of `max-lsas` that routes may fill. The rest is kept for the LSAs that hold the topology together. */
const SHARE_FOR_ROUTES = 0.95;
const SHARE_TO_RECOVER = 0.8;
const STRUCTURE: readonly LsaKind[] = ["router", "network", "addressing"];

/** The limit on the database. Past it we know less than our neighbors, so we ask not to carry their traffic. */
export class Capacity {
  overloaded = false;
  /** Those from whom we refused something. */
  private readonly shortchanged = new Set<Neighbor>();

  constructor(private readonly ospf: Ospf) {}

  get size(): number {
    let size = this.ospf.external.lsas.size;
    for (const area of this.ospf.areas.values()) size += area.database.lsas.size;
    for (const iface of this.ospf.interfaces) size += iface.database.lsas.size;
    return size;
  }

  get alarm(): string {
    return `The database is full (max-lsas is ${this.ospf.config.maxLsas}). New LSAs are refused, and transit traffic is sent elsewhere. Find their source, or raise max-lsas.`;
  }

  /** Whether there is room for an LSA that we do not have. */
  admits(key: LsaKey, from?: Neighbor): boolean {
    const { ospf } = this;
    const size = this.size + (from && !from.requests.get(key) ? from.requests.size : 0);
    if (size < ospf.config.maxLsas * SHARE_FOR_ROUTES) return true;
    const kind = ospf.version.kindOf(key.type);
    if (size < ospf.config.maxLsas && (STRUCTURE.includes(kind) || ospf.version.isGrace(key))) return true;
    from?.iface.drops.count("database-full");
    if (from) this.shortchanged.add(from);
    if (!this.overloaded) {
      this.overloaded = true;
      ospf.host.log.error({ event: "overload" }, this.alarm);
      ospf.localChange();
    }
    return false;
  }

  /** Once there is room again, fetches what was refused. */
  recover(): void {
    const { ospf } = this;
    if (!this.overloaded || ospf.isSynchronizing || this.size > ospf.config.maxLsas * SHARE_TO_RECOVER) return;
    this.overloaded = false;
    ospf.host.log.info({ event: "overload" }, "The database has room again.");
    for (const neighbor of this.shortchanged)
      if (neighbor.floods) neighbor.startExchange("we refused some of its LSAs");
    this.shortchanged.clear();
    ospf.localChange();
    ospf.routing.recalculate();
  }
}
