/** Small random changes to bytes, and to JSON values. */
export type Random = () => number;

export const below = (random: Random, limit: number) => Math.floor(random() * limit);
export const pick = (random: Random, items) => items[below(random, items.length)];

const EDGES = [0, 1, 2, 3, 4, 8, 16, 31, 32, 33, 64, 127, 128, 129, 254, 255];

/** `other` is another input, to take pieces from. */
export function mutateBytes(random: Random, input: Buffer, other: Buffer): Buffer {
  let bytes = Buffer.from(input);
  do {
    const [at, from] = [below(random, bytes.length), below(random, other.length)];
    const count = pick(random, [1, 2, 4, 4, 8, 12, 16, 1 + below(random, 64)]);
    const splice = (removed: number, ...added: Buffer[]) =>
      Buffer.concat([bytes.subarray(0, at), ...added, bytes.subarray(at + removed)]);
    bytes = pick(random, [
      () => splice(1, Buffer.of(below(random, 256))),
      () => splice(1, Buffer.of(pick(random, EDGES))),
      () => splice(1, Buffer.of(bytes[at] ^ (1 << below(random, 8)))),
      () => splice(1, Buffer.of(bytes[at] + pick(random, [-4, -1, 1, 4]))),
      () => splice(count, Buffer.alloc(count, pick(random, [0, 255]))),
      () => splice(count, other.subarray(from, from + count)),
      () => splice(0, other.subarray(from, from + count)),
      () => splice(count),
    ])();
  } while (random() < 0.4);
  return bytes.subarray(0, 4096);
}

const VALUES = [
  0,
  -1,
  1,
  0.5,
  33,
  2 ** 20,
  2 ** 31,
  2 ** 32,
  2 ** 53,
  -1e308,
  "",
  "x",
  "__proto__",
  true,
  null,
  [],
  {},
];

function placesIn(value): [object, string][] {
  if (typeof value !== "object" || value === null) return [];
  return Object.keys(value).flatMap((key) => [[value, key], ...placesIn(value[key])]);
}

/** The text stays JSON, so that the change reaches what reads the value. */
export function mutateJson(random: Random, input: Buffer, other: Buffer): Buffer {
  const root = [JSON.parse(String(input))];
  do {
    const [parent, key] = pick(random, placesIn(root));
    const [donor, donorKey] = pick(random, placesIn([JSON.parse(String(other))]));
    const old = parent[key];
    const nearby = () => {
      if (typeof old === "string") return String(mutateBytes(random, Buffer.from(old), other));
      return Array.isArray(old) ? [...old, ...old].slice(0, 100) : Number(old) + pick(random, [-1, 1, 1000]);
    };
    const choices = [
      () => structuredClone(pick(random, VALUES)),
      () => donor[donorKey],
      nearby,
      nearby,
      () => undefined,
    ];
    parent[key] = pick(random, choices)();
  } while (random() < 0.3);
  return Buffer.from(JSON.stringify(root[0] ?? null));
}
