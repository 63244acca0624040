import type { Lab } from "../lab/lab.ts";
import { mplsObstacle } from "./mpls.ts";
import { restartCases, type Scene } from "./scene.ts";

interface Row {
  readonly state: string;
}

async function bringUpTunnel(lab: Lab): Promise<void> {
  const [ingress, egress] = [lab.router("A"), lab.router("B")];
  const path = [lab.router("X").address, egress.address];
  ingress.configure({
    rsvp: {
      tunnels: [{ name: "to-B", to: egress.address, bandwidth: "10M", path, prefixes: [`${egress.address}/32`] }],
    },
  });
  await ingress.control.askSupervisor({ command: "reload", dryRun: false });
  const allUp = async (router: string, view: string): Promise<boolean> => {
    const rows = await lab.router(router).control.ask<Row[]>("rsvp", { command: "show", view });
    return rows.length > 0 && rows.every(({ state }) => state === "up");
  };
  await lab.until("the tunnel", async () => (await allUp("A", "sessions")) && (await allUp("X", "neighbors")));
}

export const rsvpScene: Scene = {
  name: "rsvp",
  story: "RSVP-TE.  A --- X --- B.  A sends B 1,000 packets a second through a tunnel, whose label X switches.",
  topology: "{ protocols: [ospf, rsvp], links: [{ between: [A, X] }, { between: [X, B] }] }",
  traffic: ["A", "B"],
  obstacle: mplsObstacle,
  prepare: bringUpTunnel,
  cases: restartCases("rsvp"),
};
