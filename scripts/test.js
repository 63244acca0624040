// Arguments go to Vitest: `npm test -- test/sim -t "crash"`.
import { installPeers, runIsolated } from "./peers.js";

installPeers();
process.exit(runIsolated(["node_modules/vitest/vitest.mjs", "run", ...process.argv.slice(2)]));
