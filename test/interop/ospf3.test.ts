/** OSPFv3 beside FRR's ospf6d and BIRD. */
import { testWith } from "../support/needs.ts";
import { converged, ospfNetwork, restartPeer, startOspf } from "../support/ospf-peers.ts";
import { finish, Testbed, until } from "../support/testbed.ts";

const test = testWith("root", "iproute2", "frr", "bird2", "tshark");

const LONGER_THAN_DEAD_INTERVAL = 6;

const key = (algorithm: string) => ({ authentication: [{ "key-id": 3, algorithm, key: "secret" }] });

const OURS = [
  ["c", "p", "s"],
  ["q", "n", "e", "t"],
];

for (const peer of ["frr", "bird"]) {
  test(`with ours in each position of four areas, every kernel table is that of ${peer} alone`, async (context) => {
    // A backbone LAN. Area 2 is an NSSA, and area 3 a stub. Area 1 has two border routers, and so equal costs,
    // but not for FRR 8.4, which then loses a route now and then even among its own kind.
    const area1 = peer === "frr" ? "c+p+n p-e@1 q-e@1" : "c+p+q+n p-e@1 q-e@1";
    const layout = `${area1} n-s@2 c-t@3 c-t@3`;
    // Each picks another of its addresses as forwarding address, so gateways are compared by their links.
    const tables = async (bed) => JSON.parse(JSON.stringify(await bed.tables(6)).replace(/fd00:(\d)::\d/g, "eth$1"));
    // Among FRR 8.4 alone, an NSSA's border router installs its external routes without a gateway.
    const nssa = { area: { 2: { type: peer === "frr" ? "normal" : "nssa" } } };
    const stub = { area: { 3: { type: "stub" } } };
    const redistribute = { redistribute: [{ source: "static" }] };
    const options = { n: nssa, s: { ...nssa, ...redistribute }, e: redistribute, c: stub, t: stub };
    const withOurs = async (ours: string[]) => {
      const bed = await Testbed.build(layout, context);
      await bed.box("e").ip("route add blackhole 2001:db8:b::/48");
      await bed.box("s").ip("route add blackhole 2001:db8:5::/48");
      const software = Object.fromEntries(bed.boxes.map(({ name }) => [name, ours.includes(name) ? "hitless" : peer]));
      await converged(bed, await startOspf(bed, software, options, 3), 3);
      return bed;
    };
    const [reference, ...mixed] = await Promise.all([[], ...OURS].map(withOurs));
    const expected = await until(
      "the farthest route",
      async () => "2001:db8:5::/48" in (await reference.box("e").routes(6)) && tables(reference),
    );
    context.expect(expected.t["::/0"]).toBe("eth5 eth6");
    for (const [index, bed] of mixed.entries()) {
      const patience = { timeout: 20_000, interval: 1000, message: `with ours as ${OURS[index]}` };
      await context.expect.poll(() => tables(bed), patience).toEqual(expected);
    }
  });
}

const ROLES = {
  "on point-to-point links": { layout: "a-x x-b", options: {} },
  "as designated and border router, with a trailer towards BIRD": {
    layout: "a+x x+b@1",
    options: {
      x: { each: { priority: 9 }, interface: { eth2: key("hmac-sha-256") } },
      b: { each: key("hmac-sha-256") },
    },
  },
  "under peers as designated routers": { layout: "a+x x+b", options: { x: { each: { priority: 0 } } } },
};

for (const [where, { layout, options }] of Object.entries(ROLES)) {
  test(`between FRR and BIRD ${where}, a restart and a SIGKILL lose nothing`, async (context) => {
    const { expect } = context;
    const { bed, x } = await ospfNetwork(context, layout, { a: "frr", b: "bird" }, options, 3);
    const changes = await bed.watchRoutes();
    const traffic = await bed.traffic("a", "b", 6);
    // A second link-local address, as VRRP adds, changes nothing.
    await bed.box("x").ip("addr add fe80::1/64 dev eth1");
    const restart = await x.cli("restart", "ospf3", "--down-for", `${LONGER_THAN_DEAD_INTERVAL}`, "--wait");
    expect(restart).toMatchObject({ status: 0 });
    expect((await x.kill("ospf3")).last).toMatchObject({ kind: "unplanned", outcome: "completed" });
    expect((await finish(traffic, 7000)).lost).toBe(0);
    expect(changes).toEqual([]);
  });
}

test("with graceful restart off, the same SIGKILL loses packets", async (context) => {
  const options = { x: { "graceful-restart": { enabled: false } } };
  const { bed, x } = await ospfNetwork(context, "a-x x-b", { a: "frr", b: "bird" }, options, 3);
  const traffic = await bed.traffic("a", "b", 6);
  await x.kill("ospf3");
  context.expect((await finish(traffic)).lost).toBeGreaterThan(0);
});

for (const software of ["frr", "bird"]) {
  test(`${software} restarts between two of our helpers`, async (context) => {
    const { expect } = context;
    const { bed, a, b, x } = await ospfNetwork(
      context,
      "a-x x+b",
      { x: software },
      { x: { each: { priority: 0 } } },
      3,
    );
    const changes = await bed.watchRoutes();
    const traffic = await bed.traffic("a", "b", 6);
    await restartPeer(x, LONGER_THAN_DEAD_INTERVAL);
    for (const helper of [a, b]) {
      const help = await until("the help to end", async () => (await helper.show("ospf3", "restart")).helped.at(0));
      expect(help).toMatchObject({ id: "10.255.0.2", outcome: "completed" });
    }
    expect((await finish(traffic, 6000)).lost).toBe(0);
    // Each writes its own IPv6 routes again as its restart ends.
    expect(changes.filter((change) => !change.startsWith("x:"))).toEqual([]);
  });
}

test("each trailer algorithm works with BIRD, and an instance id with FRR, and tshark reads our restart", async (context) => {
  const { expect } = context;
  const links = [...["1", "256", "384", "512"].map((bits) => key(`hmac-sha-${bits}`)), { "instance-id": 7 }];
  const all = { interface: Object.fromEntries(links.map((link, index) => [`eth${index + 1}`, link])) };
  const { bed, x } = await ospfNetwork(context, "x-b x-b x-b x-b x+f", { b: "bird", f: "frr" }, { all }, 3);
  expect((await x.show("ospf3", "neighbors")).map(({ state }) => state)).toEqual(links.map(() => "full"));
  const box = bed.box("x");
  const capture = await box.capture("any", "ip6 proto 89");
  expect(await x.cli("restart", "ospf3", "--down-for", "1.2", "--wait")).toMatchObject({ status: 0 });
  const file = await capture.stop();
  const ours = "ospf.srcrouter == 10.255.0.1";
  const graces = await box.dissect(file, `${ours} && ospf.msg == 4 && ospf.v3.lsa == 0x000b`, "ospf.lsa.age");
  expect([graces.at(0), graces.at(-1)]).toEqual([["1"], [expect.stringContaining("3600")]]);
  expect(await box.dissect(file, `${ours} && _ws.malformed`, "frame.number")).toEqual([]);
});
