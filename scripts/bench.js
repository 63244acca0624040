// Runs the benchmarks in test/bench whose names hold an argument, or all of them: `npm run bench -- restart`.
import { readdirSync } from "node:fs";
import { build } from "esbuild";
import { installPeers, runIsolated } from "./peers.js";

const wanted = process.argv.slice(2);
const files = readdirSync("test/bench").filter(
  (file) => file.endsWith(".bench.ts") && (wanted.length === 0 || wanted.some((word) => file.includes(word))),
);

installPeers();
for (const file of files) {
  const outfile = `build/bench/${file.replace(/\.ts$/, ".mjs")}`;
  await build({
    entryPoints: [`test/bench/${file}`],
    outfile,
    bundle: true,
    packages: "external",
    format: "esm",
    platform: "node",
  });
  if (runIsolated([outfile]) !== 0) process.exitCode = 1;
}
