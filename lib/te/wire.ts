import { malformed } from "../codec/cursor.ts";
import { type Field, list, mapped } from "../codec/field.ts";
import { bandwidth } from "../codec/float.ts";
import { PRIORITIES, type TeAttributes } from "./feeds.ts";

/** A rate that is negative or no number counts as none. */
export const teRate: Field<number> = mapped(
  bandwidth,
  (bits) => (Number.isFinite(bits) && bits > 0 ? bits : 0),
  (bits) => bits,
);

/** The same eight numbers in OSPF (RFC 3630 §2.5.8) and in IS-IS (RFC 5305 §3.6). */
export const unreservedRates: Field<number[]> = mapped(
  list(teRate),
  (rates) => (rates.length === PRIORITIES ? [...rates] : malformed(`there are ${rates.length} unreserved bandwidths`)),
  (rates) => rates,
);

/** A link that does not state its bandwidth has none to reserve. */
export function withDefaults({
  bandwidth = 0,
  reservable = bandwidth,
  unreserved,
  groups = 0,
}: Partial<TeAttributes>): TeAttributes {
  return { bandwidth, reservable, unreserved: unreserved ?? new Array<number>(PRIORITIES).fill(reservable), groups };
}
