import { setTimeout as sleep } from "node:timers/promises";
import { agreement, betweenFrrs, churnRoutes, watchSessions } from "../support/ldp-frr.ts";
import { testWith } from "../support/needs.ts";
import { until } from "../support/testbed.ts";

const test = testWith("root", "iproute2", "frr", "tshark");
/** The full count is `KILLS=100`, with `--testTimeout=900000`. */
const KILLS = Number(process.env.KILLS ?? 6);

test("killed at random moments while both sides churn labels, we keep FRR's sessions, signed or not", async (context) => {
  const { expect } = context;
  const { bed, x, peers } = await betweenFrrs(context);
  const expectUnbroken = await watchSessions(peers);
  const churns = [
    churnRoutes(bed.box("x"), "10.0.2.2", { returning: true }),
    churnRoutes(bed.box("a"), "10.0.1.2"),
    churnRoutes(bed.box("b"), "10.0.2.1"),
  ];
  for (let kill = 0; kill < KILLS; kill++) {
    const { pid } = await x.status("ldp");
    await sleep(Math.random() * 400);
    process.kill(pid, "SIGKILL");
    await until("a new daemon", async () => (await x.status("ldp")).pid !== pid);
    expect((await x.restarted("ldp")).last.outcome).toBe("completed");
  }
  expect(await x.cli("restart", "ldp", "--down-for", "2", "--wait")).toMatchObject({ status: 0 });
  const [ours] = await Promise.all(churns.map((stop) => stop()));

  const labelled = async () => (await agreement(x, peers)).filter((prefix) => prefix.startsWith("172.")).sort();
  await until("our last routes", async () => String(await labelled()) === String(ours));
  await expectUnbroken();
  const sessions = (await x.show("ldp", "sessions")).sort((a, b) => a.id.localeCompare(b.id));
  expect(sessions).toMatchObject([true, false].map((md5) => ({ md5, nonStop: true, resumed: true })));
});
