/** What the journal costs in label throughput, and how soon a killed daemon serves its session again. */
import { setTimeout as sleep } from "node:timers/promises";
import { ask } from "../../lib/daemon/control/client.ts";
import { ldpSection } from "../support/ldp-config.ts";
import { Hitless } from "../support/routers.ts";
import { until } from "../support/testbed.ts";
import { FECS, letMeet, loadedPair } from "./ldp-pair.ts";
import { cpuSeconds } from "./process.ts";
import { heading, median, spread } from "./report.ts";

/** Freed labels rest for minutes, so the range would not last for many more turns. */
const [ROUNDS, KILLS] = [9, 5];
const NO_FECS = [{ prefix: "10.0.0.0/8", "max-length": 32 }];

async function secondsUntil(condition: () => Promise<boolean>, began = performance.now()) {
  while (!(await condition().catch(() => false))) {
    if (performance.now() > began + 60_000) throw new Error(`Gave up waiting for ${condition}`);
    await sleep(5);
  }
  return (performance.now() - began) / 1000;
}

async function pair(nonStop: boolean) {
  const { bed, a, b } = await loadedPair();
  const sections = (box, filter = []) => ({
    ldp: ldpSection(box.layout, { "egress-label": "allocated", "hold-time": 15, "non-stop": nonStop, filter }),
  });
  const [near, far] = [a, b].map((box) => new Hitless(box, sections(box)).start());
  const entries = async () => (await near.status("ldp")).routes;
  await letMeet(a, b);
  await until("the exchange", async () => (await entries()) >= 2 * FECS);
  const pids = await Promise.all([near, far].map(async (router) => (await router.status("ldp")).pid));
  const filter = (rules) => {
    far.configure(sections(b, rules));
    return ask(b.directory, "supervisor", { command: "reload", dryRun: false });
  };

  /** b withdraws every label and gives out a new one, and a follows in its data plane. */
  async function turnOver() {
    const cpu = cpuSeconds(pids);
    const seconds = [];
    for (const [rules, isDone] of [
      [NO_FECS, (count) => count < FECS + 10],
      [[], (count) => count >= 2 * FECS],
    ] as const) {
      await filter(rules);
      seconds.push(await secondsUntil(async () => isDone(await entries())));
      await sleep(1000);
    }
    return { rate: FECS / (seconds[0] + seconds[1]), cpu: cpuSeconds(pids) - cpu };
  }

  /** From the SIGKILL until b has the label of a route that came after it. */
  async function kill(number: number) {
    const heard = () => far.metric("ldp", "packets_received_total", { type: "mapping" });
    const [before, { pid }] = [await heard(), await near.status("ldp")];
    const began = performance.now();
    process.kill(pid, "SIGKILL");
    await a.ip(`route add 192.0.2.${number}/32 via 10.0.1.2 proto 99 metric 110`);
    const seconds = await secondsUntil(async () => (await heard()) > before, began);
    await near.restarted("ldp");
    if (!(await near.show("ldp", "sessions"))[0].resumed) throw new Error("The session was reset.");
    await sleep(1000);
    return seconds;
  }
  return { bed, turnOver, kill, runs: [] };
}

const [plain, journalled] = [await pair(false), await pair(true)];
const kills = [];
try {
  for (let round = 0; round < ROUNDS; round++)
    for (const side of round % 2 ? [plain, journalled] : [journalled, plain]) side.runs.push(await side.turnOver());
  for (let number = 1; number <= KILLS; number++) kills.push(await journalled.kill(number));
} finally {
  await Promise.all([plain.bed.close(), journalled.bed.close()]);
}
const column = ({ runs }, name: string) => runs.map((run) => run[name]);
const ratio = (name: string) => (median(column(journalled, name)) / median(column(plain, name))).toFixed(2);
heading(`Non-stop LDP with ${FECS} FECs, median of ${plain.runs.length} turns and ${KILLS} kills`);
console.table({
  "labels replaced a second, plain": spread(column(plain, "rate"), 0),
  "labels replaced a second, journalled": spread(column(journalled, "rate"), 0),
  "throughput, journalled / plain": ratio("rate"),
  "CPU with compaction, journalled / plain": ratio("cpu"),
  "from SIGKILL to a new label served (s)": spread(kills),
});
