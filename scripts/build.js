// Bundles each program. Start-up is most of a restart, and one file loads far faster than hundreds.
import { chmodSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { build } from "esbuild";

const { bin } = JSON.parse(readFileSync("package.json", "utf8"));
// The supervisor starts the software switch, so it needs no place on the PATH.
const programs = [...Object.keys(bin), "hitless-switchd"];
const sourceOf = (program) => (program === "hitless" ? "cli/main.ts" : `daemons/${program.slice(8, -1)}/main.ts`);

const { outputFiles } = await build({
  entryPoints: Object.fromEntries(programs.map((program) => [program, sourceOf(program)])),
  outdir: "dist",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  minifyWhitespace: true,
  minifySyntax: true,
  sourcemap: "linked",
  sourcesContent: false,
  write: false,
  banner: {
    js: 'import{createRequire as bundledRequire}from"node:module";const require=bundledRequire(import.meta.url);',
  },
});

// Each file appears whole, so that a daemon may start while we build.
mkdirSync("dist", { recursive: true });
for (const { path, contents } of outputFiles) {
  writeFileSync(`${path}.new`, contents);
  if (programs.includes(basename(path, ".js"))) chmodSync(`${path}.new`, 0o755);
  renameSync(`${path}.new`, path);
}
