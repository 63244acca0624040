/** What the daemons tell the software switch, over its control socket. */
import * as z from "zod";
import { HIGHEST_LABEL } from "../mpls.ts";
import { type NextHops, nextHops } from "../next-hops.ts";

/** The switch's name in the run directory. */
export const SWITCH = "switch";
export const SWITCH_PROGRAM = "hitless-switchd";

const NONE = -1;
const label = z.int().min(0).max(HIGHEST_LABEL);

/** One owner's share of the switch. The keys of `labels` are labels, and those of `ingress` IPv4 prefixes. */
export const tableNameSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("labels"), protocol: z.int(), range: z.object({ first: label, last: label }) }),
  z.object({ kind: z.literal("ingress"), protocol: z.int(), table: z.int(), metric: z.int() }),
]);

export type TableName = z.output<typeof tableNameSchema>;

/** A key, then the link, gateway and label of each next hop. A key alone is a removal. */
export type Entry = readonly number[];

export function encodeEntry(key: number, hops: NextHops | undefined): Entry {
  const entry = [key];
  for (const { ifindex, gateway, label, onlink } of hops ?? [])
    entry.push(onlink ? -ifindex : ifindex, typeof gateway === "number" ? gateway : NONE, label ?? NONE);
  return entry;
}

/** By hand, since a schema for each number would take longer than the write itself. */
export const entriesSchema = z.custom<Entry[]>(
  (entries) =>
    Array.isArray(entries) && entries.every((entry) => Array.isArray(entry) && entry.every(Number.isSafeInteger)),
);

export function decodeEntry(entry: Entry): [key: number, hops: NextHops | undefined] {
  const optional = (index: number): number | undefined => (entry[index] === NONE ? undefined : entry[index]);
  const hops = [];
  for (let index = 1; index + 2 < entry.length; index += 3) {
    const link = entry[index] ?? 0;
    hops.push({ ifindex: Math.abs(link), onlink: link < 0, gateway: optional(index + 1), label: optional(index + 2) });
  }
  return [entry[0] ?? 0, hops.length > 0 ? nextHops(hops) : undefined];
}

export const FIRST_PAGE = "first";

export interface Page {
  readonly entries: readonly Entry[];
  /** The last page has none. */
  readonly next?: string;
}

export type Refusals = [key: number, reason: string][];
