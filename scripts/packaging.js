// The tests of test/packaging, which need the registries and much time. Arguments go to Vitest.
import { installPeers, PACKAGERS, runIsolated } from "./peers.js";

installPeers();
installPeers(PACKAGERS);
const args = [
  "node_modules/vitest/vitest.mjs",
  "run",
  "--dir",
  "test/packaging",
  "--config",
  "test/packaging/vitest.config.js",
];
process.exit(runIsolated([...args, ...process.argv.slice(2)], { keepNetwork: true }));
