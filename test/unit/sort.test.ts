import { expect, test } from "vitest";
import { seededRandom } from "../../lib/sim/random.ts";
import { runToEnd } from "../../lib/time/job.ts";
import { sortInSteps } from "../../lib/time/sort.ts";

test.each([0, 1, 2048, 2049, 20_001])("%i items sort as they would at once, with equals in their order", (length) => {
  const random = seededRandom(length);
  const items = Array.from({ length }, (_, index) => ({ index, key: Math.floor(random() * 500) }));
  const byKey = (a, b) => a.key - b.key;
  expect(runToEnd(sortInSteps(items, byKey))).toEqual(items.toSorted(byKey));
  expect([...sortInSteps(items, byKey)].length).toBeGreaterThanOrEqual(Math.floor((length - 1) / 2048));
});
