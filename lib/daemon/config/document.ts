import { closeSync, openSync, readSync } from "node:fs";
import { type Document, isAlias, isMap, isScalar, isSeq, LineCounter, type Node, parseDocument } from "yaml";
import type * as z from "zod";
import { runToEnd, type Steps } from "../../time/job.ts";
import { messageOf, printable } from "../text.ts";
import { expand, Mistake } from "./expand.ts";
import { readInPieces, YAML_OPTIONS } from "./long-list.ts";

const LARGEST_FILE = 16 << 20;
const MOST_ERRORS = 20;

/** A file that was refused. Each line of the message has the place, the cause and the cure. */
export class ConfigError extends Error {}

/** Reads up to a limit, whatever the path leads to. */
export function readLimited(path: string, limit: number): Buffer {
  const bytes = Buffer.allocUnsafe(limit + 1);
  const fd = openSync(path, "r");
  try {
    let length = 0;
    for (let count = -1; count !== 0 && length <= limit; length += count) {
      count = readSync(fd, bytes, length, bytes.length - length, null);
    }
    if (length > limit) throw new Error(`it is larger than the limit of ${limit} bytes`);
    return bytes.subarray(0, length);
  } finally {
    closeSync(fd);
  }
}

/** YAML 1.2 §5.2: the encoding shows in the byte-order mark, or in where the zero bytes are. */
function decodeText(bytes: Buffer): string {
  let encoding = "utf-8";
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) encoding = "utf-16le";
  else if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) encoding = "utf-16be";
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n");
  const damaged = text.split("\n").findIndex((line) => line.replace(/(^|\s)#.*/, "").includes("\ufffd"));
  if (damaged >= 0)
    throw new Error(`line ${damaged + 1} is not valid ${encoding.toUpperCase()}. Save the file as UTF-8`);
  return text;
}

export function readTextFile(path: string): string {
  try {
    return decodeText(readLimited(path, LARGEST_FILE));
  } catch (error) {
    const absent = (error as NodeJS.ErrnoException).code === "ENOENT";
    throw new ConfigError(`Cannot read ${path}: ${absent ? "there is no such file" : messageOf(error)}.`);
  }
}

const SYNTAX_CURES: Readonly<Record<string, string>> = {
  TAB_AS_INDENT: "a tab is used to indent. Use spaces.",
  RESOURCE_EXHAUSTION: "this is nested too deeply.",
  MULTIPLE_DOCS: 'a second document begins here. Remove the "---".',
};

/** The nearest node to the path that the file has. With `key`, that key's own node in the map there. */
function nodeAt(document: Document, path: readonly PropertyKey[], key?: string): Node | undefined {
  let node = document.contents ?? undefined;
  for (const [depth, step] of [...path, ...(key === undefined ? [] : [key])].entries()) {
    const parent = isAlias(node) ? node.resolve(document) : node;
    const pair = isMap(parent) ? parent.items.find((item) => isScalar(item.key) && item.key.value === step) : undefined;
    const child = isSeq(parent)
      ? parent.items[step as number]
      : depth === path.length
        ? pair?.key
        : (pair?.value ?? pair?.key);
    if (!child) break;
    node = child as Node;
  }
  return node;
}

const formatPath = (path: readonly PropertyKey[]): string =>
  path.map((step, index) => (typeof step === "number" ? `[${step}]` : `${index ? "." : ""}${String(step)}`)).join("");

/** What is pasted from a web page may have these for its spaces, and nothing shows it. */
const NO_BREAK_SPACE = /^([ -]*|[ \w-]+:)\u00a0/m;

/** Only this way of reading knows the place of a mistake. */
function parseWhole<T>(name: string, text: string, schema: z.ZodType<T, unknown>): T {
  const lines = new LineCounter();
  const document = parseDocument(text, { ...YAML_OPTIONS, lineCounter: lines });
  const refuse = (problems: readonly { offset: number; message: string }[]): never => {
    const first = problems.toSorted((a, b) => a.offset - b.offset).slice(0, MOST_ERRORS);
    const place = (offset: number): string => `${name}:${lines.linePos(offset).line}:${lines.linePos(offset).col}`;
    throw new ConfigError(first.map(({ offset, message }) => printable(`${place(offset)} ${message}`)).join("\n"));
  };

  const [syntax] = document.errors;
  const pasted = NO_BREAK_SPACE.exec(text);
  if (pasted)
    refuse([{ offset: pasted.index + pasted[0].length - 1, message: "this is a no-break space. Type a plain one." }]);
  // The parser's message can quote the text after a colon, and that text can be a key.
  if (syntax)
    refuse([
      {
        offset: syntax.pos[0],
        message: SYNTAX_CURES[syntax.code] ?? `${syntax.message.split(": ")[0]}. Check the indentation and quotes.`,
      },
    ]);
  let values: unknown;
  try {
    values = expand(document.contents);
  } catch (error) {
    refuse([error instanceof Mistake ? error : { offset: 0, message: `${messageOf(error)}.` }]);
  }

  const result = schema.safeParse(values, { jitless: true });
  if (result.success) return result.data;
  return refuse(
    result.error.issues.map((issue) => ({
      offset:
        nodeAt(document, issue.path, issue.code === "unrecognized_keys" ? issue.keys[0] : undefined)?.range?.[0] ?? 0,
      message: issue.path.length > 0 ? `${formatPath(issue.path)}: ${issue.message}` : issue.message,
    })),
  );
}

/** Parses YAML and checks it. `name` is how messages refer to the file. */
export function* readYaml<T>(name: string, text: string, schema: z.ZodType<T, unknown>): Steps<T> {
  const values = NO_BREAK_SPACE.test(text) ? undefined : yield* readInPieces(text);
  const result = values === undefined ? undefined : schema.safeParse(values, { jitless: true });
  return result?.success ? result.data : parseWhole(name, text, schema);
}

export const parseYaml = <T>(name: string, text: string, schema: z.ZodType<T, unknown>): T =>
  runToEnd(readYaml(name, text, schema));

/**
 * As `readYaml`, for a reader with no use for these top-level sections, which are passed over as text where they can
 * be. One daemon's thousands of tunnels then slow no other's start, and stall no other's Hellos in a reload.
 */
export function* readYamlWithout<T>(
  sections: readonly string[],
  name: string,
  text: string,
  schema: z.ZodType<T, unknown>,
): Steps<T> {
  let isSkipping = false;
  const lines = text.split("\n").map((line) => {
    if (/^([ #-]|$)/.test(line)) return isSkipping ? "" : line;
    const key = line.slice(0, line.indexOf(":"));
    isSkipping = sections.includes(key);
    return isSkipping ? `${key}:` : line;
  });
  const shortened = lines.join("\n");
  // An alias may lead into what was passed over.
  if (shortened === text || (/[\s,[]\*/.test(shortened) && text.includes("&")))
    return yield* readYaml(name, text, schema);
  try {
    return yield* readYaml(name, shortened, schema);
  } catch {
    return yield* readYaml(name, text, schema);
  }
}

export const parseYamlWithout = <T>(...parameters: Parameters<typeof readYamlWithout<T>>): T =>
  runToEnd(readYamlWithout(...parameters));
