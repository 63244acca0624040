import { formatPrefix, type Prefix } from "../../../lib/net/prefix.ts";
import { LargeMap } from "../../../lib/time/large-map.ts";
import type { Database } from "../database.ts";
import type { Ospf } from "../instance.ts";
import type { Lsa } from "../lsa.ts";
import type { LsaContent } from "../version.ts";

/**
 * Our LSAs of one type that each stand for a prefix, and the ids that they go by (RFC 2328 Appendix E). A prefix keeps
 * the id that the database shows for it, so a restart changes none (RFC 5187 §3.1).
 */
export class PrefixLsas {
  private readonly ids = new LargeMap<Prefix, number>();
  private readonly holders = new LargeMap<number, Prefix>();
  private highestId = 0;

  constructor(
    private readonly ospf: Ospf,
    private readonly database: Database,
    private readonly type: number,
    prefixOf: (lsa: Lsa) => Prefix | undefined,
  ) {
    for (const lsa of database.lsas.ofRouter(type, ospf.routerId)) {
      const prefix = lsa.flushed ? undefined : prefixOf(lsa);
      if (prefix !== undefined && !this.ids.has(prefix)) this.assign(prefix, lsa.id);
    }
  }

  prefixes(): Iterable<Prefix> {
    return this.ids.keys();
  }

  set(prefix: Prefix, content: LsaContent | undefined): void {
    const id = this.ids.get(prefix) ?? (content && this.allocate(prefix));
    if (id === undefined) return;
    this.ospf.originator.want(this.database, this.type, id, content);
    if (content) return;
    this.ids.delete(prefix);
    this.holders.delete(id);
  }

  private allocate(prefix: Prefix): number | undefined {
    const { ospf, type } = this;
    if (!ospf.capacity.admits({ type, id: 0, router: ospf.routerId })) return undefined;
    const id = this.freeId(prefix) ?? this.vacate(prefix);
    if (id !== undefined) return this.assign(prefix, id);
    const message = `Cannot advertise ${formatPrefix(prefix)}: longer prefixes inside it have taken every LSA id that it could use.`;
    ospf.host.log.warnSeldom("LSA id", { prefix: formatPrefix(prefix) }, message);
    return undefined;
  }

  private freeId(prefix: Prefix): number | undefined {
    for (const id of this.ospf.version.idsFor(prefix, this.highestId)) if (!this.holders.has(id)) return id;
    return undefined;
  }

  /** Moves aside a shorter prefix, which has more ids to choose from. */
  private vacate(prefix: Prefix): number | undefined {
    const { ospf, database, type } = this;
    for (const id of ospf.version.idsFor(prefix, this.highestId)) {
      const holder = this.holders.get(id) as Prefix;
      const elsewhere = this.freeId(holder);
      if (elsewhere === undefined) continue;
      ospf.originator.want(
        database,
        type,
        this.assign(holder, elsewhere),
        database.wanted.get({ type, id, router: ospf.routerId }),
      );
      return id;
    }
    return undefined;
  }

  private assign(prefix: Prefix, id: number): number {
    this.ids.set(prefix, id);
    this.holders.set(id, prefix);
    this.highestId = Math.max(this.highestId, id);
    return id;
  }
}
