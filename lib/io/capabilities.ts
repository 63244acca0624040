import { readFileSync } from "node:fs";

const BITS = { NET_BIND_SERVICE: 10n, NET_ADMIN: 12n, NET_RAW: 13n } as const;

export type Capability = keyof typeof BITS;

/** A message with its cure for each of these capabilities that the process lacks. */
export function missingCapabilities(needed: readonly Capability[]): string[] {
  const effective = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(readFileSync("/proc/self/status", "utf8"))?.[1] ?? 0}`);
  return needed
    .filter((name) => ((effective >> BITS[name]) & 1n) === 0n)
    .map((name) => `CAP_${name} is missing. Run as root, or in Docker add --cap-add ${name}.`);
}
