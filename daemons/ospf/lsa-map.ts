import type { LsaKey } from "../../lib/codec/ospf/lsa.ts";
import { LargeMap } from "../../lib/time/large-map.ts";

/** Values by an LSA's type, router and id. Nested maps need no key object or string for each entry. */
export class LsaMap<Value> {
  size = 0;
  private readonly types = new Map<number, Map<number, Map<number, Value>>>();

  get({ type, router, id }: LsaKey): Value | undefined {
    return this.types
      .get(type)
      ?.get(router)
      ?.get(id | 0);
  }

  set({ type, router, id }: LsaKey, value: Value): void {
    let routers = this.types.get(type);
    if (!routers) {
      routers = new Map();
      this.types.set(type, routers);
    }
    let ids = routers.get(router);
    if (!ids) {
      ids = new LargeMap();
      routers.set(router, ids);
    }
    this.size -= ids.size;
    this.size += ids.set(id | 0, value).size; // a signed key is stored unboxed
  }

  delete({ type, router, id }: LsaKey): void {
    const routers = this.types.get(type);
    const ids = routers?.get(router);
    if (ids?.delete(id | 0)) this.size--;
    if (ids?.size === 0) routers?.delete(router);
  }

  ofRouter(type: number, router: number): Iterable<Value> {
    return this.types.get(type)?.get(router)?.values() ?? [];
  }

  *ofType(type: number): Iterable<Value> {
    for (const ids of this.types.get(type)?.values() ?? []) yield* ids.values();
  }

  *from(router: number): Iterable<Value> {
    for (const type of this.types.keys()) yield* this.ofRouter(type, router);
  }

  *values(): Generator<Value> {
    for (const routers of this.types.values()) for (const ids of routers.values()) yield* ids.values();
  }

  countsByType(): [type: number, count: number][] {
    return [...this.types].map(([type, routers]) => [
      type,
      [...routers.values()].reduce((sum, ids) => sum + ids.size, 0),
    ]);
  }
}
