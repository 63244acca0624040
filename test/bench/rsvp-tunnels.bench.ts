// 5,000 tunnels through one transit: how soon they come up, how soon they recover, and what they cost when idle.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Hitless } from "../support/routers.ts";
import { rsvpSection } from "../support/rsvp-config.ts";
import { Testbed, until } from "../support/testbed.ts";

const COUNT = 5000;
const IDLE_SECONDS = 45;
const TICKS_PER_SECOND = 100;

function cpuSeconds(pid: number) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** The time of the last line in its log that matches. */
function loggedAt(router: Hitless, pattern: RegExp) {
  const lines = router.box.log("hitless").split("\n");
  return Date.parse(JSON.parse(lines.findLast((line) => line.includes('"rsvp"') && pattern.test(line))).time);
}

function report(what: string, value: number, unit: string, target: number) {
  console.log(
    `${what.padEnd(52)}${value.toFixed(2)} ${unit}  (target ${target} ${unit}${value > target ? ", MISSED" : ""})`,
  );
}

const bed = await Testbed.build("a-x x-b");
try {
  const sections = (box, keys = {}) => ({ rsvp: rsvpSection(box.layout, { "hello-interval": 3, ...keys }) });
  await bed.box("x").ip("route add 10.255.0.3/32 via 10.0.2.2");
  const [a, x, b] = bed.boxes.map((box) => new Hitless(box, sections(box)).start());
  for (const router of [a, x, b]) await until("rsvpd", () => router.status("rsvp"));
  const tunnels = Array.from({ length: COUNT }, (_, index) => ({
    name: `tunnel-${index}`,
    to: b.box.address,
    bandwidth: "10k",
    path: ["10.0.1.2", "10.0.2.2"],
    prefixes: [`172.16.${index >> 8}.${index & 255}/32`],
  }));
  a.configure(sections(a.box, { tunnels }));
  await a.cli("reload");
  await until("the tunnels", async () => (await a.status("rsvp")).routes === COUNT);
  console.log(`${COUNT} tunnels, on the ${(await x.status("rsvp")).dataplane} data plane`);
  report(
    "from the reload to the last tunnel's route",
    (Date.now() - loggedAt(a, /configuration was reloaded/)) / 1000,
    "s",
    5,
  );

  for (const [role, router] of Object.entries({ transit: x, egress: b, ingress: a })) {
    await sleep(2000);
    const { last } = await router.kill("rsvp");
    const helpers = [a, x, b].filter((other) => other !== router);
    for (const helper of helpers)
      await until("the helpers", async () => (await helper.show("rsvp", "restart")).helping.length === 0);
    const neighbors = router === x ? helpers : [x];
    const began = Math.min(...neighbors.map((helper) => loggedAt(helper, /Helping/)));
    const ended = Math.max(
      loggedAt(router, /restart completed/),
      ...neighbors.map((helper) => loggedAt(helper, /has restarted/)),
    );
    if (last.outcome !== "completed" || (await a.metric("rsvp", "tunnel_failures_total")) > 0)
      throw new Error(`The ${role} did not recover.`);
    report(`from the first Hello to recovery, ${role} killed`, (ended - began) / 1000, "s", 3);
  }

  await sleep(5000);
  const pids = await Promise.all([a, x, b].map(async (router) => (await router.status("rsvp")).pid));
  const before = pids.map(cpuSeconds);
  await sleep(IDLE_SECONDS * 1000);
  for (const [index, role] of ["ingress", "transit", "egress"].entries())
    report(
      `share of a core when idle, ${role}`,
      ((cpuSeconds(pids[index]) - before[index]) / IDLE_SECONDS) * 100,
      "%",
      2,
    );
} catch (error) {
  console.error(error);
  process.exitCode = 1;
} finally {
  await bed.close(process.exitCode === 1);
}
