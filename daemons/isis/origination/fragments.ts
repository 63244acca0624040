/** Shares out a node's items among its fragments (ISO 10589 §7.3.4). */
import { type Item, isListed, LspTlv } from "../../../lib/codec/isis/lsp-content.ts";
import { LONGEST_TLV } from "../../../lib/codec/isis/tlvs.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";

export const MOST_FRAGMENTS = 256;

const IN_FIRST_FRAGMENT: readonly number[] = [LspTlv.areas, LspTlv.protocols, LspTlv.hostname, LspTlv.addresses];

interface Usage {
  readonly count: number;
  readonly bytes: number;
  readonly longest: number;
}

/** The most that items of one type take with their TLVs' headers, in whatever order they are written. */
function sizeOf(type: number, { count, bytes, longest }: Usage): number {
  const tlvs = isListed(type) ? Math.min(count, Math.ceil(bytes / (LONGEST_TLV + 1 - longest))) : count;
  return bytes + 2 * tlvs;
}

class Fragment {
  readonly items: Item[] = [];
  private readonly usage = new Map<number, Usage>();

  constructor(private room: number) {}

  tryAdd(item: Item): boolean {
    const { type, value } = item;
    const before = this.usage.get(type) ?? { count: 0, bytes: 0, longest: 0 };
    const after = {
      count: before.count + 1,
      bytes: before.bytes + value.length,
      longest: Math.max(before.longest, value.length),
    };
    const growth = sizeOf(type, after) - sizeOf(type, before);
    if (growth > this.room) return false;
    this.room -= growth;
    this.usage.set(type, after);
    this.items.push(item);
    return true;
  }
}

export class Layout {
  readonly leftOut: Item[] = [];
  private readonly fragments: Fragment[] = [];

  /** `room` is what one fragment has for TLVs. */
  constructor(private readonly room: number) {}

  /** The items of each fragment that has any, by its number. */
  *filled(): Iterable<[number, Item[]]> {
    for (const [number, fragment] of this.fragments.entries())
      if (fragment?.items.length) yield [number, fragment.items];
  }

  /** An item stays in the fragment that `homes` gives, since others would miss it for a moment if it moved. */
  *place(items: readonly Item[], homes: ReadonlyMap<string, number>): Steps {
    const homeless: Item[] = [];
    yield* inSteps(items, (item) => {
      const home = IN_FIRST_FRAGMENT.includes(item.type) ? 0 : homes.get(item.key);
      if (home === undefined || !this.tryAdd(home, item)) homeless.push(item);
    });
    const firstWithRoom = new Map<number, number>(); // by the length of the item
    yield* inSteps(homeless, (item) => {
      let number = firstWithRoom.get(item.value.length) ?? 0;
      while (number < MOST_FRAGMENTS && !this.tryAdd(number, item)) number++;
      firstWithRoom.set(item.value.length, number);
      if (number === MOST_FRAGMENTS) this.leftOut.push(item);
    });
  }

  private tryAdd(number: number, item: Item): boolean {
    this.fragments[number] ??= new Fragment(this.room);
    return this.fragments[number].tryAdd(item);
  }
}
