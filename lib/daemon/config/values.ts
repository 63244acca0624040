/**
 * The kinds of value in a configuration. YAML's scalars reach these as text and each kind reads its own, so `010` stays
 * a name where a name is wanted, and `"10"` is a number where a number is.
 */
import * as z from "zod";
import { type Family, familyOf, formatAddress, tryParseAddress } from "../../net/address.ts";
import { formatPrefix, prefixAddress, prefixOf, tryParseCidr } from "../../net/prefix.ts";
import { suggestion } from "../text.ts";
import { Secret } from "./secret.ts";

type CamelCase<Key> = Key extends `${infer Head}-${infer Tail}` ? `${Head}${Capitalize<CamelCase<Tail>>}` : Key;

/** A configuration with its keys as code spells them. */
export type CamelCased<T> = T extends Secret
  ? T
  : T extends readonly (infer Item)[]
    ? readonly CamelCased<Item>[]
    : T extends object
      ? { readonly [Key in keyof T as CamelCase<Key>]: CamelCased<T[Key]> }
      : T;

export type Section<Schema extends z.ZodType> = CamelCased<z.output<Schema>>;

export function camelCased<T>(value: T): CamelCased<T> {
  if (Array.isArray(value)) return value.map(camelCased) as CamelCased<T>;
  if (typeof value !== "object" || value === null || value instanceof Secret) return value as CamelCased<T>;
  const rename = (key: string): string => key.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
  return Object.fromEntries(
    Object.entries(value).map(([key, inner]) => [rename(key), camelCased(inner)]),
  ) as CamelCased<T>;
}

const MISSING = "is missing. Add it.";

export class Refusal {
  constructor(readonly message: string) {}
}

export type Scalar<T> = z.ZodType<T, unknown>;

/** A scalar that `read` understands. `expected` completes "must be …", and `json` describes it to editors. */
export function scalar<T>(
  expected: string,
  json: z.core.JSONSchema.BaseSchema,
  read: (text: string) => T | Refusal | undefined,
): Scalar<T> {
  const convert = (input: unknown, context: z.RefinementCtx): T => {
    const isScalar = input !== undefined && typeof input !== "object";
    const value = isScalar ? read(String(input)) : undefined;
    if (value !== undefined && !(value instanceof Refusal)) return value;
    let message = input === undefined ? `is missing. Add it as ${expected}.` : `must be ${expected}.`;
    if (value instanceof Refusal) message = value.message;
    else if (isScalar) message = `must be ${expected}, not ${JSON.stringify(String(input).slice(0, 60))}.`;
    context.addIssue({ code: "custom", message });
    return z.NEVER;
  };
  return z
    .unknown()
    .transform(convert)
    .meta({ ...json, expected });
}

function numberIn(text: string, pattern: RegExp, min: number, max: number): number | Refusal | undefined {
  if (/^0\d+$/.test(text.trim())) return new Refusal(`${text} could be decimal or octal. Drop the leading zero.`);
  const value = Number(text);
  return pattern.test(text.trim()) && value >= min && value <= max ? value : undefined;
}

export const integer = (min: number, max: number): Scalar<number> =>
  scalar(`a whole number from ${min} to ${max}`, { type: "integer", minimum: min, maximum: max }, (text) =>
    numberIn(text, /^(\+?\d+(\.0{1,2})?|0x[\da-f]+)$/i, min, max),
  );

/** Seconds, with a fraction if need be. */
export const time = (min: number, max: number): Scalar<number> =>
  scalar(`a number of seconds from ${min} to ${max}`, { type: "number", minimum: min, maximum: max }, (text) =>
    numberIn(text, /^\+?(\d+\.?\d*|\.\d+)$/, min, max),
  );

export const flag = (): Scalar<boolean> =>
  scalar("true or false", { type: "boolean" }, (text) => {
    if (/^(true|yes|on)$/i.test(text.trim())) return true;
    return /^(false|no|off)$/i.test(text.trim()) ? false : undefined;
  });

export const choice = <const Word extends string>(words: readonly Word[]): Scalar<Word> =>
  scalar(
    `one of ${words.join(", ")}`,
    { enum: [...words] },
    (text) =>
      words.find((word) => word === text.trim().toLowerCase()) ??
      new Refusal(`unknown value ${JSON.stringify(text.slice(0, 60))}. ${suggestion(text, words)}`),
  );

export const text = (expected: string, pattern: RegExp): Scalar<string> =>
  scalar(expected, { type: "string" }, (value) => (pattern.test(value) ? value : undefined));

export const interfaceName = (): Scalar<string> =>
  text("an interface name of at most 15 characters, such as eth1", /^[^\s/:\p{Cc}]{1,15}$/u);

export const absolutePath = (): Scalar<string> => text("an absolute path", /^\/[^\0]*$/);

export const secret = (): Scalar<Secret> =>
  scalar("a key of at most 255 bytes", { type: "string" }, (value) =>
    value !== "" && Buffer.byteLength(value) <= 255 ? new Secret(value) : new Refusal("must be 1 to 255 bytes long."),
  );

export const address = (family?: Family): Scalar<string> =>
  scalar(family ? `an IPv${family} address` : "an IP address", { type: "string" }, (value) => {
    const parsed = tryParseAddress(value.trim());
    return parsed !== undefined && (family ?? familyOf(parsed)) === familyOf(parsed)
      ? formatAddress(parsed)
      : undefined;
  });

export const prefix = (family?: Family): Scalar<string> =>
  scalar(`a prefix such as ${family === 6 ? "2001:db8::/32" : "192.0.2.0/24"}`, { type: "string" }, (value) => {
    const cidr = tryParseCidr(value.trim());
    if (!cidr || (family ?? familyOf(cidr.address)) !== familyOf(cidr.address)) return undefined;
    const network = prefixOf(cidr.address, cidr.length);
    if (prefixAddress(network) === cidr.address) return formatPrefix(network);
    return new Refusal(`${value} has host bits set. Did you mean ${formatPrefix(network)}?`);
  });

/** A 32-bit id, written as a number or as an IPv4 address. It comes out dotted. */
export const dottedId = (): Scalar<string> =>
  scalar("an id such as 0.0.0.1, or a number", { type: ["string", "integer"] }, (value) => {
    const id = numberIn(value, /^\d+$/, 0, 0xffffffff) ?? tryParseAddress(value.trim());
    if (id instanceof Refusal) return id;
    return typeof id === "number" ? formatAddress(id) : undefined;
  });

export const routerId = (): Scalar<string> =>
  scalar("an IPv4 address other than 0.0.0.0", { type: "string" }, (value) => {
    const id = tryParseAddress(value.trim());
    return typeof id === "number" && id !== 0 ? formatAddress(id) : undefined;
  });

/** A moment with its time zone, since routers in two zones must agree on it. */
export const timestamp = (): Scalar<string> =>
  scalar("a time with its zone, such as 2030-01-31T02:00:00Z", { type: "string" }, (value) => {
    const complete = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)$/i.test(value);
    return complete && !Number.isNaN(Date.parse(value)) ? new Date(value).toISOString() : undefined;
  });

export function parseListen(value: string): { host: string | undefined; port: number } | undefined {
  const [, bracketed, plain, portText] = /^(?:\[(.+)\]|([^:]*)):(\d{1,5})$/.exec(value) ?? [];
  const host = bracketed ?? (plain || undefined);
  const port = Number(portText);
  const hostIsValid = host === undefined || host === "localhost" || tryParseAddress(host) !== undefined;
  return hostIsValid && port >= 1 && port <= 65535 ? { host, port } : undefined;
}

export const listenAddress = (): Scalar<string> =>
  scalar("an address and a port, such as 127.0.0.1:9342", { type: "string" }, (value) =>
    parseListen(value.trim()) ? value.trim() : undefined,
  );

/** Keys and values, where an unknown key is an error. Left empty, it takes its defaults. */
export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>, unknown> {
  const error = (issue: z.core.$ZodRawIssue): string => {
    if (issue.code !== "unrecognized_keys")
      return issue.input === undefined ? MISSING : "must be a set of keys and values.";
    const [key = ""] = issue.keys;
    return `unknown key ${JSON.stringify(key.slice(0, 60))}. ${suggestion(key, Object.keys(shape))}`;
  };
  return z.preprocess((value) => (value === null ? {} : value), z.strictObject(shape, { error }));
}

/** A list that may be left out. `identity` names each item, and two with one name are an error. */
export function listOf<Item>(
  item: z.ZodType<Item, unknown>,
  most: number,
  identity?: (item: Item) => string,
): z.ZodType<Item[], unknown> {
  const items = z
    .array(item, { error: 'must be a list. Begin each item with "- ".' })
    .max(most, { error: `has more than ${most} items, which is the limit.` })
    .superRefine((values, context) => {
      const seen = new Set<string>();
      for (const [index, name] of identity ? values.map(identity).entries() : []) {
        if (seen.has(name))
          context.addIssue({ code: "custom", path: [index], message: `${name} is listed twice. Remove one.` });
        seen.add(name);
      }
    });
  return z.preprocess((value) => value ?? [], items).default([]);
}
