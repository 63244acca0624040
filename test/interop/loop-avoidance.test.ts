import type { Traffic } from "../../cli/lab/traffic.ts";
import { PAPER } from "../support/maps.ts";
import { testWith } from "../support/needs.ts";
import { ospfNetwork } from "../support/ospf-peers.ts";
import { finish, until } from "../support/testbed.ts";

const test = testWith("root", "iproute2", "frr", "bird2");

/** Gives the traffic from B to S and to F, once D-F has failed during C's restart and C is back. */
async function failDuringRestart({ bed, B, C }, whileDown: () => Promise<unknown>) {
  const [toS, toF] = [await bed.traffic("B", "S"), await bed.traffic("B", "F")];
  const restart = C.cli("restart", "ospf", "--down-for", "9", "--wait");
  await until("C to leave", async () => (await B.show("ospf", "restart")).helping.length > 0);
  const sentByThen = toF.sent;
  await until("a moment", () => toF.sent > sentByThen + 1000);
  await bed.box("D").ip("link set eth5 down");
  await whileDown();
  return { toS, toF, restart: await restart };
}

test("OSPF: S loses nothing, and F flows again through patches that come off without loss", async (context) => {
  const { expect } = context;
  // FRR and BIRD stand on the new path, so that every piece between E and F has to cross them.
  const net = await ospfNetwork(context, PAPER.replace("E-G:1 G-F:1", "E-G:1 G-H:1 H-F:1"), { G: "frr", H: "bird" });
  const { bed, A, B } = net;
  const live = JSON.parse(
    (await B.cli("plan", "--restart", "10.255.0.3", "--fail", "10.255.0.4,10.255.0.5", "--json")).stdout,
  );
  expect(live.destinations.find(({ destination }) => destination === "10.255.0.5/32").patches).toMatchObject([
    { router: "10.255.0.1" },
    { router: "10.255.0.2" },
  ]);

  let afterPatch: Traffic;
  const { toS, toF, restart } = await failDuringRestart(net, async () => {
    await until("B's patch", async () => (await bed.box("B").routes())["10.255.0.5/32"] === "10.0.1.1");
    afterPatch = await bed.traffic("B", "F");
  });
  expect(restart.status).toBe(0);
  await until("the patches to go", async () => (await A.show("ospf", "restart")).patches.length === 0);
  expect([(await finish(toS)).lost, (await finish(afterPatch)).lost]).toEqual([0, 0]);
  expect((await finish(toF)).lost).toBeGreaterThan(0);
  expect((await bed.box("A").routes())["10.255.0.5/32"]).toBe("10.0.1.2");
});

test("OSPF: beside an FRR helper the restart is a standard one, and the same failure cuts S off", async (context) => {
  const { expect } = context;
  const net = await ospfNetwork(context, PAPER, { E: "frr" });
  const { toS, restart } = await failDuringRestart(net, () =>
    until("S to be cut off", async () => !("10.255.0.8/32" in (await net.bed.box("B").routes()))),
  );
  expect([restart.status, (await net.B.show("ospf", "restart")).lastFallback.reason]).toEqual([
    1,
    "neighbor-not-capable",
  ]);
  expect((await finish(toS)).lost).toBeGreaterThan(0);
});
