import type { Lab } from "../lab/lab.ts";
import { forwardOnlyLabels, mplsObstacle } from "./mpls.ts";
import { restartCases, type Scene } from "./scene.ts";

export const ldpScene: Scene = {
  name: "ldp",
  story: "LDP.  A --- X --- B.  A pushes a label onto 1,000 packets a second for B, and X forwards nothing else.",
  topology: "{ protocols: [ospf, ldp], links: [{ between: [A, X] }, { between: [X, B] }] }",
  traffic: ["A", "B"],
  obstacle: mplsObstacle,
  async prepare(lab: Lab): Promise<void> {
    const routes = (): Promise<{ prefix: string }[]> =>
      lab.router("A").control.ask("ldp", { command: "show", view: "routes" });
    await lab.until("a label for B", async () =>
      (await routes()).some(({ prefix }) => prefix === `${lab.router("B").address}/32`),
    );
    forwardOnlyLabels(lab.router("X"));
  },
  cases: restartCases("ldp"),
};
