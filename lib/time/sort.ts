import type { Steps } from "./job.ts";

const ITEMS_PER_STEP = 2048;

/** A stable merge sort, for lists that are too long to sort without a pause. */
export function* sortInSteps<T>(items: readonly T[], compare: (a: T, b: T) => number): Steps<T[]> {
  if (items.length <= ITEMS_PER_STEP) return items.toSorted(compare);
  yield;
  const left = yield* sortInSteps(items.slice(0, items.length >> 1), compare);
  const right = yield* sortInSteps(items.slice(items.length >> 1), compare);
  const merged: T[] = [];
  for (let a = 0, b = 0; a + b < items.length; ) {
    const isLeft = b === right.length || (a < left.length && compare(left[a] as T, right[b] as T) <= 0);
    if (merged.push((isLeft ? left[a++] : right[b++]) as T) % ITEMS_PER_STEP === 0) yield;
  }
  return merged;
}
