import { testWith } from "../support/needs.ts";
import { UML_NEEDS, underUml } from "../support/uml.ts";

testWith(...UML_NEEDS)(
  "on the kernel's plane, replacing a container with all four protocols loses no packet",
  () => underUml(`${import.meta.dirname}/../support/upgrade-story.ts`, "onTheKernel", 400),
  420_000,
);
