// Bundles each program. Start-up is most of a restart, and one script loads far faster than hundreds of modules.
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { build } from "esbuild";

const { bin } = JSON.parse(readFileSync("package.json", "utf8"));
// The supervisor starts the software switch, so it needs no place on the PATH.
const programs = [...Object.keys(bin), "hitless-switchd"];
const sourceOf = (program) => (program === "hitless" ? "cli/main.ts" : `daemons/${program.slice(8, -1)}/main.ts`);

const { outputFiles } = await build({
  entryPoints: Object.fromEntries(programs.map((program) => [program, sourceOf(program)])),
  // V8 cannot tell stale bytecode from a script of the same length, so the name has to.
  entryNames: "[name].[hash].bundle",
  outdir: "dist",
  bundle: true,
  format: "cjs",
  platform: "node",
  target: "node20",
  supported: { "dynamic-import": false },
  define: { "import.meta.dirname": "__dirname" },
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  write: false,
});

const files = new Map([
  ["package.json", '{ "type": "commonjs" }\n'],
  ["load.js", readFileSync("scripts/load.cjs")],
]);
for (const { path, text } of outputFiles) {
  const bundle = basename(path);
  files.set(bundle, text.replace(/^#!.*\n/, ""));
  files.set(`${bundle.split(".")[0]}.js`, `#!/usr/bin/env node\nrequire("./load.js")("${bundle}");\n`);
}

// Each file appears whole, so that a daemon may start while we build.
mkdirSync("dist", { recursive: true });
for (const [name, contents] of files) {
  writeFileSync(`dist/${name}.new`, contents, { mode: programs.includes(basename(name, ".js")) ? 0o755 : 0o644 });
  renameSync(`dist/${name}.new`, `dist/${name}`);
}
for (const name of readdirSync("dist")) if (!files.has(name.replace(/\.bytecode$/, ""))) rmSync(`dist/${name}`);
execFileSync(process.execPath, ["dist/load.js"], { stdio: "inherit" });
