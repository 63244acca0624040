/** A link fails, and every route of the map moves to x's other neighbor. `COPIES=10` makes the map ten times as large. */
import { setTimeout as sleep } from "node:timers/promises";
import { table } from "../../cli/output.ts";
import { Frr } from "../support/routers.ts";
import { type Box, Testbed, until } from "../support/testbed.ts";
import { mapRoutes, PlayedMap, startRouter } from "./isis-map.ts";
import { cpuSeconds, residentBytes } from "./process.ts";
import { heading, median, spread } from "./report.ts";

const COPIES = Number(process.env.COPIES ?? 1);
const ROUNDS = Number(process.env.ROUNDS ?? 9);
/** Longer than everyone's SPF hold time, so that each failure finds a quiet router. */
const REST = 2500;

/** When the kernel last told of a route of the map, and when it first told of a lost carrier. */
function watchKernel(box: Box) {
  const seen = { route: 0, carrier: 0 };
  let partial = "";
  box.spawn(["ip", "-ts", "-o", "monitor", "link", "route"]).stdout.on("data", (text) => {
    const lines = (partial + text).split("\n");
    partial = lines.pop();
    const timeOf = (line: string) => Date.parse(line.slice(1, 24)) + Number(line.slice(24, 27)) / 1000;
    const [route, carrier] = [
      lines.findLast((line) => line.includes(" 172.")),
      lines.find((line) => line.includes("NO-CARRIER")),
    ];
    if (route) seen.route = timeOf(route);
    if (carrier) seen.carrier ||= timeOf(carrier);
  });
  return seen;
}

async function prepare(software: string) {
  const bed = await Testbed.build("x-map:10 x-map:20");
  const [box, far] = bed.boxes;
  const map = new PlayedMap(far, box, COPIES);
  const router = await startRouter(box, software);
  const allVia = async (gateway: string) => {
    await sleep(400 * Math.sqrt(COPIES)); // so that our reading does not compete with the daemon
    const moved = async () => (await mapRoutes(box)).filter(([, via]) => via === gateway).length;
    await until(`${software}'s routes to go via ${gateway}`, async () => (await moved()) === map.routes);
  };
  await sleep(REST);
  await map.greet();
  await sleep(500);
  await map.flood();
  await allVia("10.0.1.2");
  const pids = (router instanceof Frr ? Object.values(router.processes) : [router.process]).map(({ pid }) => pid);
  const loaded = { cpuToLoad: cpuSeconds(pids).toFixed(2), megabytes: Math.round(residentBytes(pids) / 1e6) };
  return { software, bed, far, map, router, allVia, loaded, seen: watchKernel(box), remote: [], local: [] };
}

/** Each gives the time that its failure took, and mends it. */
const FAILURES = {
  async remote({ map, allVia, seen }) {
    const began = performance.timeOrigin + performance.now();
    map.setInnerLink(false);
    await allVia("10.0.2.2");
    const took = seen.route - began;
    return [took, () => map.setInnerLink(true)];
  },
  async local({ map, far, allVia, seen }) {
    seen.carrier = 0;
    await far.ip("link set eth1 down");
    await allVia("10.0.2.2");
    const mend = () =>
      far
        .ip("link set eth1 up")
        .then(() => sleep(1200))
        .then(() => map.greet());
    return [seen.route - seen.carrier, mend];
  },
};

const setups = [];
for (const software of ["hitless", "FRR"]) setups.push(await prepare(software));
// They take turns, so that both meet the same load on the machine.
for (let round = 0; round < ROUNDS; round++) {
  for (const [kind, fail] of Object.entries(FAILURES)) {
    const mends = [];
    await sleep(REST);
    for (const setup of setups) {
      const [took, mend] = await fail(setup);
      setup[kind].push(took);
      mends.push(async () => [await mend(), await setup.allVia("10.0.1.2")]);
    }
    await Promise.all(mends.map((mend) => mend()));
  }
}

heading(
  `IS-IS, ${315 * COPIES} routers and ${setups[0].map.routes} routes: from a link's failure to the last kernel write, in ms. Median and range of ${ROUNDS}.`,
);
const shown = (setup, kind: string) =>
  `${spread(setup[kind], 0)}, ${(median(setup[kind]) / median(setups[1][kind])).toFixed(2)}×`;
console.log(
  table(
    setups.map((setup) => ({
      software: setup.software,
      remote: shown(setup, "remote"),
      local: shown(setup, "local"),
      ...setup.loaded,
    })),
  ),
);
const stall = await setups[0].router.metric("isis", "event_loop_delay_seconds");
console.log(`\nIn its last minute or two, our event loop ran at most ${Math.round(stall * 1000)} ms late.`);
for (const { map, bed } of setups) {
  map.close();
  await bed.close();
}
