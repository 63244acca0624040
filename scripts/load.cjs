// Ships as dist/load.js. Compiling is a third of a start, so each bundle has its bytecode beside it, which V8 takes if it
// was made by this version of Node.js. Run by itself, this file makes the bytecode.
const { readdirSync, readFileSync, renameSync, writeFileSync } = require("node:fs");
const { Script } = require("node:vm");

const compile = (filename, cachedData) =>
  new Script(`(function(require,__filename,__dirname){${readFileSync(filename, "utf8")}\n})`, { filename, cachedData });

function bytecodeOf(path) {
  try {
    return readFileSync(`${path}.bytecode`);
  } catch {
    return undefined;
  }
}

module.exports = (bundle) => {
  const path = `${__dirname}/${bundle}`;
  compile(path, bytecodeOf(path)).runInThisContext()(require, path, __dirname);
};

if (require.main === module) {
  const { setFlagsFromString } = require("node:v8");
  for (const bundle of readdirSync(__dirname).filter((name) => name.endsWith(".bundle.js"))) {
    const path = `${__dirname}/${bundle}`;
    const known = bytecodeOf(path);
    if (known && !compile(path, known).cachedDataRejected) continue;
    setFlagsFromString("--no-lazy");
    setFlagsFromString("--no-compilation-cache");
    const script = compile(path);
    setFlagsFromString("--lazy");
    setFlagsFromString("--compilation-cache");
    writeFileSync(`${path}.new`, script.createCachedData());
    renameSync(`${path}.new`, `${path}.bytecode`);
  }
}
