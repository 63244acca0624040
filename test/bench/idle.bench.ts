/** What each daemon costs while nothing happens, with two neighbors and Hellos every second. */
import { setTimeout as sleep } from "node:timers/promises";
import { table } from "../../cli/output.ts";
import { allSections, PROTOCOLS, settle } from "../support/all-protocols.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { Hitless } from "../support/routers.ts";
import { Testbed } from "../support/testbed.ts";
import { cpuSeconds, residentBytes } from "./process.ts";
import { heading } from "./report.ts";

const DURATION = 60;
/** V8 compiles and compacts for a minute or two after a start. */
const SETTLING = 120;

const bed = await Testbed.build("a-x x-b");
const [, x] = bed.boxes.map((box) => {
  const sections = allSections(box.layout, { tunnelTo: box.name === "a" ? "10.255.0.3" : "" });
  return new Hitless(box, { ...sections, ospf3: ospfSection(box.layout) }).start();
});
await settle(Object.fromEntries(bed.boxes.map(({ name, directory }) => [name, directory])), bed);
const pids = { supervisor: x.process.pid };
for (const name of [...PROTOCOLS, "ospf3", "switch"]) pids[name] = (await x.status(name)).pid;
await sleep(SETTLING * 1000);
const before = Object.values(pids).map((pid) => cpuSeconds([pid]));
await sleep(DURATION * 1000);
const rows = Object.entries(pids).map(([name, pid], index) => ({
  process: name,
  megabytes: (residentBytes([pid]) / 1e6).toFixed(0),
  percentOfACore: ((100 * (cpuSeconds([pid]) - before[index])) / DURATION).toFixed(2),
}));
await bed.close();
heading(`An idle router, over ${DURATION} s`);
console.log(table(rows));
