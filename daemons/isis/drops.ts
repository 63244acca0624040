export const DROP_REASONS = [
  "malformed",
  "checksum",
  "authentication",
  "area",
  "level",
  "circuit-type",
  "three-way",
  "mtu",
  "duplicate-system-id",
  "too-many-neighbors",
  "no-adjacency",
  "tlv-malformed",
  "database-full",
] as const;

export type DropReason = (typeof DROP_REASONS)[number];

/** Why a PDU is refused. The detail has both sides' values. */
export interface Refusal {
  readonly reason: DropReason;
  readonly detail: string;
}
