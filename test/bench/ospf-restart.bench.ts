/** From the start of the new process to the flush of its last grace-LSA, as a capture on its links shows. */
import { setTimeout as sleep } from "node:timers/promises";
import { table } from "../../cli/output.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { converged, graceFlushes, restartAny, startOspf, VERSIONS } from "../support/ospf-peers.ts";
import { Hitless } from "../support/routers.ts";
import { Testbed } from "../support/testbed.ts";
import { heading, median, spread } from "./report.ts";

const ROUNDS = 5;
const DOWNTIME = 1.5;
/** Longer than the slowest restart, and than MinLSInterval after it. */
const REST = 13;

async function prepare(version: number, software: string, helper: string, hello: number) {
  const { daemon, flags } = VERSIONS[version];
  const bed = await Testbed.build("a-x x-b");
  const all = { each: { "hello-interval": hello, "dead-interval": hello * 4 } };
  const box = bed.box("x");
  const routers = await startOspf(
    bed,
    { a: helper, b: helper, x: software === "hitless" ? "none" : software },
    { all },
    version,
  );
  routers.x ??= new Hitless(box, { [daemon]: ospfSection(box.layout, all) }).start("hitless-ospfd", ...flags);
  await converged(bed, routers, version);
  return {
    bed,
    box,
    router: routers.x,
    capture: await box.capture("any", "proto 89"),
    starts: [],
    software,
    helper,
    hello,
  };
}

async function timesOf({ box, capture, starts }) {
  const flushes = await graceFlushes(box, await capture.stop());
  const sources = [...new Set(flushes.map(({ source }) => source))];
  const firstAfter = (start: number, link: number) =>
    flushes.find(({ time, source }) => source === sources[link] && time > start)?.time ?? Infinity;
  return starts.map((start) => Math.max(firstAfter(start, 0), firstAfter(start, 1)) - start);
}

const cases = ["frr", "bird"].flatMap((helper) => [
  ["hitless", helper, 1],
  ["hitless", helper, 10],
  ["frr", helper, 1],
  ["bird", helper, 1],
]);

async function measure(version: number) {
  const setups = await Promise.all(cases.map((parameters) => prepare(version, ...parameters)));
  for (let round = 0; round < ROUNDS; round++) {
    const began = Date.now();
    // One at a time, so that no start-up competes with another.
    for (const setup of setups) await restartAny(setup.router, DOWNTIME, () => setup.starts.push(Date.now() / 1000));
    await sleep(Math.max(8000, began + REST * 1000 - Date.now()));
  }
  const results = [];
  for (const setup of setups) results.push({ ...setup, times: await timesOf(setup) });
  for (const { bed } of setups) await bed.close();

  heading(
    `OSPFv${version}: a planned restart, from process start to the grace-LSA's flush, in seconds. Median and range of ${ROUNDS}.`,
  );
  const fasterPeer = (helper: string) =>
    Math.min(
      ...results
        .filter((other) => other.helper === helper && other.software !== "hitless")
        .map(({ times }) => median(times)),
    );
  const rows = results.map(({ software, helper, hello, times }) => ({
    restarting: software,
    helpers: helper,
    hello,
    seconds: spread(times),
    toFasterPeer: (median(times) / fasterPeer(helper)).toFixed(2),
  }));
  console.log(table(rows));
}

for (const version of [2, 3]) await measure(version);
