// Runs a TypeScript program of test/ in a namespace of its own: `node scripts/run.js test/soak/main.ts`.
import { basename } from "node:path";
import { build } from "esbuild";
import { installPeers, runIsolated } from "./peers.js";

export async function runProgram(path, args = []) {
  const outdir = `build/${basename(path, ".ts")}-${path.split("/")[1]}`;
  await build({
    entryPoints: { program: path },
    outdir,
    outExtension: { ".js": ".mjs" },
    bundle: true,
    splitting: true,
    packages: "external",
    format: "esm",
    platform: "node",
    sourcemap: true,
  });
  return runIsolated(["--enable-source-maps", `${outdir}/program.mjs`, ...args]);
}

if (process.argv[1] === import.meta.filename) {
  installPeers();
  process.exit(await runProgram(process.argv[2], process.argv.slice(3)));
}
