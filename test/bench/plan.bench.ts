/** How often a failure during a restart is safe, patched or a fallback, what it costs in table changes, and in time. */
import { existsSync } from "node:fs";
import { table } from "../../cli/output.ts";
import { routersIn } from "../../cli/plan/map.ts";
import { joins, Study } from "../../cli/plan/study.ts";
import { Network } from "../../lib/grace/avoidance/network.ts";
import { seededRandom } from "../../lib/sim/random.ts";
import { mapOfLinks, readLinks, TOPOLOGIES } from "../support/maps.ts";
import { heading, median } from "./report.ts";

const MAPS = {
  NSFNET: "nobel-us.gml",
  ...Object.fromEntries(
    [3967, 1755, 1221, 6461, 3257, 1239].map((number) => [`AS ${number}`, `rf${number}_real_hard.graph`]),
  ),
};
const MOST_PAIRS = 3000;
const MOST_PAIRS_FOR_CHANGES = 100;

/** For each destination and each router, a number that stands for its set of next hops. */
function tables(map, numbers: Map<string, number>, arcs): Float64Array {
  const network = new Network(arcs);
  const numberOf = network.routers.map(({ node }) => numbers.get(node));
  const entries = new Float64Array(map.destinations.length * numbers.size);
  for (const [row, { exits }] of map.destinations.entries()) {
    const forwarding = network.towards(exits);
    for (const router of network.routers)
      for (const { index } of forwarding.nextFrom(router))
        entries[row * numbers.size + numberOf[router.index]] += Math.imul(numberOf[index] + 1, 0x9e3779b1) ** 2 % 1e9;
  }
  return entries;
}

const differences = (a: Float64Array, b: Float64Array) =>
  a.reduce((count, entry, at) => count + Number(entry !== b[at]), 0);

/** From before the failure until after the restart, over all routers. */
function changes(map, numbers: Map<string, number>, before: Float64Array, { router, link, outcome }) {
  const arcs = map.arcs.filter((arc) => !joins(arc, link));
  const after = tables(map, numbers, arcs);
  const around = tables(
    map,
    numbers,
    arcs.filter(({ from, to }) => from !== router && to !== router),
  );
  for (let at = numbers.get(router); at < around.length; at += numbers.size) around[at] = before[at]; // it is frozen
  const standard = differences(before, around) + differences(around, after);
  // A patched router follows the failure like any other, then takes its patch, and later gives it up.
  const patches = outcome.risks.reduce(
    (sum, { destinations, patches = [] }) => sum + destinations.length * patches.length,
    0,
  );
  return { standard, enhanced: outcome.verdict === "fallback" ? standard : differences(before, after) + 2 * patches };
}

function measure(name: string, file: string) {
  const map = mapOfLinks(readLinks(file));
  const random = seededRandom(1);
  const studies = routersIn(map).map((router) => new Study(map, router));
  const links = studies[0].links();
  const all = studies.flatMap((study) => links.map((link) => ({ study, link, order: random() })));
  const cases = all
    .sort((a, b) => a.order - b.order)
    .slice(0, MOST_PAIRS)
    .map(({ study, link }, index) => {
      const began = performance.now();
      const outcome = study.fail([link]);
      return {
        router: study.restarting,
        link,
        time: performance.now() - began,
        verdict: outcome.verdict,
        outcome: index < MOST_PAIRS_FOR_CHANGES && outcome,
      };
    });
  const numbers = new Map(routersIn(map).map((router, index) => [router, index]));
  const before = tables(map, numbers, map.arcs);
  const counts = cases.slice(0, MOST_PAIRS_FOR_CHANGES).map((one) => changes(map, numbers, before, one));
  const mean = (kind: string) => (counts.reduce((sum, count) => sum + count[kind], 0) / counts.length).toFixed(0);
  const share = (verdict: string) =>
    `${((100 * cases.filter((one) => one.verdict === verdict).length) / cases.length).toFixed(1)}%`;
  const times = cases.map(({ time }) => time).sort((a, b) => a - b);
  return {
    map: name,
    routers: studies.length,
    pairs: `${cases.length} of ${all.length}`,
    ...Object.fromEntries(["safe", "patched", "fallback"].map((verdict) => [verdict, share(verdict)])),
    changesStandard: mean("standard"),
    changesEnhanced: mean("enhanced"),
    medianMs: median(times).toFixed(1),
    p99Ms: times[Math.floor(times.length * 0.99)].toFixed(1),
    worstMs: times.at(-1).toFixed(1),
  };
}

heading("Loop avoidance: (restarting router, failed link) pairs");
console.log(
  existsSync(TOPOLOGIES)
    ? table(Object.entries(MAPS).map(([name, file]) => measure(name, file)))
    : "Skipped: ../shared/topologies is absent.",
);
