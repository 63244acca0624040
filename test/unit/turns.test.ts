import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { watchTurns } from "../../lib/io/turns.ts";

test("a long turn of the event loop is reported at its full length", async () => {
  const durations = [];
  watchTurns((duration) => durations.push(duration));
  await sleep(20);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 80);
  await sleep(20);
  expect(Math.max(...durations)).toBeGreaterThanOrEqual(79);
});
