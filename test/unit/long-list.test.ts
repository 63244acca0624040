import fc from "fast-check";
import { expect, test } from "vitest";
import { parseDocument, stringify } from "yaml";
import { configSchema } from "../../cli/config.ts";
import { parseYaml } from "../../lib/daemon/config/document.ts";
import { expand } from "../../lib/daemon/config/expand.ts";
import { readInPieces, YAML_OPTIONS } from "../../lib/daemon/config/long-list.ts";
import { runToEnd } from "../../lib/time/job.ts";

const tunnels = Array.from({ length: 130 }, (_, index) => ({ name: `t${index}`, to: "10.0.0.2", path: ["10.0.1.2"] }));
const file = { "router-id": "10.0.0.1", rsvp: { interfaces: [{ name: "eth1" }], tunnels, "hello-interval": "1" } };

function readWhole(text: string) {
  const { errors, contents } = parseDocument(text, YAML_OPTIONS);
  return errors.length > 0 ? "refused" : expand(contents);
}

test.each([true, false])("a long list is read with pauses, with its items indented or not (%s)", (indentSeq) => {
  const text = stringify(file, { indentSeq });
  expect([...readInPieces(text)].length).toBeGreaterThan(4);
  expect(runToEnd(readInPieces(text))).toEqual(file);
});

test("a mistake in a long list is still given its place", () => {
  const lines = stringify(file).replace("name: t120", "nme: t120").split("\n");
  const line = lines.findIndex((text) => text.includes("nme:")) + 1;
  expect(() => parseYaml("h.yaml", lines.join("\n"), configSchema)).toThrow(`h.yaml:${line}:7 rsvp.tunnels[120]`);
});

test("what only looks like a list stays a text", () => {
  expect(runToEnd(readInPieces(`note: |\n  items:\n${"  - one\n".repeat(200)}`))).toBeUndefined();
});

test("whatever is put into the file, the pieces come to what the whole does, or are given up", () => {
  const lines = stringify(file).split("\n");
  const oddities = [
    "# c",
    "",
    "- a",
    "-",
    "- |+",
    '- "a',
    'b"',
    "- [a,",
    "]",
    "k:",
    "k: |",
    "---",
    "...",
    "\t- a",
    "? a",
  ];
  const insertion = fc.tuple(
    fc.oneof(fc.nat(8), fc.nat(lines.length), fc.constantFrom(105, lines.length - 2, lines.length)),
    fc.nat(8),
    fc.constantFrom(...oddities),
  );
  let compared = 0;
  fc.assert(
    fc.property(fc.array(insertion, { minLength: 1, maxLength: 2 }), (insertions) => {
      const changed = [...lines];
      for (const [at, indent, line] of insertions) changed.splice(at, 0, " ".repeat(indent) + line);
      const pieces = runToEnd(readInPieces(changed.join("\n")));
      if (pieces === undefined) return;
      compared++;
      expect(pieces).toEqual(readWhole(changed.join("\n")));
    }),
    { seed: 1, numRuns: 200 },
  );
  expect(compared).toBeGreaterThan(20);
});
