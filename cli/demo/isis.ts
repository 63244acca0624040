import { restartCases, type Scene } from "./scene.ts";

export const isisScene: Scene = {
  name: "isis",
  story: "IS-IS.  A --- X --- B.  A sends B 1,000 packets a second, and X is the only way.",
  topology: "{ protocols: [isis], links: [{ between: [A, X] }, { between: [X, B] }] }",
  traffic: ["A", "B"],
  cases: restartCases("isis"),
};
