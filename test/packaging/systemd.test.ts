import { testWith } from "../support/needs.ts";
import { UML_NEEDS, underUml } from "../support/uml.ts";

testWith(...UML_NEEDS, "systemd")("under systemd, all four protocols run, reload, and restart without loss", () =>
  underUml(`${import.meta.dirname}/systemd-story.ts`, "underSystemd", 900),
);
