/** The JSON Schema for editors, and the reference page, both from the zod schemas. */
import * as z from "zod";
import { configSchema } from "../cli/config.ts";

const isPlain = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

function scalarMeta(schema) {
  const { description: _, ...meta } = schema.meta() ?? {};
  const { innerType } = schema._zod.def;
  return meta.expected || !innerType ? meta : scalarMeta(innerType);
}

/** zod sees a scalar as "anything", since it arrives as text, so what is required has to be asked of each key. */
function override({ zodSchema, jsonSchema }) {
  const { shape } = zodSchema._zod.def;
  if (!shape) return;
  jsonSchema.required = Object.keys(shape).filter((key) => !shape[key].safeParse(undefined).success);
  for (const [key, schema] of Object.entries(shape)) {
    const { data } = schema.safeParse(undefined);
    const fallback = data === undefined || typeof data === "object" ? {} : { default: data };
    jsonSchema.properties[key] = Object.assign(jsonSchema.properties[key], scalarMeta(schema), fallback);
  }
}

const described = z.toJSONSchema(configSchema, { io: "input", unrepresentable: "any", override });

function forEditors(node) {
  if (Array.isArray(node)) return node.map(forEditors);
  if (!isPlain(node)) return node;
  const { expected: _, ...rest } = node;
  // A section or a list may be left empty.
  if (rest.type === "object" || rest.type === "array") rest.type = [rest.type, "null"];
  return Object.fromEntries(Object.entries(rest).map(([key, value]) => [key, forEditors(value)]));
}

export const jsonSchema = () =>
  `${JSON.stringify({ title: "hitless.yaml", ...forEditors(described), patternProperties: { "^x-": {} } }, null, 2)}\n`;

const inner = (node) => (node.properties ? node : node.items?.properties && node.items);

function describeValue(node, link: string): string {
  if (node.enum) return node.enum.map((word) => `\`${word}\``).join(", ");
  if (inner(node)) return `[${node.items ? "a list" : "keys"}](#${link})`;
  if (node.items) return `a list, each ${describeValue(node.items, link)}`;
  return node.expected ?? node.type;
}

function tables(node, path: string, seen: Map<string, string>): string[] {
  const below = [];
  const rows = Object.entries(node.properties).map(([key, child]) => {
    const own = path ? `${path}.${key}` : key;
    const signature = JSON.stringify(inner(child));
    if (inner(child) && !seen.has(signature)) {
      seen.set(signature, own);
      below.push([inner(child), own]);
    }
    const fallback = child.default === undefined || typeof child.default === "object" ? "" : `\`${child.default}\``;
    const value = describeValue(child, seen.get(signature)?.replaceAll(".", ""));
    return `| \`${key}\` | ${value} | ${node.required?.includes(key) ? "required" : fallback} | ${child.description ?? ""} |`;
  });
  const table = `${path.includes(".") ? "###" : "##"} ${path || "Top level"}\n\n| key | value | default | meaning |\n|---|---|---|---|\n${rows.join("\n")}\n`;
  return [table, ...below.flatMap(([child, own]) => tables(child, own, seen))];
}

export const referencePage = () => `# Configuration

One YAML file serves every daemon, and a daemon runs if the file has its section. Times are in seconds, and an unknown key
is an error. The file may be UTF-8 or UTF-16, and may use anchors and merges, quoted numbers, \`yes\` and \`no\`, and upper-case
values. A top-level key that begins with \`x-\` is ignored, and so can hold anchors.
[conf/hitless.schema.json](../conf/hitless.schema.json) describes it to editors.

\`npm run reference\` generates this page from the schemas.

${tables(described, "", new Map()).join("\n")}`;
