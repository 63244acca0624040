/** The YAML library needs a hundred times a document's size in memory, and cannot pause. So a long list is read in pieces. */
import { type DocumentOptions, type ParseOptions, parseDocument, type SchemaOptions } from "yaml";
import type { Steps } from "../../time/job.ts";
import { expand } from "./expand.ts";

export const YAML_OPTIONS: ParseOptions & DocumentOptions & SchemaOptions = {
  schema: "failsafe",
  uniqueKeys: false,
  prettyErrors: false,
};

const ITEMS_PER_PIECE = 25;
const FEWEST_ITEMS = 4 * ITEMS_PER_PIECE;
const STAND_IN = "long-list-";

/** What reaches from one piece into another: anchors and directives. */
const ENTANGLED = /(^|[\s,[{])&|^%/m;

function valuesOf(text: string): unknown {
  const { errors, contents } = parseDocument(text, YAML_OPTIONS);
  if (errors.length > 0) throw errors[0];
  return expand(contents);
}

/** The offsets of the items of the block list that begins here, and then of its end. */
function itemsFrom(text: string, start: number, indent: number): number[] {
  const outerLine = new RegExp(`^ {0,${indent}}[^ #\\n]`, "gm");
  const offsets: number[] = [];
  outerLine.lastIndex = start;
  for (let line = outerLine.exec(text); line; line = outerLine.exec(text)) {
    offsets.push(line.index);
    if (line[0].length <= indent || !text.startsWith("- ", line.index + indent)) return offsets;
  }
  return [...offsets, text.length];
}

/** Puts each list in the place of its stand-in, and takes it out of `lists`. */
function restore(value: unknown, lists: Map<unknown, unknown[]>): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (!Array.isArray(value))
    return Object.fromEntries(Object.entries(value).map(([key, child]) => [key, restore(child, lists)]));
  const list = lists.get(value[0]);
  if (!list) return value.map((child) => restore(child, lists));
  if (value.length === 1) lists.delete(value[0]);
  return list;
}

/** Gives nothing for a document that has no long list, or that is better read whole, as one with a mistake is. */
export function* readInPieces(text: string): Steps<unknown> {
  if (ENTANGLED.test(text) || text.includes(STAND_IN)) return undefined;
  const lists = new Map<unknown, unknown[]>();
  const opening = /:\n(?: *(?:#.*)?\n)*( *)- /g;
  let [outline, copied] = ["", 0];
  try {
    for (let found = opening.exec(text); found; found = opening.exec(text)) {
      const [whole, margin = ""] = found;
      const offsets = itemsFrom(text, found.index + whole.length - margin.length - 2, margin.length);
      const end = offsets.at(-1) as number;
      opening.lastIndex = end;
      if (offsets.length <= FEWEST_ITEMS) continue;
      const items: unknown[] = [];
      for (let index = 0; index + 1 < offsets.length; index += ITEMS_PER_PIECE) {
        items.push(...(valuesOf(text.slice(offsets[index], offsets[index + ITEMS_PER_PIECE] ?? end)) as unknown[]));
        yield;
      }
      outline += `${text.slice(copied, offsets[0])}${margin}- ${STAND_IN}${lists.size}\n`;
      lists.set(STAND_IN + lists.size, items);
      copied = end;
    }
    if (lists.size === 0) return undefined;
    const values = restore(valuesOf(outline + text.slice(copied)), lists);
    // One that is left only looked like a list, and is part of a text.
    return lists.size === 0 ? values : undefined;
  } catch {
    return undefined;
  }
}
