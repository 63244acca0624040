import { testWith } from "../support/needs.ts";
import { ospfNetwork, restartPeer } from "../support/ospf-peers.ts";
import { finish, until } from "../support/testbed.ts";

const test = testWith("root", "iproute2", "frr", "bird2", "tshark");

const LONGER_THAN_DEAD_INTERVAL = 6;

const LAYOUTS = {
  "point-to-point links": { layout: "a-x x-b", x: {} },
  "LANs, as designated router": { layout: "a+x x+b", x: { each: { priority: 9 } } },
  "LANs, under a peer as designated router": { layout: "a+x x+b", x: { each: { priority: 0 } } },
};

for (const [where, { layout, x: options }] of Object.entries(LAYOUTS)) {
  test(`between FRR and BIRD on ${where}, a restart and a SIGKILL lose nothing`, async (context) => {
    const { expect } = context;
    const { bed, x } = await ospfNetwork(context, layout, { a: "frr", b: "bird" }, { x: options });
    const changes = await bed.watchRoutes();
    const streams = [await bed.traffic("a", "b"), await bed.traffic("b", "a")];

    expect(await x.cli("restart", "ospf", "--down-for", `${LONGER_THAN_DEAD_INTERVAL}`, "--wait")).toMatchObject({
      status: 0,
    });
    expect((await x.show("ospf", "restart")).last).toMatchObject({ kind: "planned", outcome: "completed" });
    expect((await x.kill("ospf")).last).toMatchObject({ kind: "unplanned", outcome: "completed" });

    for (const { lost } of await Promise.all(streams.map((traffic) => finish(traffic, 7000)))) expect(lost).toBe(0);
    expect(changes).toEqual([]);
  });
}

test("with graceful restart off, the same SIGKILL loses packets", async (context) => {
  const { bed, x } = await ospfNetwork(
    context,
    "a-x x-b",
    { a: "frr", b: "bird" },
    { x: { "graceful-restart": { enabled: false } } },
  );
  const changes = await bed.watchRoutes();
  const traffic = await bed.traffic("a", "b");
  await x.kill("ospf");
  context.expect((await finish(traffic)).lost).toBeGreaterThan(0);
  context.expect(changes).not.toEqual([]);
});

for (const software of ["frr", "bird"]) {
  for (const layout of ["a-x x-b", "a+x x+b"]) {
    test(`${software} restarts between two of our helpers on ${layout}`, async (context) => {
      const { expect } = context;
      // BIRD 2.0 does not take back the role of designated router (RFC 3623 §2, item 3), so it must not have had it.
      const { bed, a, b, x } = await ospfNetwork(
        context,
        layout,
        { x: software },
        { x: { each: { priority: software === "bird" ? 0 : 9 } } },
      );
      const changes = await bed.watchRoutes();
      const traffic = await bed.traffic("a", "b");
      await restartPeer(x, LONGER_THAN_DEAD_INTERVAL);
      for (const helper of [a, b]) {
        const [help] = await until(
          "the help to end",
          async () =>
            (await helper.show("ospf", "restart")).helped.at(0) && (await helper.show("ospf", "restart")).helped,
        );
        expect(help).toMatchObject({ id: "10.255.0.2", outcome: "completed" });
      }
      expect((await finish(traffic, 6000)).lost).toBe(0);
      expect(changes).toEqual([]);
    });
  }
}

test("tshark reads our restart as we meant it", async (context) => {
  const { expect } = context;
  const { bed, x } = await ospfNetwork(context, "a+x", { a: "frr" });
  const capture = await bed.box("a").capture("eth1", "ip proto 89");
  await x.cli("restart", "ospf", "--down-for", "1.2", "--wait");
  const file = await capture.stop();
  const fields = ["ospf.lsa.age", "ospf.v2.grace.period", "ospf.v2.grace.reason", "ospf.v2.grace.ip"];
  const graces = await bed.box("a").dissect(file, "ip.src == 10.0.1.2 && ospf.v2.grace.period", ...fields);
  expect(graces.at(0)).toEqual(["1", "120", "1", "10.0.1.2"]);
  expect(graces.at(-1)[0].split(",")).toContain("3600");
  const complaints = await bed
    .box("a")
    .dissect(file, "_ws.malformed || _ws.expert.severity >= warning", "_ws.expert.message");
  // Loop avoidance's opaque type is for private use, so tshark has no name for it.
  expect(new Set(complaints.flatMap(([messages]) => messages.split(",")))).toEqual(new Set(["Unknown LSA Type 252"]));
});
