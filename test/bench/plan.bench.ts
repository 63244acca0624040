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
const MOST_PAIRS = 4000;
const MOST_PAIRS_FOR_CHANGES = 300;

/** Each router's next hops to each destination. */
function tables(map, arcs) {
  const network = new Network(arcs);
  const entries = new Map();
  for (const { name, exits } of map.destinations) {
    const forwarding = network.towards(exits);
    for (const router of network.routers)
      entries.set(
        `${router.node} ${name}`,
        `${forwarding
          .nextFrom(router)
          .map(({ node }) => node)
          .sort()}`,
      );
  }
  return entries;
}

const differences = (a, b) =>
  [...new Set([...a.keys(), ...b.keys()])].filter((key) => (a.get(key) ?? "") !== (b.get(key) ?? "")).length;

/** From before the failure until after the restart, over all routers. */
function changes(map, before, { router, link, outcome }) {
  const arcs = map.arcs.filter((arc) => !joins(arc, link));
  const after = tables(map, arcs);
  const frozenEntries = [...before].filter(([key]) => key.startsWith(`${router} `));
  const around = new Map([
    ...tables(
      map,
      arcs.filter(({ from, to }) => from !== router && to !== router),
    ),
    ...frozenEntries,
  ]);
  const patched = new Map([...after, ...frozenEntries]);
  for (const { destinations, patches = [] } of outcome.risks)
    for (const name of destinations) for (const patch of patches) patched.set(`${patch.router} ${name}`, patch.via);
  const via = (middle) => differences(before, middle) + differences(middle, after);
  // A patched router first follows the change like any other, and then takes its patch.
  const standard = via(around);
  return {
    standard,
    enhanced:
      outcome.verdict === "fallback"
        ? standard
        : differences(before, after) + 2 * differences(patched, new Map([...after, ...frozenEntries])),
  };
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
  const before = tables(map, map.arcs);
  const counts = cases.slice(0, MOST_PAIRS_FOR_CHANGES).map((one) => changes(map, before, one));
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
