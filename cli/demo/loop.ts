import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { packageRoot } from "../../lib/io/package.ts";
import type { Lab } from "../lab/lab.ts";
import { Traffic } from "../lab/traffic.ts";
import { restartDaemon, type Scene } from "./scene.ts";

const DOWNTIME = 5;
/** Until SPF's back-off is quiet again, as it was for the first case. */
const SETTLING_TIME = 3000;

/** Gives what became of the traffic that the failure itself hit. */
async function failDuringRestart(lab: Lab): Promise<string> {
  const view = (router: string): Promise<{ helping: unknown[]; patches: { via: string }[] }> =>
    lab.router(router).control.ask("ospf", { command: "show", view: "restart" });
  const toF = new Traffic(lab.router("B"), lab.router("F"));
  try {
    await lab.until("traffic to F", () => toF.flowing(500));
    const restart = restartDaemon(lab, "C", "ospf", DOWNTIME);
    await lab.until("C to leave", async () => (await view("B")).helping.length > 0);
    lab.router("D").box.setUp("to-F", false);
    const sentByThen = toF.sent;
    await lab.until("traffic to F", () => toF.sent > sentByThen + 1000 && toF.flowing(500));
    const patched = await Promise.all(
      ["A", "B"].map(async (name) => ((await view(name)).patches.length > 0 ? [name] : [])),
    );
    await restart;
    await lab.until("the patches to go", async () => (await view("A")).patches.length === 0);
    const how = patched.flat().length > 0 ? `${patched.flat().join(" and ")} patched their routes` : "nobody patched";
    return `traffic from B to F, which used the link, lost ${(await toF.stop()).lost}; ${how}`;
  } finally {
    await toF.stop();
  }
}

async function withoutLoopAvoidance(lab: Lab): Promise<string> {
  for (const router of lab.routers.values()) {
    router.configure({ ospf: { "graceful-restart": { "loop-avoidance": false } } });
    await router.control.askSupervisor({ command: "reload", dryRun: false });
  }
  lab.router("D").box.setUp("to-F", true);
  const isBack = async (): Promise<boolean> =>
    (
      await lab.router("C").control.ask<{ prefix: string; cost: number }[]>("ospf", { command: "show", view: "routes" })
    ).some(({ prefix, cost }) => prefix === `${lab.router("F").address}/32` && cost === 2);
  await lab.until("D-F to come back", isBack);
  await sleep(SETTLING_TIME);
  return failDuringRestart(lab);
}

export const loopScene: Scene = {
  name: "loop-avoidance",
  story: "Loop avoidance.  S hangs off C. While C is down, D-F fails, and C's frozen table would loop. B sends to S.",
  topology: readFileSync(join(packageRoot, "conf/labs/loop.yaml"), "utf8"),
  traffic: ["B", "S"],
  cases: [
    { title: "a link fails during a restart", graceful: true, act: failDuringRestart },
    { title: "the same, by RFC 3623 alone", graceful: false, act: withoutLoopAvoidance },
  ],
};
