// Tunnels through one transit: how soon they come up and recover, what they cost, and how long a daemon ever stalls.
// TUNNELS=50000 runs it at another size, with Hellos every second, and probes for stalls, which costs time of its own.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Hitless } from "../support/routers.ts";
import { rsvpSection } from "../support/rsvp-config.ts";
import { Testbed, until } from "../support/testbed.ts";
import { cpuSeconds, residentBytes } from "./process.ts";
import { heading } from "./report.ts";

const COUNT = Number(process.env.TUNNELS ?? 5000);
const PROBED = process.env.TUNNELS !== undefined;
const IDLE_SECONDS = Number(process.env.IDLE ?? 45);
const ROLES = ["ingress", "transit", "egress"];

/** The time of the last line in its log that matches, or of the first one `next` after that. */
function loggedAt(router: Hitless, pattern: RegExp, next = pattern) {
  const lines = router.box
    .log("hitless")
    .split("\n")
    .filter((line) => line.includes('"rsvp"'));
  return Date.parse(
    JSON.parse(lines.slice(lines.findLastIndex((line) => pattern.test(line))).find((line) => next.test(line))).time,
  );
}

const report = (what: string, values: number[], unit: string, digits = 2) =>
  values.length > 0 &&
  console.log(`${what.padEnd(44)}${values.map((value) => `${value.toFixed(digits)} ${unit}`.padStart(12)).join("")}`);

/** The milliseconds that its main thread has spent on a processor. */
const busyTime = (pid: number) => Number(readFileSync(`/proc/${pid}/schedstat`, "utf8").split(" ")[0]) / 1e6;

/**
 * Asks each daemon for its status every 40 ms meanwhile, and gives the longest that each worked before it answered.
 * Nine processes share the processors, so the time that it waited for one is left out.
 */
async function longestWaits(routers: Hitless[], work: () => Promise<unknown>) {
  let done = false;
  const waits = (PROBED ? routers : []).map(async (router) => {
    let [longest, pid] = [0, 0];
    for (; !done; await sleep(40)) {
      try {
        const before = pid && busyTime(pid);
        const status = await router.status("rsvp");
        if (status.pid === pid) longest = Math.max(longest, busyTime(pid) - before);
        pid = status.pid;
      } catch {
        pid = 0;
      }
    }
    return longest;
  });
  await work().finally(() => (done = true));
  return Promise.all(waits);
}

const bed = await Testbed.build("a-x x-b");
try {
  const sections = (box, keys = {}) => ({
    rsvp: rsvpSection(box.layout, { "hello-interval": PROBED ? 1 : 3, ...keys }),
  });
  await bed.box("x").ip("route add 10.255.0.3/32 via 10.0.2.2");
  const routers = bed.boxes.map((box) => new Hitless(box, sections(box)));
  const [a, x, b] = routers;
  const pids = () => Promise.all(routers.map(async (router) => (await router.status("rsvp")).pid));
  for (const router of [x, b]) router.start();
  for (const router of [x, b]) await until("rsvpd", () => router.status("rsvp"));
  const tunnels = Array.from({ length: COUNT }, (_, index) => ({
    name: `tunnel-${index}`,
    to: b.box.address,
    bandwidth: "1k",
    path: ["10.0.1.2", "10.0.2.2"],
    prefixes: [`172.16.${index >> 8}.${index & 255}/32`],
  }));
  a.configure(sections(a.box, { tunnels }));
  heading(`${COUNT} tunnels, on the ${(await x.status("rsvp")).dataplane} data plane`);
  console.log(`${"".padEnd(44)}${ROLES.map((role) => role.padStart(12)).join("")}`);

  a.start();
  const waits = await longestWaits(routers, () =>
    until("the tunnels", async () => (await a.status("rsvp")).routes === COUNT, 200),
  );
  report("from the ingress's start to the last route", [(Date.now() - loggedAt(a, /Starting cold/)) / 1000], "s");
  report(
    "  processor time, with start-up",
    (await pids()).map((pid) => cpuSeconds([pid])),
    "s",
  );
  report("  longest work before an answer", waits, "ms", 0);
  report(
    "resident memory",
    (await pids()).map((pid) => residentBytes([pid]) / 1e6),
    "MB",
    0,
  );
  report(
    "longest work during a full show",
    await longestWaits(routers, async () => {
      for (const router of routers) await router.cli("show", "rsvp", "sessions", "--json");
    }),
    "ms",
    0,
  );

  for (const router of [x, b, a]) {
    await sleep(2000);
    const busyBefore = new Map((await pids()).map((pid) => [pid, cpuSeconds([pid])]));
    const neighbors = router === x ? [a, b] : [x];
    const waitsMeanwhile = await longestWaits(routers, async () => {
      if ((await router.kill("rsvp")).last.outcome !== "completed") throw new Error("It did not recover.");
      for (const helper of neighbors)
        await until("the helpers", async () => (await helper.show("rsvp", "restart")).helping.length === 0);
    });
    const ended = Math.max(
      loggedAt(router, /restart completed/),
      ...neighbors.map((helper) => loggedAt(helper, /has restarted/)),
    );
    if ((await a.metric("rsvp", "tunnel_failures_total")) > 0) throw new Error("A tunnel went down.");
    report(
      `from the first Hello to recovery, ${ROLES[routers.indexOf(router)]}`,
      [(ended - loggedAt(router, /Restarting gracefully/, /Hello session/)) / 1000],
      "s",
    );
    report(
      "  processor time, with start-up",
      (await pids()).map((pid) => cpuSeconds([pid]) - (busyBefore.get(pid) ?? 0)),
      "s",
    );
    report("  longest work before an answer", waitsMeanwhile, "ms", 0);
  }

  await sleep(5000);
  const idle = await pids();
  const before = idle.map((pid) => cpuSeconds([pid]));
  await sleep(IDLE_SECONDS * 1000);
  report(
    "share of a core when idle",
    idle.map((pid, index) => ((cpuSeconds([pid]) - before[index]) / IDLE_SECONDS) * 100),
    "%",
  );

  const failedAt = performance.now();
  const lastWaits = await longestWaits(routers, async () => {
    await b.box.ip("link set eth2 down");
    await until("the tunnels to fail", async () => (await a.status("rsvp")).routes === 0);
  });
  report("from a link's failure to the last route gone", [(performance.now() - failedAt) / 1000], "s");
  report("  longest work before an answer", lastWaits, "ms", 0);
} catch (error) {
  console.error(error);
  process.exitCode = 1;
} finally {
  await bed.close(process.exitCode === 1);
}
