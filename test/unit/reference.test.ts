import { expect, test } from "vitest";
import { jsonSchema, referencePage } from "../../scripts/reference.ts";

test("the reference page and the JSON Schema are current: `npm run reference` renews them", async () => {
  await expect(referencePage()).toMatchFileSnapshot("../../docs/configuration.md");
  await expect(jsonSchema()).toMatchFileSnapshot("../../conf/hitless.schema.json");
});
