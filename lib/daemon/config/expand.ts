/**
 * A YAML document as plain values. The library's own conversion takes quadratic time over aliases and keys, and limits
 * the count of aliases, where what matters is how much they stand for.
 */
import { type Alias, isAlias, isMap, isScalar, isSeq, type Node, type Pair } from "yaml";

const MOST_ALIASED_VALUES = 1_000_000;

export class Mistake extends Error {
  readonly offset: number;

  constructor(node: unknown, message: string) {
    super(message);
    this.offset = (node as Node | null)?.range?.[0] ?? 0;
  }
}

const isMapping = (value: unknown): value is object =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export function expand(root: unknown): unknown {
  const anchors = new Map<string, { value: unknown; size: number }>();
  let [size, aliased] = [0, 0];

  function follow(alias: Alias): unknown {
    const anchor = anchors.get(alias.source);
    if (!anchor) throw new Mistake(alias, 'no finished anchor has this name. Quote a value that begins with "*".');
    size += anchor.size;
    aliased += anchor.size;
    if (aliased <= MOST_ALIASED_VALUES) return anchor.value;
    throw new Mistake(alias, `cannot expand the aliases: they stand for more than ${MOST_ALIASED_VALUES} values.`);
  }

  function mapping(pairs: readonly Pair[]): object {
    const own = new Map<string, unknown>();
    for (const { key, value } of pairs) {
      if (!isScalar(key)) throw new Mistake(key ?? value, "a key must be a plain word.");
      if (own.has(String(key.source))) throw new Mistake(key, "this key appears twice. Remove one.");
      own.set(String(key.source), convert(value));
    }
    if (!own.has("<<")) return Object.fromEntries(own);
    const sources = [own.get("<<")].flat();
    if (!sources.every(isMapping)) throw new Mistake(pairs[0]?.key, '"<<" takes only sets of keys and values.');
    own.delete("<<");
    // The mapping's own keys win, and then the earlier of those merged.
    return Object.fromEntries([...sources.reverse().flatMap(Object.entries), ...own]);
  }

  function convert(node: unknown): unknown {
    if (isAlias(node)) return follow(node);
    const before = size++;
    let value: unknown = null;
    if (isMap(node)) value = mapping(node.items);
    else if (isSeq(node)) value = node.items.map(convert);
    else if (isScalar(node) && !(node.type === "PLAIN" && /^(|~|null|Null|NULL)$/.test(String(node.source))))
      value = node.source;
    const anchor = (node as Node | null)?.anchor;
    if (anchor) anchors.set(anchor, { value, size: size - before });
    return value;
  }

  return convert(root);
}
