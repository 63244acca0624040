import { fragmentOf, type LspId, type NodeId, nodeOf } from "../../lib/codec/isis/ids.ts";
import type { Lsp } from "./lsp.ts";

/** One level's LSPs: by id, by node and in order. */
export class Database {
  private readonly byId = new Map<LspId, Lsp>();
  private readonly byNode = new Map<NodeId, Map<number, Lsp>>();
  private sortedIds: LspId[] | undefined;

  get size(): number {
    return this.byId.size;
  }

  get(id: LspId): Lsp | undefined {
    return this.byId.get(id);
  }

  values(): Iterable<Lsp> {
    return this.byId.values();
  }

  nodes(): Iterable<NodeId> {
    return this.byNode.keys();
  }

  /** A node's live fragments, led by fragment 0. Without that one, the others do not count (ISO 10589 §7.2.5). */
  fragmentsOf(node: NodeId): Lsp[] {
    const fragments = this.byNode.get(node);
    const first = fragments?.get(0);
    if (!fragments || !first || first.purged) return [];
    if (fragments.size === 1) return [first];
    return [first, ...[...fragments.values()].filter((lsp) => lsp !== first && !lsp.purged)];
  }

  /** In the order of their ids, with both ends included. */
  between(first: LspId, last: LspId): Lsp[] {
    this.sortedIds ??= [...this.byId.keys()].sort();
    const ids = this.sortedIds;
    const countWhile = (holds: (id: LspId) => boolean): number => {
      let [low, high] = [0, ids.length];
      while (low < high) {
        const middle = (low + high) >> 1;
        if (holds(ids[middle] as LspId)) low = middle + 1;
        else high = middle;
      }
      return low;
    };
    return ids
      .slice(
        countWhile((id) => id < first),
        countWhile((id) => id <= last),
      )
      .map((id) => this.byId.get(id) as Lsp);
  }

  set(lsp: Lsp): void {
    const node = nodeOf(lsp.id);
    if (!this.byId.has(lsp.id)) this.sortedIds = undefined;
    this.byId.set(lsp.id, lsp);
    this.byNode.set(node, (this.byNode.get(node) ?? new Map()).set(fragmentOf(lsp.id), lsp));
  }

  delete(id: LspId): void {
    const fragments = this.byNode.get(nodeOf(id));
    this.sortedIds = undefined;
    this.byId.delete(id);
    fragments?.delete(fragmentOf(id));
    if (fragments?.size === 0) this.byNode.delete(nodeOf(id));
  }
}
