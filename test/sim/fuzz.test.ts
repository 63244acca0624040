import { expect, test } from "vitest";
import { fuzz } from "../fuzz/engine.ts";
import { TARGETS } from "../fuzz/targets.ts";

test.each(Object.keys(TARGETS))("a short run of the fuzzer finds no fault in %s", (name) => {
  const { seeds, faults } = fuzz(TARGETS[name](), { runs: 40 });
  expect(seeds).toBeGreaterThan(0);
  expect([...faults.values()]).toEqual([]);
});
