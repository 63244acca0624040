import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ldpSection } from "../support/ldp-config.ts";
import { agreement, betweenFrrs, churnRoutes, NON_STOP, watchSessions } from "../support/ldp-frr.ts";
import { forwardOnlyLabels, frrLdp, settledLabels } from "../support/ldp-stories.ts";
import { testWith } from "../support/needs.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { Frr, Hitless } from "../support/routers.ts";
import { Box, finish, Testbed, until } from "../support/testbed.ts";

const test = testWith("root", "iproute2", "frr", "tshark");
const blocksIn = (box: Box) => box.run(["ip", "xfrm", "policy"]);
const resumed = async (router: Hitless) => {
  const { last } = await router.restarted("ldp");
  return [last?.outcome, ...(await router.show("ldp", "sessions")).map((session) => session.resumed)];
};

test("FRR's sessions outlast a failed freeze, a freeze, a SIGTERM and a move", async (context) => {
  const { expect } = context;
  const { bed, x, peers, sections } = await betweenFrrs(context, { "on-sigterm": "restart" });
  const [file, expectUnbroken] = [join(bed.directory, "frozen"), await watchSessions(peers)];
  const churns = [churnRoutes(bed.box("a"), "10.0.1.2"), churnRoutes(bed.box("b"), "10.0.2.1")];
  const RESUMED = ["completed", true, true];

  // A file system with no room, where only the empty draft fits.
  const full = join(bed.directory, "full");
  await x.box.run([
    "sh",
    "-c",
    `mkdir ${full} && mount -t tmpfs -o size=4k none ${full} && head -c 4096 /dev/zero > ${full}/0`,
  ]);
  const failed = await x.cli("freeze", "--output", join(full, "frozen"));
  await x.box.run(["umount", "--lazy", full]);
  expect(failed).toMatchObject({ status: 1, stderr: expect.stringMatching(/ENOSPC.*The router goes on/) });
  expect([await resumed(x), await blocksIn(x.box)]).toEqual([RESUMED, ""]);

  const frozen = await x.cli("freeze", "--output", file, "--json");
  expect(JSON.parse(frozen.stdout)).toMatchObject({ file, connections: 2 });
  expect([statSync(file).mode & 0o777, await blocksIn(x.box)]).toEqual([0o600, expect.stringMatching(/block/)]);
  rmSync(join(x.box.directory, "state"), { recursive: true });
  expect(await resumed(x.start("hitless", "--restore", file))).toEqual(RESUMED);

  expect(await x.signal("SIGTERM")).toBe(0);
  expect(await resumed(x.start())).toEqual(RESUMED);

  const elsewhere = new Box(bed, { ...x.box.layout, name: "y" });
  const y = new Hitless(elsewhere, sections);
  bed.boxes.push(elsewhere);
  await elsewhere.ip("link add spare type veth peer name other"); // so that the links get other indexes
  const before = (await x.show("ldp", "bindings")).filter(({ localLabel }) => localLabel !== null);
  await x.cli("freeze", "--output", file);
  await x.box.ip(
    ...["eth1", "eth2"].map((name) => `link set ${name} netns /proc/${process.pid}/fd/${elsewhere.namespace.fd}`),
  );
  const capture = await bed.box("a").capture("eth1", "arp or icmp6");
  expect(await resumed(y.start("hitless", "--restore", file))).toEqual(RESUMED);
  await finish(await bed.traffic("a", "b"), 0);

  await Promise.all(churns.map((stop) => stop()));
  await agreement(y, peers);
  await expectUnbroken();
  const labelsOf = (rows) =>
    rows.flatMap(({ prefix, localLabel }) => (localLabel === null ? [] : `${prefix} ${localLabel}`));
  expect([labelsOf(await y.show("ldp", "bindings")), await blocksIn(elsewhere)]).toEqual([labelsOf(before), ""]);
  const announcements = "arp.isgratuitous || icmpv6.nd.na.flag.o == 1";
  expect(
    (
      await elsewhere.dissect(await capture.stop(), announcements, "arp.src.proto_ipv4", "icmpv6.nd.na.target_address")
    ).flat(),
  ).toEqual(expect.arrayContaining(["10.0.1.2", "fd00:1::2"]));
});

test("a wrong file is refused with the reason, and past the deadline the sessions restart gracefully", async (context) => {
  const { expect } = context;
  const bed = await Testbed.build("a-x", context);
  await Promise.all(
    bed.boxes.map((box, index) => box.ip(`route add 10.255.0.${2 - index} via 10.0.1.${2 - index} metric 110`)),
  );
  const [a, x] = bed.boxes.map((box) =>
    new Hitless(box, { ldp: ldpSection(box.layout, { ...NON_STOP, "hold-time": 6 }) }).start(),
  );
  const [labels, file, wrong] = [
    await settledLabels([a, x]),
    join(bed.directory, "frozen"),
    join(bed.directory, "wrong"),
  ];
  const refusal = async (router: Hitless, path: string) => {
    const { status, stderr } = await router.cli("run", "--restore", path);
    return status === 1 && stderr;
  };
  await x.cli("freeze", "--output", file);
  await until("the block to expire", async () => (await blocksIn(x.box)) === "", 20);
  expect(await resumed(x.start("hitless", "--restore", file))).toEqual(["completed", false]);
  expect([await settledLabels([a, x]), (await a.show("ldp", "restart")).helped]).toMatchObject([
    labels,
    [{ outcome: "completed" }],
  ]);

  await x.signal("SIGUSR2");
  expect(await blocksIn(x.box)).toMatch(/block/);
  expect(await refusal(x, file)).toMatch(/stale: the router has run since/);
  expect(await blocksIn(x.box)).toBe("");
  writeFileSync(wrong, readFileSync(file, "utf8").replace('"frozenAt":', '"frozenAt":1'));
  expect(await refusal(x, wrong)).toMatch(/it is damaged/);
  const stranger = new Box(bed, { ...x.box.layout, name: "y" });
  bed.boxes.push(stranger);
  const sections = { ldp: ldpSection(stranger.layout) };
  expect(await refusal(new Hitless(stranger, sections), file)).toMatch(
    /interface eth1, and this network namespace has none/,
  );
  expect(await refusal(new Hitless(stranger, { ...sections, "router-id": "10.9.9.9" }), file)).toMatch(
    /of router 10.255.0.2/,
  );
});

test("with OSPF and FRR at the edge, a freeze loses no labelled packet, and a checkpoint verifies and restores", async (context) => {
  const { expect } = context;
  const bed = await Testbed.build("a-b b-c c-f", context);
  const edge = bed.box("f");
  await edge.ip("route add 10.255.0.3 via 10.0.3.1");
  await bed.box("c").ip("route add 10.255.0.4 via 10.0.3.2 metric 110");
  forwardOnlyLabels(bed, "b");
  await new Frr(edge, { ldpd: frrLdp(edge) }).start();
  const routers = bed.boxes.slice(0, 3).map((box) => {
    const ospf = ospfSection(box.layout, { "lsa-interval": 1, each: { "dead-interval": 15 } });
    return new Hitless(box, { ospf, ldp: ldpSection(box.layout, NON_STOP) }).start();
  });
  const [a, b, c] = routers;
  const [traffic, file] = [await bed.traffic("a", "c"), join(bed.directory, "frozen")];
  await finish(await bed.traffic("c", "a"), 1500); // OSPF announces no restart within a second of its last LSA
  const [labels, start] = [await settledLabels(routers), traffic.sent];
  await b.cli("freeze", "--output", file);
  await sleep(1000);
  expect(await resumed(b.start("hitless", "--restore", file))).toEqual(["completed", true, true]);
  expect((await b.restarted("ospf")).last).toMatchObject({ kind: "planned", outcome: "completed" });
  await finish(traffic, 500);
  expect([traffic.missing().filter((number) => number >= start), await settledLabels(routers)]).toEqual([[], labels]);

  const captures = [await c.box.capture("eth2", "tcp"), await c.box.capture("eth3", "tcp")];
  expect(JSON.parse((await a.cli("checkpoint", "--json")).stdout)).toMatchObject({ number: 1, routers: 3 });
  const files = routers.map(({ box }) => join(box.directory, "state", "ldp.checkpoint.json"));
  await until("the commit", () => files.every((path) => statSync(path)));
  const verified = await a.cli("checkpoint", "verify", ...files, "--json");
  expect([verified.status, JSON.parse(verified.stdout)]).toMatchObject([
    0,
    { consistent: true, routers: 3, loops: [], deadEnds: [] },
  ]);
  const experimental = async (index: number) =>
    (await c.box.dissect(await captures[index].stop(), "ldp.msg.experiment.id && !_ws.malformed", "frame.number"))
      .length > 0;
  expect([await experimental(0), await experimental(1)]).toEqual([true, false]);

  const own = async () =>
    (await b.show("ldp", "bindings")).map(({ prefix, localLabel }) => `${prefix} ${localLabel}`).join();
  const before = await own();
  await b.cli("stop");
  b.start("hitless", "--restore", files[1]);
  await until("the same labels", async () => (await own()) === before);
});
