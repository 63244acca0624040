import { expect, test } from "vitest";
import { seededRandom } from "../../lib/sim/random.ts";
import { seconds } from "../../lib/time/clock.ts";
import { expectedTables, randomLayout } from "../support/graphs.ts";
import { simulate } from "../support/ospf-sim.ts";
import { withSeeds } from "../support/simulate.ts";

test("on random networks, every table is the shortest-path one", () => {
  withSeeds(30, (seed) => {
    const layout = randomLayout(seededRandom(seed), 3 + (seed % 12));
    expect(simulate(layout, { seed }).converge().tables()).toEqual(expectedTables(layout));
  });
});

test("after loss, reordering, failures, crashes and restarts, every table is the shortest-path one", () => {
  withSeeds(60, (seed) => {
    const layout = randomLayout(seededRandom(seed), 3 + (seed % 8));
    const net = simulate(layout, { seed, all: { "graceful-restart": { "grace-period": 30 } } }).runFor(seconds(1));
    const pick = (items) => items[Math.floor(net.random() * items.length)];
    const downLinks = new Set<number>();
    for (const segment of net.segments) Object.assign(segment, { loss: 0.1, jitter: 20 });
    for (let step = 0; step < 25; step++) {
      const [router, link, downFor] = [
        pick(net.routers),
        1 + net.segments.indexOf(pick(net.segments)),
        pick([100, 2000, 8000, 50_000]),
      ];
      const action = pick(["crash", "crash", "restart", "link", "forget"]);
      if (action === "link") {
        if (!downLinks.delete(link)) downLinks.add(link);
        net.link(link).setUp(!downLinks.has(link));
      } else if (router.daemon().process.alive) {
        if (action === "forget") router.machine.files.clear();
        router[action === "restart" ? "restart" : "crash"]({ downFor });
      }
      net.runFor(pick([10, 300, 3000, 15_000]));
    }
    net.runFor(seconds(60));
    for (const segment of net.segments) segment.loss = 0;
    expect(net.converge(seconds(40)).tables()).toEqual(expectedTables(layout, { downLinks: [...downLinks] }));
    for (const router of net.routers) expect(router.show("restart")).toMatchObject({ state: "idle", helping: [] });
  });
});

test("a hundred routers converge", () => {
  const layout = randomLayout(seededRandom(5), 100);
  expect(simulate(layout).converge(seconds(10)).tables()).toEqual(expectedTables(layout));
});
