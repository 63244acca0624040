import * as z from "zod";
import { messageOf } from "../text.ts";
import { readLimited } from "./document.ts";
import { Secret } from "./secret.ts";
import { absolutePath, type CamelCased, choice, integer, listOf, secret, section, timestamp } from "./values.ts";

const MOST_KEYS = 32;
const LONGEST_KEY = 255;

interface KeyEntry<Algorithm> {
  "key-id": number;
  algorithm: Algorithm;
  key: Secret;
  "key-file"?: string;
  "send-from"?: string;
  "send-until"?: string;
  "accept-from"?: string;
  "accept-until"?: string;
}

export type Key<Algorithm extends string = string> = CamelCased<KeyEntry<string>> & { readonly algorithm: Algorithm };

/** Keys for a rollover. `longest` has the most bytes that an algorithm takes, where that is limited. */
export function keyChainSchema<const Algorithm extends string>(
  algorithms: readonly Algorithm[],
  highestId: number,
  longest: Partial<Record<Algorithm, number>> = {},
): z.ZodType<KeyEntry<Algorithm>[], unknown> {
  const entry = section({
    "key-id": integer(0, highestId).default(1).describe("The id that packets carry. It must match the neighbor's."),
    algorithm: choice(algorithms).describe("How packets are signed."),
    key: secret().optional().describe("The key itself."),
    "key-file": absolutePath().optional().describe("A file that holds the key. A final line break is not part of it."),
    "send-from": timestamp().optional().describe("When we begin to sign with this key."),
    "send-until": timestamp().optional().describe("When we stop signing with it."),
    "accept-from": timestamp().optional().describe("When we begin to accept it."),
    "accept-until": timestamp().optional().describe("When we stop accepting it."),
  }).transform((values, context): KeyEntry<Algorithm> => {
    const refuse = (key: string, message: string): never => {
      context.addIssue({ code: "custom", path: [key], message });
      return z.NEVER;
    };
    const { algorithm, "key-file": path } = values as { algorithm: Algorithm; "key-file"?: string };
    let { key } = values;
    if (key && path) return refuse("key-file", "is given as well as key. Remove one.");
    try {
      if (path)
        key = new Secret(
          Buffer.from(
            readLimited(path, LONGEST_KEY + 2)
              .toString("latin1")
              .replace(/\r?\n$/, ""),
            "latin1",
          ),
        );
    } catch (error) {
      return refuse("key-file", `cannot be read: ${messageOf(error)}.`);
    }
    if (!key?.reveal().length)
      return refuse(path ? "key-file" : "key", path ? "is empty." : "is missing. Add key or key-file.");
    const limit = longest[algorithm] ?? LONGEST_KEY;
    if (key.reveal().length > limit)
      return refuse(path ? "key-file" : "key", `is too long: ${algorithm} takes at most ${limit} bytes.`);
    for (const use of ["send", "accept"] as const) {
      const [from, until] = [values[`${use}-from`], values[`${use}-until`]];
      if (from && until && until <= from) return refuse(`${use}-until`, `must be later than ${use}-from.`);
    }
    return { ...values, algorithm, key } as KeyEntry<Algorithm>;
  });
  return listOf(entry, MOST_KEYS, (key) => `key-id ${key["key-id"]}`);
}

const within = (wall: number, from: string | undefined, until: string | undefined): boolean =>
  (from === undefined || Date.parse(from) <= wall) && (until === undefined || wall < Date.parse(until));

export const maySend = (key: Key, wall: number): boolean => within(wall, key.sendFrom, key.sendUntil);

/**
 * The valid key that began last (RFC 2328 §D.4.3), and of equals the first listed. When all have expired, the last to
 * expire stays in use, since dropping either authentication or routing would be worse (RFC 5709 §3.2).
 */
export function sendingKey<K extends Key>(keys: readonly K[], wall: number): K | undefined {
  if (keys.length <= 1) return keys[0];
  const latest = (candidates: readonly K[], moment: (key: K) => string | undefined): K | undefined =>
    candidates.toSorted((a, b) => (moment(b) ?? "").localeCompare(moment(a) ?? ""))[0];
  const begun = keys.filter((key) => within(wall, key.sendFrom, undefined));
  return (
    latest(
      begun.filter((key) => maySend(key, wall)),
      (key) => key.sendFrom,
    ) ??
    latest(begun, (key) => key.sendUntil) ??
    keys[0]
  );
}

export function mayAccept(keys: readonly Key[], key: Key, wall: number): boolean {
  const valid = (candidate: Key): boolean => within(wall, candidate.acceptFrom, candidate.acceptUntil);
  return valid(key) || (!keys.some(valid) && key === sendingKey(keys, wall));
}
