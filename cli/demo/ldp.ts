import { join } from "node:path";
import { outcomeOf } from "../commands/restart.ts";
import { freezeRouter } from "../freeze/command.ts";
import type { Lab } from "../lab/lab.ts";
import { forwardOnlyLabels, mplsObstacle } from "./mpls.ts";
import { killDaemon, reconfigure, restartCases, type Scene } from "./scene.ts";

const NETWORK = {
  topology: "{ protocols: [ospf, ldp], links: [{ between: [A, X] }, { between: [X, B] }] }",
  traffic: ["A", "B"],
  obstacle: mplsObstacle,
} as const;

const PLAIN = { "non-stop": false };
const PATIENT = { "hold-time": 15 };
const UNHELPFUL = { ...PATIENT, "graceful-restart": { enabled: false, helper: false } };

const show = <Row>(lab: Lab, router: string, view: string): Promise<Row[]> =>
  lab.router(router).control.ask("ldp", { command: "show", view });

async function untilLabelled(lab: Lab): Promise<void> {
  await lab.until("a label for B", async () => {
    const sessions = await show<{ complete: boolean }>(lab, "X", "sessions");
    const routes = await show<{ prefix: string }>(lab, "A", "routes");
    const hasLabel = routes.some(({ prefix }) => prefix === `${lab.router("B").address}/32`);
    return hasLabel && sessions.filter(({ complete }) => complete).length === 2;
  });
  forwardOnlyLabels(lab.router("X"));
}

async function sessionAge(lab: Lab): Promise<string> {
  const [neighbor] = await show<{ secondsInState?: number }>(lab, "A", "neighbors");
  return `A's session with X is ${neighbor?.secondsInState ?? 0} s old.`;
}

async function freezeAndRestore(lab: Lab): Promise<void> {
  const router = lab.router("X");
  const file = join(router.control.runDir, "frozen");
  await freezeRouter(router.control, file);
  await lab.until("X to exit", () => router.hasExited);
  router.start("--restore", file);
  await lab.until("X to be back", () => show(lab, "X", "sessions").then(Boolean, () => false));
  for (const daemon of ["ldp", "ospf"]) await outcomeOf(router.control, daemon);
}

export const ldpScene: Scene = {
  ...NETWORK,
  name: "ldp",
  story: "LDP.  A --- X --- B.  A pushes a label onto 1,000 packets a second for B, and X forwards nothing else.",
  async prepare(lab: Lab): Promise<void> {
    await reconfigure(lab, "X", { ldp: PLAIN });
    await untilLabelled(lab);
  },
  cases: restartCases("ldp", PLAIN),
};

export const nonStopScene: Scene = {
  ...NETWORK,
  name: "non-stop",
  story:
    "Non-stop LDP.  A --- X --- B.  A and B cannot help X restart, so X keeps its TCP connections with them alive.",
  async prepare(lab: Lab): Promise<void> {
    for (const name of ["A", "X", "B"]) await reconfigure(lab, name, { ldp: name === "X" ? PATIENT : UNHELPFUL });
    await untilLabelled(lab);
  },
  cases: [
    { title: "kill -9", graceful: true, act: (lab) => killDaemon(lab, "X", "ldp").then(() => sessionAge(lab)) },
    {
      title: "freeze, and restore in new processes",
      graceful: true,
      act: (lab) => freezeAndRestore(lab).then(() => sessionAge(lab)),
    },
    {
      title: "kill -9, non-stop off",
      graceful: false,
      async act(lab: Lab): Promise<string> {
        await reconfigure(lab, "X", { ldp: { ...PATIENT, ...PLAIN } });
        await killDaemon(lab, "X", "ldp");
        return sessionAge(lab);
      },
    },
  ],
};
