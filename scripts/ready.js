// Installs and builds whatever is missing or out of date, so that `npm start` and `npm test` work in a fresh clone.
import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command, ...args) {
  const { status } = spawnSync(command, args, { stdio: "inherit" });
  if (status === 0) return;
  console.error(`"${command} ${args.join(" ")}" failed. Building needs python3, make and a C++ compiler.`);
  process.exit(1);
}

const nativeSources = readdirSync("lib/io").filter((name) => name.endsWith(".c"));
const addonBuilt = modified("build/Release/syscalls.node");

if (modified("node_modules/.package-lock.json") < modified("package-lock.json")) {
  run("npm", "ci", "--include=dev");
} else {
  if (nativeSources.some((name) => addonBuilt < modified(`lib/io/${name}`))) run("npm", "run", "install");
  run(process.execPath, "scripts/build.js");
}
