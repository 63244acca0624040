import { Secret } from "./secret.ts";

const isTree = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !(value instanceof Secret);

/** A list's items are matched by their name or id where each has its own, and else by position. */
function children(tree: Record<string, unknown>): Map<string, unknown> {
  if (!Array.isArray(tree)) return new Map(Object.entries(tree).map(([key, value]) => [`.${key}`, value]));
  const named = new Map(tree.map((item, index) => [`[${item?.name ?? item?.id ?? item?.["key-id"] ?? index}]`, item]));
  return named.size === tree.length ? named : new Map(tree.map((item, index) => [`[${index}]`, item]));
}

/** Far cheaper than naming every value on the way to finding no change. */
function isUnchanged(before: unknown, after: unknown): boolean {
  if (!isTree(before) || !isTree(after)) return before === after;
  const keys = Object.keys(before);
  return (
    keys.length === Object.keys(after).length &&
    keys.every((key) => key in after && isUnchanged(before[key], after[key]))
  );
}

/** One line for each value that differs between two configurations. Keys stay hidden. */
export function changesBetween(before: unknown, after: unknown, path = ""): string[] {
  if (isUnchanged(before, after)) return [];
  const name = path.slice(1);
  if (isTree(before) && isTree(after)) {
    const [old, next] = [children(before), children(after)];
    const steps = new Set([...old.keys(), ...next.keys()]);
    return [...steps].flatMap((step) => changesBetween(old.get(step), next.get(step), path + step));
  }
  if (before instanceof Secret && after instanceof Secret) {
    return before.reveal().equals(after.reveal()) ? [] : [`${name}: changed`];
  }
  if (before === undefined) return [`${name}: added`];
  return [after === undefined ? `${name}: removed` : `${name}: ${before} -> ${after}`];
}
