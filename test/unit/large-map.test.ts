import { expect, test } from "vitest";
import { seededRandom } from "../../lib/sim/random.ts";
import { LargeMap } from "../../lib/time/large-map.ts";

test("a LargeMap holds what a Map would, while it grows past its first part and shrinks again", () => {
  const random = seededRandom(1);
  const [large, plain] = [new LargeMap(), new Map()];
  for (const shareOfSets of [0.95, 0.2, 0.7]) {
    for (let step = 0; step < 200_000; step++) {
      const number = Math.floor(random() * 120_000);
      const key = number % 3 === 0 ? `${number}` : number;
      const value = step % 5 === 0 ? undefined : step;
      const change = random() < shareOfSets ? (map) => map.set(key, value).size : (map) => map.delete(key);
      const see = (map) => `${map.has(key)} ${map.get(key)} ${change(map)}`;
      const [ours, expected] = [see(large), see(plain)];
      if (ours !== expected) expect(ours).toBe(expected);
    }
    expect([...large].filter(([key, value]) => plain.has(key) && plain.get(key) === value)).toHaveLength(plain.size);
    expect([[...large.keys()].length, [...large.values()].length]).toEqual([plain.size, plain.size]);
  }
  large.clear();
  expect([large.size, [...large]]).toEqual([0, []]);
});
