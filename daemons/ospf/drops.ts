import type { Problem as AnyProblem } from "../../lib/daemon/drops.ts";

export const DROP_REASONS = [
  "malformed",
  "checksum",
  "authentication",
  "replay",
  "area",
  "instance",
  "subnet",
  "timers",
  "area-type",
  "mtu",
  "duplicate-router-id",
  "too-many-neighbors",
  "no-adjacency",
  "lsa-checksum",
  "lsa-malformed",
  "lsa-scope",
  "database-full",
] as const;

export type DropReason = (typeof DROP_REASONS)[number];

export type Problem = AnyProblem<DropReason>;
