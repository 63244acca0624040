/** How time, memory and the longest stall grow from 20,000 FECs to 200,000. */
import { ask } from "../../lib/daemon/control/client.ts";
import { ldpSection } from "../support/ldp-config.ts";
import { settledLabels } from "../support/ldp-stories.ts";
import { Hitless } from "../support/routers.ts";
import { until } from "../support/testbed.ts";
import { emptyPair } from "./ldp-pair.ts";
import { cpuSeconds, residentBytes } from "./process.ts";
import { heading } from "./report.ts";

const LIMIT = 150;

/** a learns the table live, shows it, helps b through a crash, and loses it when b stops. */
async function measure(count: number) {
  const { bed, a, b, load } = await emptyPair();
  try {
    const keys = { "egress-label": "allocated", "hold-time": 30 };
    const near = new Hitless(a, { ldp: ldpSection(a.layout, { ...keys, "non-stop": true }) }).start();
    const far = new Hitless(b, { ldp: ldpSection(b.layout, keys) }).start();
    await settledLabels([near, far]);
    const pids = [(await near.status("ldp")).pid];
    const [idle, row] = [residentBytes(pids), {}];
    const entries = async () => (await near.status("ldp")).routes;
    let stall = 0;
    const phase = async (name: string, act: () => Promise<unknown>) => {
      const before = cpuSeconds(pids);
      await act();
      row[`CPU to ${name} (s)`] = Number((cpuSeconds(pids) - before).toFixed(2));
      stall = Math.max(stall, await near.metric("ldp", "event_loop_delay_seconds"));
    };
    await phase("learn", () =>
      load(count).then(() => until("the labels", async () => (await entries()) >= 2 * count, LIMIT)),
    );
    row["memory for each FEC (kB)"] = Number(((residentBytes(pids) - idle) / count / 1000).toFixed(2));
    await phase("show", () => ask(a.directory, "ldp", { command: "show", view: "bindings" }, { onRow: () => {} }));
    await phase("help", async () => {
      await far.kill("ldp");
      await until("the help to end", async () => (await near.show("ldp", "restart")).helping.length === 0, LIMIT);
    });
    await phase("drop", async () => {
      await far.cli("stop");
      await until("the labels to go", async () => (await entries()) < count + 10, LIMIT);
    });
    return { ...row, "longest stall (ms)": Math.round(stall * 1000) };
  } finally {
    await bed.close();
  }
}

const [small, large] = [await measure(20_000), await measure(200_000)];
heading("LDP at ten times the size, one run");
console.table(
  Object.fromEntries(
    Object.keys(small).map((name) => [name, { "20,000 FECs": small[name], "200,000 FECs": large[name] }]),
  ),
);
