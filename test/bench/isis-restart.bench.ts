/** x is killed and started again, beside a neighbor that has the 315-router map behind it. `COPIES=10` makes that larger. */
import { Frr } from "../support/routers.ts";
import { finish, Testbed, until } from "../support/testbed.ts";
import { mapRoutes, PlayedMap, startRouter } from "./isis-map.ts";
import { heading, spread } from "./report.ts";

const COPIES = Number(process.env.COPIES ?? 1);

async function measure(restarter: string, neighbor: string) {
  const bed = await Testbed.build("x-a a-map");
  try {
    const [x, a] = [await startRouter(bed.box("x"), restarter), await startRouter(bed.box("a"), neighbor)];
    await until("an adjacency", async () => (await bed.box("a").routes())["10.255.0.1/32"]);
    const map = new PlayedMap(bed.box("map"), bed.box("a"), COPIES);
    await map.greet();
    await map.flood();
    map.close();
    await until("the map", async () => (await mapRoutes(bed.box("x"))).length === map.routes);
    const [traffic, times] = [await bed.traffic("x", "a"), []];
    for (let round = 0; round < (x instanceof Frr ? 0 : 5); round++) {
      await x.signal("SIGKILL");
      const began = Date.now();
      await x.start("hitless-isisd").restarted("isis");
      const { outcome, time } = JSON.parse(
        x.box
          .log("hitless")
          .trim()
          .split("\n")
          .findLast((line) => line.includes('"outcome"')),
      );
      if (outcome !== "completed") throw new Error(`The restart ended as ${outcome}.`);
      times.push((new Date(time) - began) / 1000);
    }
    if (x instanceof Frr) await x.kill("isisd").then(() => x.startDaemon("isisd"));
    const { lost } = await finish(traffic, 5000);
    const duration = times.length > 0 ? `${spread(times)} s from exec to completion` : "no graceful restart";
    console.log(
      `${restarter} beside ${a instanceof Frr ? "FRR" : "hitless"}: ${duration}, ${lost} packets lost at 1,000 a second`,
    );
  } finally {
    await bed.close();
  }
}

heading(`IS-IS: SIGKILL and start, on a map of ${315 * COPIES} routers`);
await measure("hitless", "hitless");
await measure("hitless", "FRR");
await measure("FRR", "FRR");
