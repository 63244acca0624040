import { expect, test } from "vitest";
import { seconds } from "../../lib/time/clock.ts";
import { avoidanceStories } from "../support/avoidance-stories.ts";
import { PAPER } from "../support/maps.ts";
import { simulate } from "../support/ospf-sim.ts";
import { linkAddress } from "../support/simulate.ts";

avoidanceStories({ simulate });

function failDuringRestart(net) {
  net
    .converge()
    .router("C")
    .restart({ downFor: seconds(20) });
  net.runFor(seconds(2)).link(5).setUp(false);
  return net.runFor(seconds(3));
}

test("inter-area, external and anycast destinations are patched too", () => {
  const net = simulate(`${PAPER} F-Z@1`, {
    routers: { Z: { redistribute: [{ source: "connected" }] }, G: { "default-route": { originate: "always" } } },
  });
  const own = (name: string, cidr: string, link = "other") =>
    net.router(name).machine.attach(link, undefined, [linkAddress(cidr)]);
  own("Z", "192.0.2.1/32");
  own("G", "203.0.113.1/32");
  for (const name of ["F", "G"])
    net.router(name).changeLink("lo", { addresses: [`${net.router(name).id}/32`, "198.51.100.1/32"].map(linkAddress) });
  failDuringRestart(net);
  for (const destination of ["Z", "192.0.2.1", "203.0.113.1", "198.51.100.1", "S"])
    expect([destination, net.fate("D", destination)]).toEqual([destination, "delivered"]);
});

test("a prefix that appears while the router is frozen is routed around it", () => {
  const net = simulate(PAPER).converge();
  net.router("C").restart({ downFor: seconds(20) });
  net
    .runFor(seconds(2))
    .router("E")
    .changeLink("lo", { addresses: [linkAddress("192.0.2.1/32")] });
  expect([net.runFor(seconds(3)).fate("B", "192.0.2.1"), net.fate("B", "S")]).toEqual(["delivered", "delivered"]);
});

test("LANs are crossed and patched over, but a frozen designated router or border router is not covered", () => {
  const lan = (priority: number) =>
    failDuringRestart(
      simulate(PAPER.replace("A-B:1", "A+B+H:1").replace("C-S:1", "C+S+T:1"), {
        routers: { C: { each: { priority } } },
        all: { each: { priority: 2 } },
      }),
    );
  const covered = lan(0);
  expect([covered.fate("B", "F"), covered.fate("B", "T")]).toEqual(["delivered", "delivered"]);
  expect(lan(9).router("D").show("restart").lastFallback.reason).toBe("designated-router");
  expect(
    failDuringRestart(simulate(`${PAPER}@1`))
      .router("D")
      .show("restart").lastFallback.reason,
  ).toBe("several-areas");
});
