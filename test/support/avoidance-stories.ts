/** What loop avoidance has to do, told once for every protocol that carries it. */
import { expect, test } from "vitest";
import { seededRandom } from "../../lib/sim/random.ts";
import { seconds } from "../../lib/time/clock.ts";
import { randomLayout } from "./graphs.ts";
import { layoutOfLinks, PAPER, readLinks } from "./maps.ts";
import { testWith } from "./needs.ts";
import { type Simulation, withSeeds } from "./simulate.ts";

export interface Carrier {
  simulate(layout: string, options?: object): Simulation;
  /** In IS-IS, a helper without the capability keeps the frozen router on the path whatever happens. */
  incapableHelpsBlindly?: boolean;
}

const incapable = { "graceful-restart": { "loop-avoidance": false } };
const patchesOf = (router) => (router.daemon().process.alive ? router.show("restart").patches : []);
const allPatches = (net) => net.routers.flatMap(patchesOf);
const reasons = (net) => [
  ...new Set(
    net.routers.flatMap(
      (router) => (router.daemon().process.alive && router.show("restart").lastFallback?.reason) || [],
    ),
  ),
];
const pairs = (net) => net.routers.flatMap((from) => net.routers.map((to) => [from.name, to.name]));
const loops = (net) => pairs(net).filter(([from, to]) => net.fate(from, to) === "looped");
/** `CASES=50` runs fifty times as many seeded cases. */
const scale = Number(process.env.CASES ?? 1);

export function avoidanceStories({ simulate, incapableHelpsBlindly }: Carrier) {
  /** C leaves, and D-F fails two seconds later. */
  function failDuringRestart(net, downFor: number | undefined = seconds(20)) {
    net.converge().router("C").restart({ downFor });
    net.runFor(seconds(2)).link(5).setUp(false);
    return net;
  }

  test("the paper's example: S loses nothing, and F is patched in order and unpatched in reverse", () => {
    const net = simulate(PAPER).converge();
    const [toS, toF] = [net.traffic("B", "S"), net.traffic("B", "F")];
    const failedAt = failDuringRestart(net).now;
    const forF = () =>
      net
        .fibWritesSince(failedAt)
        .filter((write) => /^[ABC] /.test(write) && write.includes(` ${net.address("F")}/`))
        .map((write) => write[0]);
    expect(net.runFor(seconds(5)).router("A").show("restart").patches).toContainEqual(
      expect.objectContaining({ step: 1 }),
    );
    expect(forF().slice(-2)).toEqual(["A", "B"]);
    net.converge();
    expect(forF().slice(-3)).toEqual(["C", "B", "A"]);
    expect([toS.lost, toF.lastLossAt - failedAt < 500, allPatches(net), reasons(net)]).toEqual([0, true, [], []]);
    expect(net.router("C").show("restart").last.outcome).toBe("completed");
  });

  test("a router without the capability is routed through, after a wait, but never asked to patch", () => {
    const net = failDuringRestart(simulate(PAPER, { routers: { G: incapable } }));
    expect([net.runFor(seconds(1)).fate("B", "F"), net.runFor(seconds(1)).fate("B", "F")]).toEqual([
      "looped",
      "delivered",
    ]);
    expect(net.fate("B", "S")).toBe("delivered");
  });

  const fallbacks = {
    unrepairable: () => failDuringRestart(simulate(PAPER, { routers: { A: incapable } })),
    "neighbor-not-capable": () => failDuringRestart(simulate(PAPER, { routers: { S: incapable } })),
    "no-frozen-table": () => failDuringRestart(simulate(PAPER, { routers: { C: incapable } })),
    "second-restart": () => {
      const net = failDuringRestart(simulate(PAPER));
      net
        .runFor(seconds(2))
        .router("G")
        .restart({ downFor: seconds(1) });
      return net;
    },
    "missing-acknowledgment": () => {
      const net = simulate(PAPER).converge();
      // A sends nothing of loop avoidance from now on.
      for (const link of [1, 6])
        net.link(link).tap = ({ payload }, from) =>
          from.machine.name !== "A" || !payload.includes("hl\x01\x03", 0, "latin1");
      return failDuringRestart(net);
    },
  };
  for (const [reason, story] of Object.entries(fallbacks)) {
    test(`in doubt it routes around the router, and says why: ${reason}`, () => {
      const net = story().runFor(seconds(12));
      expect(reasons(net)).toContain(reason);
      expect([net.fate("B", "F"), net.fate("D", "G"), net.fate("B", "S"), loops(net)]).toEqual([
        "delivered",
        "delivered",
        "dropped",
        [],
      ]);
      expect(
        net.routers.some(
          (router) =>
            router.metric("loop_avoidance_fallbacks_total", { reason }) > 0 &&
            router.logged(/^Loop avoidance cannot keep/).length > 0,
        ),
      ).toBe(true);
      expect([allPatches(net.converge()), net.fate("B", "S")]).toEqual([[], "delivered"]);
    });
  }

  test("a frozen next hop that leads nowhere is routed around, and the rest still crosses", () => {
    const net = simulate(PAPER).converge();
    const toS = net.traffic("B", "S");
    net.router("C").restart({ downFor: seconds(20) });
    net.runFor(seconds(2)).link(3).setUp(false);
    net.link(5).setUp(false);
    net.runFor(seconds(3));
    expect(["A", "B", "D", "E"].flatMap((from) => ["D", "F", "G"].map((to) => net.fate(from, to)))).toEqual(
      Array(12).fill("delivered"),
    );
    expect([toS.lost, allPatches(net).length > 0, allPatches(net.converge())]).toEqual([0, true, []]);
  });

  test("patches follow further changes: they move when their path fails, and go when the link returns", () => {
    const net = failDuringRestart(simulate(`${PAPER} D-H:20 H-G:20`), seconds(60)).runFor(seconds(8));
    const toS = net.traffic("B", "S");
    const patchers = () => net.routers.filter((router) => patchesOf(router).length > 0).map(({ name }) => name);
    expect(patchers()).toEqual(["D"]);
    net.link(11).setUp(false);
    expect([net.runFor(seconds(8)).fate("B", "F"), patchers()]).toEqual(["delivered", ["A", "B"]]);
    net.link(5).setUp(true);
    expect([net.runFor(seconds(15)).fate("B", "F"), patchers(), toS.lost, reasons(net)]).toEqual([
      "delivered",
      [],
      0,
      [],
    ]);
  });

  test("if the word to remove them never comes, patches expire in the safe order", () => {
    const net = failDuringRestart(simulate(PAPER, { all: { "graceful-restart": { "grace-period": 30 } } })).runFor(
      seconds(3),
    );
    const toF = net.traffic("B", "F");
    // From here on, no statement gets through.
    for (const segment of net.segments) segment.tap = ({ payload }) => !payload.includes("hl\x01\x03", 0, "latin1");
    const goneAt = (name: string) => net.runUntil(() => patchesOf(net.router(name)).length === 0).now;
    expect(goneAt("B")).toBeLessThan(goneAt("A"));
    expect(toF.looped).toBe(0);
  });

  /** Failures and trouble during one router's restart. The checker only follows forwarding tables. */
  function randomCase(layout: string, seed: number) {
    const random = seededRandom(seed);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const names = [...new Set(layout.split(" ").flatMap((word) => word.split(":")[0].split(/[-+]/)))];
    const routers = Object.fromEntries(
      names.filter(() => seed % 4 === 0 && random() < 0.2).map((name) => [name, incapable]),
    );
    const net = simulate(layout, { seed, routers }).converge(seconds(12));
    const frozen = pick(net.routers.filter(({ layout: { ends } }) => ends.length > 1));
    const isBeside = ({ layout: { ends } }) =>
      ends.some(({ link }) => frozen.layout.ends.some((end) => end.link === link));
    if (incapableHelpsBlindly) {
      for (const router of net.routers.filter((other) => other !== frozen && isBeside(other)))
        router.reload({ "graceful-restart": {} });
      net.runFor(seconds(2));
    }
    const isTroubled = seed % 3 === 0;
    const down = new Set<number>();
    frozen.restart({ downFor: seconds(70) });
    net.runFor(seconds(4));
    for (const segment of isTroubled ? net.segments : []) segment.loss = 0.03;
    for (let count = 1 + (seed % 2); count > 0; count--) {
      const link = 1 + net.segments.indexOf(pick(net.segments));
      down.add(link);
      net.link(link).setUp(false);
      net.runFor(pick([5, 30, 3000]));
      if (isTroubled) pick(net.routers.filter((router) => router !== frozen)).crash({ downFor: pick([200, 2000]) });
    }
    net.runFor(seconds(5));
    for (const segment of net.segments) segment.loss = 0;
    net.runFor(seconds(35));

    // Standard restart reaches whatever can be reached without the frozen router.
    const sideOf = (start) => {
      const side = new Set([start]);
      const attached = (router) =>
        router.layout.ends
          .filter(({ link }) => !down.has(link))
          .flatMap(({ link }) => net.link(link).ports.map(({ machine }) => machine.name));
      for (const name of side) for (const next of attached(net.router(name))) if (next !== frozen.name) side.add(next);
      return side;
    };
    const owed = names
      .filter((name) => name !== frozen.name)
      .flatMap((from) => [...sideOf(from)].map((to) => [from, to]));
    expect(loops(net)).toEqual([]);
    expect(owed.filter(([from, to]) => net.fate(from, to) !== "delivered")).toEqual([]);

    const patched = allPatches(net).length > 0;
    const patchers = net.routers.filter((router) => patchesOf(router).length > 0);
    const streams = patched
      ? patchers.flatMap((from) =>
          [...sideOf(from.name)].map((to) => net.traffic(from.name, to, { onlyAtWrites: true })),
        )
      : [];
    net.runFor(seconds(55));
    expect(streams.filter(({ looped }) => looped > 0)).toEqual([]);
    expect([allPatches(net), loops(net), owed.filter(([from, to]) => net.fate(from, to) !== "delivered")]).toEqual([
      [],
      [],
      [],
    ]);
    return patched;
  }

  test(
    "on random graphs, with lost packets, mixed capability and crashes, nothing loops, is cut off or is left over",
    () => {
      let patched = 0;
      withSeeds(60 * scale, (seed) => {
        if (randomCase(randomLayout(seededRandom(seed), 5 + (seed % 5), { lans: seed % 5 === 0 }), seed)) patched++;
      });
      expect(patched).toBeGreaterThan(process.env.SEED ? -1 : 3);
    },
    seconds(120) * scale,
  );

  testWith("shared")(
    "nor on the measured networks",
    () => {
      for (const file of ["Abilene.graph", "Nsfnet.graph", "nobel-us.gml"])
        withSeeds(4 * scale, (seed) => randomCase(layoutOfLinks(readLinks(file)), seed));
    },
    seconds(120) * scale,
  );
}
