import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

function findRoot(directory: string): string {
  const found =
    existsSync(join(directory, "dist", "package.json")) ||
    existsSync(join(directory, "binding.gyp")) ||
    directory === "/";
  return found ? directory : findRoot(dirname(directory));
}

/** Where hitless is installed, whether this code runs bundled or from source. */
export const packageRoot: string = findRoot(import.meta.dirname);

export const packageVersion = (): string => JSON.parse(readFileSync(join(packageRoot, "package.json"), "utf8")).version;

export const programPath = (program: string): string => join(packageRoot, "dist", `${program}.js`);

/** Loads a module that holds native code, and so cannot be bundled. */
export function loadNative<T>(name: string): T {
  try {
    return createRequire(join(packageRoot, "package.json"))(name);
  } catch (error) {
    const cure = `With python3, make and a C++ compiler installed, run "npm rebuild && npm run install" in ${packageRoot}.`;
    throw new Error(`${name} is not built for Node.js ${process.version}. ${cure}`, { cause: error });
  }
}
