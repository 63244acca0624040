/** `npm run fuzz -- WORD…` runs the targets whose names hold a word, or all. `DURATION` is in seconds for each. */
import { fuzz, watchCoverage } from "./engine.ts";

const newBlocks = watchCoverage();
const { TARGETS } = await import("./targets.ts");
const words = process.argv.slice(2);
const [seed, seconds] = [Number(process.env.SEED ?? 1), Number(process.env.DURATION ?? 30)];

for (const [name, make] of Object.entries(TARGETS)) {
  if (words.length > 0 && !words.some((word) => name.includes(word))) continue;
  const { runs, seeds, kept, faults } = fuzz(make(), { seed, seconds, newBlocks });
  console.log(`${name}: ${runs} inputs from ${seeds} seeds, ${kept} kept for new coverage, ${faults.size} faults`);
  for (const fault of faults.values()) console.log(`${fault}\n`);
  if (faults.size > 0) process.exitCode = 1;
}
