import { fileURLToPath } from "node:url";
import { testWith } from "../support/needs.ts";
import { staticPaths } from "../support/plane-story.ts";
import { UML_NEEDS, underUml } from "../support/uml.ts";

const story = fileURLToPath(new URL("../support/plane-story.ts", import.meta.url));

testWith("root", "iproute2")("the software switch pushes, swaps and pops, and is refilled", async (context) => {
  await staticPaths(context, "software");
});

testWith(...UML_NEEDS)("the kernel pushes, swaps and pops, and is repaired", () => underUml(story, "staticPaths"));
