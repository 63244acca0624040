import type * as z from "zod";
import { choice, integer, listOf, prefix, section } from "../daemon/config/values.ts";
import { addressBits, type Family } from "../net/address.ts";
import { covers, type Prefix, parsePrefix, prefixFamily, prefixLength } from "../net/prefix.ts";

interface RuleEntry {
  prefix: string;
  action: "permit" | "deny";
  "min-length"?: number;
  "max-length"?: number;
}

export interface FilterRule {
  readonly prefix: string;
  readonly action: "permit" | "deny";
  readonly minLength?: number;
  readonly maxLength?: number;
}

export function prefixFilterSchema(family?: Family): z.ZodType<RuleEntry[], unknown> {
  const length = integer(0, addressBits(family ?? 6));
  const rule = section({
    prefix: prefix(family).describe("Matches this prefix and every longer one inside it."),
    action: choice(["permit", "deny"]).default("permit").describe("What happens to a prefix that matches."),
    "min-length": length.optional().describe("Matches only prefixes at least this long."),
    "max-length": length.optional().describe("Matches only prefixes at most this long."),
  }).refine(
    (values) =>
      (values["max-length"] ?? 128) >= Math.max(values["min-length"] ?? 0, prefixLength(parsePrefix(values.prefix))),
    { path: ["max-length"], error: "is below the prefix's length or min-length, so nothing would match. Raise it." },
  );
  return listOf(rule, 10_000).describe(
    "The first rule that matches decides. With any rule, a prefix that matches none is denied.",
  );
}

export function prefixFilter(rules: readonly FilterRule[]): (prefix: Prefix) => boolean {
  const parsed = rules.map((rule) => ({ ...rule, network: parsePrefix(rule.prefix) }));
  return (candidate) => {
    const length = prefixLength(candidate);
    const match = parsed.find(
      ({ network, minLength = 0, maxLength = addressBits(prefixFamily(network)) }) =>
        covers(network, candidate) && length >= minLength && length <= maxLength,
    );
    return rules.length === 0 || match?.action === "permit";
  };
}
