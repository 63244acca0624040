const MOST_UNSHARDED = 1 << 16;
const SHARD_BITS = 6;

function shardOf(key: number | string): number {
  // Neighboring numbers stay together, since they are mostly visited together.
  let hash = typeof key === "number" ? key >> 15 : 0;
  if (typeof key === "string") for (let at = 0; at < key.length; at++) hash = (hash * 31 + key.charCodeAt(at)) | 0;
  return Math.imul(hash, 0x9e3779b1) >>> (32 - SHARD_BITS);
}

/**
 * A Map that never stalls the event loop. V8 rehashes a whole Map at once, which takes 50 ms at 250,000 entries, so those
 * past the first 65,536 go into shards. They keep no order, and an iteration may miss one that is added meanwhile.
 */
export class LargeMap<Key extends number | string, Value> extends Map<Key, Value> {
  private shards: Map<Key, Value>[] | undefined;
  private sharded = 0;

  override get size(): number {
    return super.size + this.sharded;
  }

  override get(key: Key): Value | undefined {
    return super.get(key) ?? this.shardWith(key)?.get(key);
  }

  override has(key: Key): boolean {
    return super.has(key) || this.shardWith(key)?.has(key) === true;
  }

  override set(key: Key, value: Value): this {
    if (super.size < MOST_UNSHARDED ? !this.shardWith(key)?.has(key) : super.has(key)) return super.set(key, value);
    this.shards ??= Array.from({ length: 1 << SHARD_BITS }, () => new Map());
    const shard = this.shards[shardOf(key)] as Map<Key, Value>;
    this.sharded -= shard.size;
    this.sharded += shard.set(key, value).size;
    return this;
  }

  override delete(key: Key): boolean {
    if (super.delete(key)) return true;
    if (!this.shardWith(key)?.delete(key)) return false;
    this.sharded--;
    return true;
  }

  override clear(): void {
    super.clear();
    for (const shard of this.shards ?? []) shard.clear();
    this.sharded = 0;
  }

  override keys(): MapIterator<Key> {
    return this.withShards(super.keys(), (shard) => shard.keys());
  }

  override values(): MapIterator<Value> {
    return this.withShards(super.values(), (shard) => shard.values());
  }

  override entries(): MapIterator<[Key, Value]> {
    return this.withShards(super.entries(), (shard) => shard.entries());
  }

  override [Symbol.iterator](): MapIterator<[Key, Value]> {
    return this.entries();
  }

  override forEach(visit: (value: Value, key: Key, map: Map<Key, Value>) => void): void {
    const visitOne = (value: Value, key: Key): void => visit(value, key, this);
    super.forEach(visitOne);
    for (const shard of this.shards ?? []) shard.forEach(visitOne);
  }

  private shardWith(key: Key): Map<Key, Value> | undefined {
    return this.sharded === 0 ? undefined : this.shards?.[shardOf(key)];
  }

  private withShards<T>(first: MapIterator<T>, of: (shard: Map<Key, Value>) => MapIterator<T>): MapIterator<T> {
    const { shards } = this;
    if (!shards) return first;
    let [part, index] = [first, 0];
    // Written out, since a generator that delegates takes several times as long for each entry.
    const all = {
      [Symbol.iterator]: () => all,
      next(): IteratorResult<T> {
        let step = part.next();
        for (; step.done && index < shards.length; step = part.next()) part = of(shards[index++] as Map<Key, Value>);
        return step;
      },
    } as MapIterator<T>;
    return all;
  }
}
