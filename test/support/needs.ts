import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { test } from "vitest";
import { missingPeers } from "../../scripts/peers.js";

/** Captures and topologies that are not ours to ship. */
export const SHARED = resolve(import.meta.dirname, "../../../shared");

/**
 * `test`, for one that needs Debian packages (see scripts/peers.js), "namespaces", "root" or "shared". Without them it
 * is skipped by name, and in CI it fails, unless only "shared" is absent.
 */
export function testWith(...needs: string[]) {
  const namespace = process.env.HITLESS_TEST_NAMESPACE;
  const special = { namespaces: Boolean(namespace), root: namespace === "root", shared: existsSync(SHARED) };
  const missing = [
    ...needs.filter((need) => special[need] === false),
    ...missingPeers(needs.filter((need) => !(need in special))),
  ];
  return (name: string, run, limit?: number) => {
    if (missing.length === 0) return test.concurrent(name, run, limit);
    const reason = `needs ${missing.join(", ")}`;
    if (!process.env.CI || missing.join() === "shared") return test.skip(`${name} (${reason})`, run);
    return test(name, () => Promise.reject(new Error(`This test ${reason}.`)));
  };
}
