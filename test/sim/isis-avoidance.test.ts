import { expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { avoidanceStories } from "../support/avoidance-stories.ts";
import { simulate } from "../support/isis-sim.ts";
import { PAPER } from "../support/maps.ts";

avoidanceStories({ simulate, incapableHelpsBlindly: true });

function failDuringRestart(net) {
  net
    .converge()
    .router("C")
    .restart({ downFor: seconds(20) });
  net.runFor(seconds(2)).link(5).setUp(false);
  return net.runFor(seconds(3));
}

test("IPv6, and the default route towards an attached router, are patched too", () => {
  const net = simulate(`${PAPER} F-Z`, {
    all: { level: "level-1" },
    routers: { F: { level: "level-1-2" }, Z: { level: "level-2", area: 2 } },
  });
  failDuringRestart(net);
  for (const to of ["Z", "fd00:ffff::5", "S"]) expect([to, net.fate("D", to)]).toEqual([to, "delivered"]);
});

test("a frozen designated router, or one in both levels, is not covered", () => {
  const reason = (layout, C) =>
    failDuringRestart(simulate(layout, { routers: { C } }))
      .router("D")
      .show("restart").lastFallback.reason;
  expect(reason(PAPER.replace("C-S:1", "C+S+T:1"), { each: { priority: 99 } })).toBe("designated-router");
  expect(reason(PAPER, { level: "level-1-2" })).toBe("several-areas");
});

test("without loop avoidance the restart goes on, as RFC 5306 has it, and loops", () => {
  const net = failDuringRestart(simulate(PAPER, { all: { "graceful-restart": { "loop-avoidance": false } } }));
  expect([net.fate("B", "F"), net.fate("B", "S")]).toEqual(["looped", "delivered"]);
});

test("a neighbor that lost its adjacency, but not its link, does not send the frozen router's packets round", () => {
  const net = simulate("h-d:1 x-d:5 x-h:1 h-k:1 k-x:1").converge();
  net.router("x").restart({ downFor: seconds(60) });
  net.runFor(seconds(2)).router("h").crash({ downFor: 500 });
  net.link(1).setUp(false);
  expect(net.runFor(seconds(20)).fate("k", "d")).toBe("dropped");
});
