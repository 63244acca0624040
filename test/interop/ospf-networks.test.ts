/** Areas, externals, authentication and link types, beside FRR and BIRD. */
import { testWith } from "../support/needs.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { converged, ospfNetwork, startOspf } from "../support/ospf-peers.ts";
import { finish, Testbed, until } from "../support/testbed.ts";

const test = testWith("root", "iproute2", "frr", "bird2");

const key = (algorithm: string, text = "secret") => ({ authentication: [{ "key-id": 3, algorithm, key: text }] });
const redistribute = (rule = {}) => ({ redistribute: [{ source: "static", ...rule }] });
const virtualLink = (neighbor: string) => ({
  area: { 1: { "virtual-links": [{ neighbor, "hello-interval": 1, "dead-interval": 4 }] } },
});

async function withStatics(context, layout: string, software, options, statics: Record<string, string[]>) {
  const bed = await Testbed.build(layout, context);
  for (const [name, routes] of Object.entries(statics))
    await bed.box(name).ip(...routes.map((route) => `route add ${route}`));
  const routers = await startOspf(bed, software, options);
  await converged(bed, routers);
  return { bed, ...routers };
}

test("with ours in each position of three areas, every kernel table is that of FRR alone", async (context) => {
  // A backbone LAN. Area 1 has two border routers, and so equal costs. Area 2 is an NSSA.
  const layout = "c+p+q+n p-e@1 q-e@1 n-s@2";
  const nssa = { area: { 2: { type: "nssa" } } };
  const range = { area: { 1: { ranges: [{ prefix: "10.0.2.0/23" }] } } };
  const options = {
    all: { each: key("md5") },
    p: range,
    q: range,
    n: nssa,
    s: { ...nssa, ...redistribute() },
    e: redistribute({ "metric-type": 1 }),
    c: redistribute(),
  };
  const statics = {
    e: ["blackhole 192.0.2.0/24"],
    s: ["blackhole 198.51.100.0/24"],
    c: ["203.0.113.0/24 via 10.0.1.99"],
  };
  const names = ["c", "p", "q", "n", "e", "s"];
  const tablesWithOurs = async (ours: string[]) => {
    const software = Object.fromEntries(names.map((name) => [name, ours.includes(name) ? "hitless" : "frr"]));
    const { bed } = await withStatics(context, layout, software, options, statics);
    return bed;
  };
  const [reference, ...mixed] = await Promise.all([[], ["c", "p", "s"], ["q", "n", "e"]].map(tablesWithOurs));
  const expected = await until(
    "FRR to translate",
    async () => "198.51.100.0/24" in (await reference.box("e").routes()) && reference.tables(),
  );
  context.expect(expected.c["192.0.2.0/24"]).toBe("10.0.1.2 10.0.1.3");
  for (const bed of mixed)
    await context.expect.poll(() => bed.tables(), { timeout: 20_000, interval: 1000 }).toEqual(expected);
});

const md5 = { each: key("md5") };
const nssa = { area: { 1: { type: "nssa" } } };
const ROLES = {
  "designated, border and boundary router, on authenticated links": {
    layout: "a+x x+b@1",
    software: { a: "frr", b: "bird" },
    options: { all: md5, x: { each: { ...md5.each, priority: 9 }, ...redistribute() } },
  },
  "designated and border router, with the helpers the other way round": {
    layout: "a+x x+b@1",
    software: { a: "bird", b: "frr" },
    options: { x: { each: { priority: 9 } } },
  },
  "NSSA translator": {
    layout: "a-x x-b@1",
    software: { a: "bird", b: "frr" },
    options: { x: nssa, b: { ...nssa, ...redistribute() } },
  },
  "end of a virtual link to BIRD": {
    layout: "a-x x+y@1 y-b@2",
    software: { a: "frr", y: "bird" },
    options: { x: virtualLink("10.255.0.3"), y: virtualLink("10.255.0.2") },
  },
  "end of a virtual link to ours": {
    layout: "a-x x-m@1 m-y@1 y-b@2",
    software: { a: "frr", m: "bird" },
    options: { x: virtualLink("10.255.0.4"), y: virtualLink("10.255.0.2") },
  },
};

for (const [role, { layout, software, options }] of Object.entries(ROLES)) {
  test(`as ${role}, a restart and a SIGKILL lose nothing`, async (context) => {
    const { expect } = context;
    const { bed, x } = await withStatics(context, layout, software, options, {
      x: ["blackhole 192.0.2.0/24"],
      b: ["blackhole 198.51.100.0/24"],
    });
    if (options.b?.redistribute)
      await until("the translated route", async () => "198.51.100.0/24" in (await bed.box("a").routes()));
    const changes = await bed.watchRoutes();
    const traffic = await bed.traffic("a", "b");
    expect(await x.cli("restart", "ospf", "--down-for", "5", "--wait")).toMatchObject({ status: 0 });
    expect((await x.kill("ospf")).last).toMatchObject({ kind: "unplanned", outcome: "completed" });
    expect((await finish(traffic, 6000)).lost).toBe(0);
    expect(changes).toEqual([]);
  });
}

test("every key type interoperates with BIRD, and a password with FRR", async (context) => {
  const algorithms = ["simple", "md5", "hmac-sha-1", "hmac-sha-256", "hmac-sha-384", "hmac-sha-512", "simple"];
  const keys = {
    interface: Object.fromEntries(algorithms.map((algorithm, index) => [`eth${index + 1}`, key(algorithm)])),
  };
  const bed = await Testbed.build(`${"x-b ".repeat(6)}x-f`, context);
  const { x } = await startOspf(bed, { b: "bird", f: "frr" }, { all: keys });
  const states = async () => (await x.show("ospf", "neighbors").catch(() => [])).map(({ state }) => state);
  await context.expect.poll(states, { timeout: 60_000, interval: 500 }).toEqual(algorithms.map(() => "full"));
  const outputs = await Promise.all([x.cli("show", "ospf", "interfaces"), x.cli("check", "--json"), x.cli("status")]);
  for (const text of [...outputs.map(({ stdout }) => stdout), bed.box("x").log("hitless")])
    context.expect(text).not.toContain("secret");
});

test("NBMA and point-to-multipoint work with FRR and BIRD", async (context) => {
  const calling = (type: string, ...addresses: string[]) => ({
    type,
    neighbors: addresses.map((address) => ({ address })),
  });
  const options = {
    f: { interface: { eth1: calling("nbma", "10.0.1.2", "10.0.1.3"), eth2: { type: "point-to-multipoint" } } },
    x: {
      interface: {
        eth1: calling("nbma", "10.0.1.1", "10.0.1.3"),
        eth2: { type: "point-to-multipoint" },
        eth3: calling("point-to-multipoint", "10.0.3.2"),
      },
    },
    b: {
      interface: { eth1: calling("nbma", "10.0.1.1", "10.0.1.2"), eth3: calling("point-to-multipoint", "10.0.3.1") },
    },
  };
  const { bed, x } = await ospfNetwork(context, "f+x+b f+x x+b", { f: "frr", b: "bird" }, options);
  await context.expect
    .poll(() => bed.box("x").routes(), { timeout: 30_000, interval: 500 })
    .toMatchObject({ "10.255.0.1/32": "10.0.1.1 10.0.2.1", "10.255.0.3/32": "10.0.1.3 10.0.3.2" });
  context
    .expect((await x.show("ospf", "neighbors")).map(({ state }) => state))
    .toEqual(["full", "full", "full", "full"]);
  context.expect((await bed.box("b").routes())["10.255.0.2/32"]).toBe("10.0.1.2 10.0.3.1");
});

test("an unnumbered link, a second address, an MTU mismatch and a virtual link work with FRR", async (context) => {
  const { expect } = context;
  const bed = await Testbed.build("f-x x-g x-h@1 h-i@2", context);
  for (const name of ["f", "x"])
    await bed.box(name).ip("addr flush dev eth1", `addr add ${bed.box(name).address}/32 dev eth1`);
  await bed.box("x").ip("addr add 192.0.2.1/24 dev eth2", "link set eth2 mtu 1400");
  const options = { x: virtualLink("10.255.0.4"), h: virtualLink("10.255.0.2"), g: { each: { "mtu-ignore": true } } };
  const { x } = await startOspf(bed, { f: "frr", g: "frr", h: "frr" }, options);
  await until("the mismatch to be named", async () =>
    /its MTU is 1500 and ours is 1400/.test((await x.cli("show", "ospf", "neighbors")).stdout),
  );

  x.configure({ ospf: ospfSection(bed.box("x").layout, { ...options.x, each: { "mtu-ignore": true } }) });
  expect(await x.cli("reload")).toMatchObject({ status: 0 });
  await expect
    .poll(() => bed.box("f").routes(), { timeout: 60_000, interval: 500 })
    .toMatchObject({ "10.255.0.3/32": "10.255.0.2", "192.0.2.0/24": "10.255.0.2", "10.255.0.5/32": "10.255.0.2" });
  await bed.traffic("f", "i");
});

test("a drain moves transit traffic away, lasts through a restart, and loses nothing", async (context) => {
  const { expect } = context;
  const { bed, x } = await ospfNetwork(context, "a-x x-b a-b:100", { a: "frr", b: "bird" });
  const viaIs = (gateway: string) =>
    until(`the route via ${gateway}`, async () => (await bed.box("a").routes())["10.255.0.3/32"] === gateway);
  const traffic = await bed.traffic("a", "b");
  expect(await x.cli("drain")).toMatchObject({ status: 0 });
  await viaIs("10.0.3.2");
  await x.kill("ospf");
  expect((await x.cli("status")).stdout).toContain("Drained");
  expect((await bed.box("a").routes())["10.255.0.2/32"]).toBe("10.0.1.2");
  await x.cli("undrain");
  await viaIs("10.0.1.2");
  expect((await finish(traffic)).lost).toBe(0);
});
