/** A large table of externals: learning it, holding it, moving it and restarting with it. `ROUTES=n` sets its size. */
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { table } from "../../cli/output.ts";
import { formatAddress } from "../../lib/net/address.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { birdOspf, graceFlushes, restartAny, startOspf } from "../support/ospf-peers.ts";
import { Bird, Frr, Hitless } from "../support/routers.ts";
import { Testbed, until } from "../support/testbed.ts";
import { cpuSeconds, residentBytes } from "./process.ts";
import { heading, median, spread } from "./report.ts";

const ROUTES = Number(process.env.ROUTES ?? 50_000);
const ROUNDS = Number(process.env.ROUNDS ?? 3);
const SOFTWARE = (process.env.SOFTWARE ?? "hitless,frr,bird").split(",");
/** Longer than MinLSInterval and everyone's SPF hold time. */
const REST = 6000;

/** Our daemon remembers a stall for a minute at least. */
const stallOf = async (router) =>
  router instanceof Hitless ? 1000 * (await router.metric("ospf", "event_loop_delay_seconds")) : NaN;

const pidsOf = (router) =>
  (router instanceof Frr ? Object.values(router.processes) : [router.process]).map(({ pid }) => pid);

/** BIRD originates the table, and has all of it before anyone connects. */
async function originator(count: number) {
  const bed = await Testbed.build("o-x:10 o-x:20");
  const routes = Array.from(
    { length: count },
    (_, index) => `route ${formatAddress(0x14000000 + index * 256)}/24 blackhole;`,
  );
  const ospf = birdOspf({ ...ospfSection(bed.box("o").layout), redistribute: [] }).replace(
    "= RTS_INHERIT;",
    "= RTS_STATIC;",
  );
  const bird = new Bird(bed.box("o"), `${ospf}\nprotocol static { ipv4; ${routes.join("\n")} }`).start();
  await until("the originator", async () => Number(/(\d+) of/.exec(await bird.birdc("show route count"))[1]) >= count);
  await sleep(2000);
  return bed;
}

/** Gives when the kernel had that many routes. Reading this file costs far less than listening to each change. */
async function installed(box, count: number): Promise<number> {
  const prefixes = () =>
    Number(
      /Prefixes:\s*(\d+)/.exec(
        box.namespace.enter(() => readFileSync("/proc/thread-self/net/fib_triestat", "utf8")),
      )[1],
    );
  for (const deadline = Date.now() + 200_000; Date.now() < deadline; await sleep(count / 2500))
    if (prefixes() >= count) return performance.now();
  throw new Error(`Only ${prefixes()} of ${count} routes came.`);
}

async function learn(software: string, count: number) {
  const bed = await originator(count);
  const box = bed.box("x");
  const began = performance.now();
  const router =
    software === "hitless"
      ? new Hitless(box, { ospf: ospfSection(box.layout) }).start("hitless-ospfd")
      : (await startOspf(bed, { o: "none", x: software })).x;
  const learning = ((await installed(box, count)) - began) / 1000;
  await sleep(REST);
  return { bed, box, router, learning, cpu: cpuSeconds(pidsOf(router)), memory: residentBytes(pidsOf(router)) };
}

async function failOver(box): Promise<number> {
  const began = performance.now();
  await box.ip("link set eth1 down");
  const seconds = ((await installed(box, ROUTES)) - began) / 1000;
  await sleep(REST);
  const moved = await box.run(["sh", "-c", "ip route | grep -c '^2[0-9].* via 10.0.2.1 '"]);
  if (Number(moved) !== ROUTES) throw new Error(`Only ${moved} routes moved.`);
  return seconds;
}

/** The table moves back and forth once more while all of it is being shown. */
async function showWhileMoving({ box, router }) {
  const show = (view: string) =>
    `${process.execPath} dist/hitless.js show ospf ${view} --json -c ${router.configPath} >/dev/null`;
  await box.ip("link set eth1 up");
  await box.run(["sh", "-c", show("database")]);
  await until("the table to move back", async () =>
    (await box.run(["ip", "route", "show", "20.0.0.0/24"])).includes("10.0.1.1"),
  );
  await sleep(REST + ROUTES / 50);
  await Promise.all([box.run(["sh", "-c", show("routes")]), failOver(box)]);
}

async function restart({ bed, box, router }) {
  // Only its updates, or the capture would cost more than the restart.
  const capture = await box.capture("eth2", "ip proto 89 and src 10.0.2.2 and ip[21] == 4");
  const writes = [];
  await box.watchRoutes(writes);
  let began = 0;
  await restartAny(router, 1.5, () => (began = Date.now() / 1000));
  await sleep(REST + (router instanceof Hitless ? ROUTES / 50 : ROUTES / 5));
  const flush = (await graceFlushes(box, await capture.stop())).find(({ time }) => time > began);
  const stall = await stallOf(router);
  await bed.close();
  return { restart: (flush?.time ?? Infinity) - began, writes: writes.length, stall };
}

const results = Object.fromEntries(SOFTWARE.map((software) => [software, []]));
for (let round = 0; round < ROUNDS; round++) {
  for (const software of SOFTWARE) {
    const small = await learn(software, ROUTES / 10);
    await small.bed.close();
    const large = await learn(software, ROUTES);
    const perRoute = (large.memory - small.memory) / (ROUTES * 0.9) / 1000;
    const stalls = [await stallOf(large.router)];
    const failover = await failOver(large.box);
    stalls.push(await stallOf(large.router));
    if (software === "hitless") await showWhileMoving(large);
    stalls.push(await stallOf(large.router));
    const restarted = await restart(large);
    results[software].push({
      cpu: large.cpu,
      perRoute,
      megabytes: large.memory / 1e6,
      failover,
      ...restarted,
      stall: Math.max(...stalls, restarted.stall),
    });
  }
}

heading(`OSPF with ${ROUTES} externals. Median and range of ${ROUNDS}.`);
const FIGURES = {
  failover: "link failure to last route, s",
  cpu: "CPU to start, learn and install, s",
  perRoute: "memory for each route, kB",
  megabytes: "memory in all, MB",
  restart: "graceful restart, s",
  writes: "kernel writes in the restart",
  stall: "longest stall of the event loop, ms",
};
const rows = Object.entries(FIGURES).map(([figure, work]) => {
  const values = (software: string) => results[software].map((result) => result[figure]);
  const ratio = (peer: string) => [
    `to ${peer}`,
    ["writes", "stall"].includes(figure) ? "" : (median(values(SOFTWARE[0])) / median(values(peer))).toFixed(2),
  ];
  const cells = SOFTWARE.map((software) => [
    software,
    spread(values(software), ["writes", "megabytes", "stall"].includes(figure) ? 0 : 2),
  ]);
  return { work, ...Object.fromEntries([...cells, ...SOFTWARE.slice(1).map(ratio)]) };
});
console.log(table(rows));
