import { restartCases, type Scene } from "./scene.ts";

export const ospfScene: Scene = {
  name: "ospf",
  story: "OSPF.  A --- X --- B.  A sends B 1,000 packets a second, and X is the only way.",
  topology: "links: [{ between: [A, X] }, { between: [X, B] }]",
  traffic: ["A", "B"],
  cases: restartCases("ospf"),
};
