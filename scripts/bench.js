// Runs the benchmarks in test/bench whose names hold an argument, or all of them: `npm run bench -- restart`.
import { readdirSync } from "node:fs";
import { installPeers } from "./peers.js";
import { runProgram } from "./run.js";

const wanted = process.argv.slice(2);
const files = readdirSync("test/bench").filter(
  (file) => file.endsWith(".bench.ts") && (wanted.length === 0 || wanted.some((word) => file.includes(word))),
);

installPeers();
for (const file of files) if ((await runProgram(`test/bench/${file}`)) !== 0) process.exitCode = 1;
