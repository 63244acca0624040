// npm runs this in a clone. When it installs from a git URL with --global, it leaves that clone without dependencies,
// and puts a link to it, which is about to be deleted, where the package should go.
import { execFileSync } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, realpathSync, rmSync } from "node:fs";
import { basename, join } from "node:path";

const { npm_config_global: isGlobal, npm_config_global_prefix: prefix } = process.env;

if (!existsSync("node_modules/esbuild"))
  execFileSync("npm", ["ci", "--include=dev", "--global=false", "--prefix=.", "--ignore-scripts"], {
    stdio: "inherit",
  });

if (isGlobal && basename(process.cwd()).startsWith("git-clone")) {
  const target = join(prefix, "lib/node_modules/hitless");
  if (lstatSync(target, { throwIfNoEntry: false })?.isSymbolicLink() && realpathSync(target) === process.cwd()) {
    rmSync(target);
    mkdirSync(target);
  }
}

await import("./build.js");
