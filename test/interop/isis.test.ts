import { allReach, isisNetwork, startIsis } from "../support/isis-peers.ts";
import { PAPER } from "../support/maps.ts";
import { testWith } from "../support/needs.ts";
import { finish, Testbed, until, untilSteady } from "../support/testbed.ts";

const test = testWith("root", "iproute2", "frr", "tshark");

const md5 = (key: string) => [{ algorithm: "md5", key }];
const SIGNED = {
  each: { authentication: md5("link") },
  "area-authentication": md5("area"),
  "domain-authentication": md5("domain"),
};

async function restartUnnoticed({ expect }, bed: Testbed, x) {
  await allReach(bed);
  await untilSteady(
    "the network to settle",
    async () => [
      await bed.tables(4),
      await bed.tables(6),
      (await x.show("isis", "database")).map(({ sequence }) => sequence),
    ],
    4,
  );
  const changes = await bed.watchRoutes();
  const streams = [await bed.traffic("a", "b"), await bed.traffic("b", "a", 6)];
  expect(await x.cli("restart", "isis", "--down-for", "6", "--wait")).toMatchObject({ status: 0 }); // longer than the holding time
  expect((await x.kill("isis")).last).toMatchObject({ kind: "unplanned", outcome: "completed" });
  for (const { lost } of await Promise.all(streams.map((traffic) => finish(traffic, 5500)))) expect(lost).toBe(0);
  expect(changes).toEqual([]);
}

test("with authentication, tables equal those of an all-FRR network at both levels", async (context) => {
  const layout = "a-x x-b a-y y-b x+y+c b-d";
  const options = {
    all: { ...SIGNED, level: "level-1-2" },
    d: { level: "level-1-2", area: 2 },
    y: { level: "level-1-2", leak: { "into-level-2": { enabled: false } } },
  };
  options.b = options.y; // FRR carries nothing from level 1 to level 2
  const [mixed, pure] = [
    await isisNetwork(context, layout, ["a", "x", "c", "d"], options),
    await isisNetwork(context, layout, [..."axbycd"], options),
  ];
  const tables = async ({ bed }) => JSON.stringify([await bed.tables(4), await bed.tables(6)]);
  await Promise.all([allReach(mixed.bed), allReach(pure.bed)]);
  await until("equal tables", async () => (await tables(mixed)) === (await tables(pure)), 30).catch(async () =>
    context.expect(JSON.parse(await tables(mixed))).toEqual(JSON.parse(await tables(pure))),
  );
});

test("between FRR routers, at MTU 9000 and 1508 and as a designated router, restarts go unnoticed", async (context) => {
  const bed = await Testbed.build("a-x x+b", context);
  for (const name of ["a", "x"]) await bed.box(name).ip("link set eth1 mtu 9000");
  for (const name of ["x", "b"]) await bed.box(name).ip("link set eth2 mtu 1508");
  await bed.hub.ip("link set lan2p0 mtu 1508", "link set lan2p1 mtu 1508");
  const { x } = await startIsis(bed, ["a", "b"], { all: SIGNED, x: { each: { ...SIGNED.each, priority: 100 } } });
  await restartUnnoticed(context, bed, x);
});

test("at level 1, under FRR as designated router, restarts go unnoticed", async (context) => {
  const { bed, x } = await isisNetwork(context, "a+x x-b", ["a", "b"], {
    all: { level: "level-1" },
    a: { each: { priority: 100 } },
  });
  await restartUnnoticed(context, bed, x);
});

test("between our helpers, restarts go unnoticed, and tshark reads each flag as we meant it", async (context) => {
  const bed = await Testbed.build("a-x x+b", context);
  const capture = await bed.box("a").capture("eth1", "isis");
  await restartUnnoticed(context, bed, (await startIsis(bed, [], { x: { each: { priority: 100 } } })).x);
  const file = await capture.stop();
  const fields = [
    "source_id",
    "clv_restart_flags",
    "clv_restart_flags.rr",
    "clv_restart_flags.ra",
    "clv_restart_flags.sa",
    "clv_restart.neighbor",
  ];
  const seen = new Set(
    (await bed.box("a").dissect(file, "isis.hello", ...fields.map((field) => `isis.hello.${field}`))).map((row) =>
      row.join(" ").trim(),
    ),
  );
  const [a, x] = ["0000.0000.0001", "0000.0000.0002"];
  context
    .expect([...seen])
    .toEqual(
      context.expect.arrayContaining([`${x} 0x04 0 0 1`, `${x} 0x01 1 0 0`, `${a} 0x02 0 1 0 ${x}`, `${x} 0x08 0 0 0`]),
    );
  context
    .expect(await bed.box("a").dissect(file, "_ws.malformed || _ws.expert.severity >= warning", "frame.number"))
    .toEqual([]);
});

test("with graceful restart off, the same SIGKILL loses packets", async (context) => {
  const { bed, x } = await isisNetwork(context, "a-x x-b", [], { x: { "graceful-restart": { enabled: false } } });
  await allReach(bed);
  const traffic = await bed.traffic("a", "b");
  await x.kill("isis");
  context.expect((await finish(traffic)).lost).toBeGreaterThan(0);
});

test("when a link fails during a restart, S loses nothing, and F flows through patches that come off without loss", async (context) => {
  const { expect } = context;
  // FRR stands on the new path, so that every piece between E and F has to cross it.
  const { bed, A, B, C } = await isisNetwork(context, PAPER, ["G"]);
  await allReach(bed);
  await untilSteady(
    "the network to settle",
    async () => (await B.show("isis", "database")).map(({ sequence }) => sequence),
    4,
  );
  const plan = await B.cli("plan", "--restart", "0000.0000.0003", "--fail", "0000.0000.0004,0000.0000.0005", "--json");
  expect(JSON.parse(plan.stdout).verdict).toBe("patched");
  const toS = await bed.traffic("B", "S");
  const restart = C.cli("restart", "isis", "--down-for", "12", "--wait");
  await until("C to leave", async () => (await B.show("isis", "restart")).helping.length > 0);
  await bed.box("D").ip("link set eth5 down");
  await until("B's patch", async () => (await bed.box("B").routes())["10.255.0.5/32"] === "10.0.1.1");
  const toF = await bed.traffic("B", "F");
  expect((await restart).status).toBe(0);
  await until("the patches to go", async () => (await A.show("isis", "restart")).patches.length === 0);
  expect([(await finish(toS)).lost, (await finish(toF)).lost]).toEqual([0, 0]);
  expect((await bed.box("A").routes())["10.255.0.5/32"]).toBe("10.0.1.2");
});
