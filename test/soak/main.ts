/** `npm run soak`. `RESTARTS` and `SEED` change the run. */
import assert from "node:assert/strict";
import { table } from "../../cli/output.ts";
import { Soak } from "./soak.ts";

const RESTARTS = Number(process.env.RESTARTS ?? 1000);
const ROUND = 100;
/** From the end of the second round, by when V8 has compiled what it will, to the end of the last. */
const MOST_GROWTH = { megabytes: 15, descriptors: 2 };

const soak = await Soak.start(Number(process.env.SEED ?? 1));
let failed = true;
try {
  const readings = [];
  for (let done = 0; done < RESTARTS; ) {
    const count = Math.min(ROUND, RESTARTS - done);
    const streams = Object.entries(await soak.gently(count));
    done += count;
    console.log(
      `${done} restarts: ${streams.map(([name, { sent, lost }]) => `${name} lost ${lost} of ${sent}`).join(", ")}`,
    );
    assert.ok(
      streams.every(([, { lost }]) => lost === 0),
      "Packets were lost.",
    );
    readings.push(await soak.resources());
  }
  const [early, late] = [readings[1] ?? readings[0], readings.at(-1)];
  const change = (index: number, key: string) => [key, `${early[index][key]} to ${late[index][key]}`];
  console.log(
    table(
      late.map((row, index) => ({
        ...row,
        ...Object.fromEntries(Object.keys(MOST_GROWTH).map((key) => change(index, key))),
      })),
    ),
  );
  for (const [key, most] of Object.entries(MOST_GROWTH))
    assert.ok(
      late.every((row, index) => row[key] - early[index][key] <= most),
      `The ${key} grew.`,
    );

  for (let done = 0; done < RESTARTS / 10; done += ROUND / 4) {
    await soak.roughly(ROUND / 4);
    console.log(`${done + ROUND / 4} faults with lost packets and failing links: the tables came right`);
  }
  failed = false;
} finally {
  await soak.bed.close(failed);
}
