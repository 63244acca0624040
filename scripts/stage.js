// Copies the least that the programs need to run into a new directory, with links to them in its bin/.
import { cpSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";

const [target] = process.argv.slice(2);
// Every dependency is bundled into dist, but for native code.
const rawSocket = ["package.json", "index.js", "build/Release/raw.node"].map(
  (file) => `node_modules/raw-socket/${file}`,
);

for (const path of ["package.json", "LICENSE", "dist", "conf", "docs", "build/Release/syscalls.node", ...rawSocket])
  cpSync(path, join(target, path), { recursive: true });
mkdirSync(join(target, "bin"));
for (const [name, file] of Object.entries(JSON.parse(readFileSync("package.json", "utf8")).bin))
  symlinkSync(join("..", file), join(target, "bin", name));
