import type { Area } from "./area.ts";
import type { Interface } from "./interface.ts";
import type { Lsa } from "./lsa.ts";
import { LsaMap } from "./lsa-map.ts";
import type { OwnLsa } from "./version.ts";

export type Scope = "link" | "area" | "as";

/** The LSAs of one flooding scope: a link, an area, or the whole system (RFC 2328 §12.2, RFC 5250 §3). */
export class Database {
  readonly lsas = new LsaMap<Lsa>();
  /** What our own LSAs should say. `lsas` can lag behind it, for MinLSInterval or a restart. */
  readonly wanted = new LsaMap<OwnLsa>();
  /** The LSAs at MaxAge, which wait to be removed. */
  readonly flushing = new Set<Lsa>();

  constructor(
    readonly scope: Scope,
    readonly area: Area | undefined,
    /** Where its LSAs are flooded (RFC 2328 §13.3). */
    readonly interfaces: () => readonly Interface[],
  ) {}

  /** Whether this instance has not been replaced or removed. */
  holds(lsa: Lsa): boolean {
    return this.lsas.get(lsa) === lsa;
  }

  *live(type: number): Iterable<Lsa> {
    for (const lsa of this.lsas.ofType(type)) if (!lsa.flushed) yield lsa;
  }

  /** Gives the instance that it replaces. */
  put(lsa: Lsa): Lsa | undefined {
    const old = this.lsas.get(lsa);
    this.lsas.set(lsa, lsa);
    if (old) this.flushing.delete(old);
    if (lsa.flushed) this.flushing.add(lsa);
    return old;
  }

  remove(lsa: Lsa): void {
    this.lsas.delete(lsa);
    this.flushing.delete(lsa);
  }
}
