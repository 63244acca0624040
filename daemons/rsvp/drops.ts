import type { Problem } from "../../lib/daemon/drops.ts";

export const DROP_REASONS = [
  "malformed",
  "checksum",
  "authentication",
  "replay",
  "handshake",
  "too-long",
  "wrong-interface",
  "unknown-object",
  "subnet",
  "too-many-neighbors",
  "out-of-order",
  "no-state",
  "unsupported",
] as const;

export type DropReason = (typeof DROP_REASONS)[number];

export type Refusal = Problem<DropReason>;
