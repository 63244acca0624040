import { fileURLToPath } from "node:url";
import { ldpSection, ON_DEMAND } from "../support/ldp-config.ts";
import { bindingOf, frrLdp, ldpChain, restartsLoseNothing, routeChain, settledLabels } from "../support/ldp-stories.ts";
import { testWith } from "../support/needs.ts";
import { ospfSection } from "../support/ospf-config.ts";
import { Frr, Hitless } from "../support/routers.ts";
import { finish, Testbed, until } from "../support/testbed.ts";
import { UML_NEEDS, underUml } from "../support/uml.ts";

const test = testWith("root", "iproute2", "frr", "tshark");

testWith(...UML_NEEDS, "frr")(
  "on a kernel with MPLS, restarts lose nothing in both modes, and FRR forwards with us",
  () => underUml(fileURLToPath(new URL("../support/ldp-stories.ts", import.meta.url)), "onTheKernel", 230),
);

for (const [mode, keys] of Object.entries({ unsolicited: {}, "on demand": ON_DEMAND })) {
  test(`${mode}: a restart and a SIGKILL of each role, and of two neighbors, lose nothing`, (context) =>
    restartsLoseNothing(context, { "hold-time": 10, ...keys }, ["a", "b", "bc"]));
}

test("FRR exchanges bindings with us in both TCP roles, with MD5, GTSM and explicit null, and withdraws them", async (context) => {
  const { expect } = context;
  const bed = await Testbed.build("a-x x-b", context);
  await routeChain(bed);
  const settings = { router: " neighbor 10.255.0.2 password sesame", family: "  label local advertise explicit-null" };
  const peers = await Promise.all(
    ["a", "b"].map((name) => new Frr(bed.box(name), { ldpd: frrLdp(bed.box(name), settings) }).start()),
  );
  const keys = { password: "sesame", "egress-label": "explicit-null", "hold-time": 15, "end-of-lib-timeout": 2 };
  const x = new Hitless(bed.box("x"), { ldp: ldpSection(bed.box("x").layout, keys) }).start();
  await settledLabels([x]);
  const sessions = (await x.show("ldp", "sessions")).sort((a, b) => a.id.localeCompare(b.id));
  expect(sessions).toMatchObject(["active", "passive"].map((role) => ({ role, md5: true, gtsm: true })));

  const ours = async (frr: Frr, prefix: string) =>
    JSON.parse(await frr.vtysh("show mpls ldp binding json")).bindings.find(
      (row) => row.prefix === prefix && row.neighborId === x.box.address,
    )?.remoteLabel;
  for (const frr of peers) {
    const prefix = `${frr.box.address}/32`;
    const { localLabel } = await until("FRR's null", async () => {
      const row = await bindingOf(x, prefix);
      return row.remote.some(({ label, inUse }) => label === 0 && inUse) && row;
    });
    expect([await ours(frr, prefix), await ours(frr, "10.255.0.2/32")]).toEqual([`${localLabel}`, "exp-null"]);
    expect(await x.box.run(["ip", "route", "get", frr.box.address])).toMatch(/dev eth/);
  }

  // FRR cannot help, but its sessions come back and our labels stay.
  const before = await settledLabels([x]);
  expect((await x.kill("ldp")).last.outcome).toBe("not-helped");
  expect(await settledLabels([x])).toEqual(before);

  const [a] = peers;
  await a.box.ip("addr add 192.0.2.1/32 dev lo");
  await x.box.ip("route add 192.0.2.1/32 via 10.0.1.1 metric 110");
  await until(
    "both labels",
    async () => (await ours(a, "192.0.2.1/32")) && (await bindingOf(x, "192.0.2.1/32")).remote.length > 0,
  );
  await a.box.ip("addr del 192.0.2.1/32 dev lo");
  await x.box.ip("route del 192.0.2.1/32 metric 110");
  await until("both releases", async () => !(await bindingOf(x, "192.0.2.1/32")) && !(await ours(a, "192.0.2.1/32")));
  expect(await x.metric("ldp", "packets_received_total", { type: "release" })).toBeGreaterThanOrEqual(2);
  expect(await x.metric("ldp", "adjacency_losses_total")).toBe(0);
});

test("over OSPF, captures show push, swap and pop, and neither `restart all` nor a new supervisor loses a packet", async (context) => {
  const { expect } = context;
  const ospf = (box) => ({ ospf: ospfSection(box.layout, { "lsa-interval": 1, each: { "dead-interval": 10 } }) });
  const { routers, lost } = await ldpChain(context, { "hold-time": 10 }, ospf);
  const [, b, c] = routers;
  const labels = await settledLabels(routers);
  const captures = [await b.box.capture("eth1", ""), await b.box.capture("eth2", ""), await c.box.capture("eth3", "")];
  expect(await b.cli("restart", "all", "--wait")).toMatchObject({ status: 0 });
  const files = await Promise.all(captures.map((capture) => capture.stop()));

  const { mpls } = JSON.parse((await c.cli("status", "--json")).stdout);
  expect(mpls).toEqual({ dataplane: "software", switchPid: expect.any(Number) });
  for (const signal of ["SIGUSR2", "SIGKILL"]) {
    const { pid } = await c.status("ldp");
    await c.signal(signal);
    c.start();
    await until("a new daemon", async () => (await c.status("ldp")).pid !== pid);
    for (const daemon of ["ldp", "ospf"]) expect((await c.restarted(daemon)).last.outcome).toBe("completed");
  }
  expect((await c.status("switch")).pid).toBe(mpls.switchPid);
  expect([await lost(), await settledLabels(routers)]).toEqual([[], labels]);

  const seen = async (file: string) => [
    ...new Set(
      (await b.box.dissect(file, "udp && ip.dst == 10.255.0.4", "mpls.label", "mpls.ttl", "ip.ttl")).map(String),
    ),
  ];
  const [first, second] = await Promise.all(
    [b, c].map(async (router) => (await bindingOf(router, "10.255.0.4/32")).localLabel),
  );
  expect(await Promise.all(files.map(seen))).toEqual([[`${first},64,64`], [`${second},63,64`], [",,62"]]);
  const fields = ["flag_l", "reconn_to", "recovery_time"].map((field) => `ldp.msg.tlv.ft_sess.${field}`);
  const [[flag, reconnect, recovery]] = await b.box.dissect(
    files[0],
    `ip.src == 10.255.0.2 && ${fields[0]}`,
    ...fields,
  );
  expect([flag, reconnect, Number(recovery) > 120_000]).toEqual(["1", "120000", true]);
  expect(await b.box.dissect(files[0], "ldp.msg.tlv.ft_sess.flags && _ws.malformed", "frame.number")).toEqual([]);
  expect(JSON.parse((await b.cli("show", "mpls", "table", "--json")).stdout)).toContainEqual({
    owner: "ldp",
    inLabel: first,
    action: "swap",
    nextHops: [{ interface: "eth2", via: "10.0.2.2", label: second }],
  });
});

test("packets are lost with graceful restart off or with the switch killed, and labels go with a daemon that stays away", async (context) => {
  const { expect } = context;
  const bed = await Testbed.build("a-x x-b", context);
  await routeChain(bed);
  bed.box("x").sysctl("ipv4/ip_forward", 0);
  const keys = { "hold-time": 10, "graceful-restart": { enabled: false } };
  const [a, x] = bed.boxes.map((box) => new Hitless(box, { ldp: ldpSection(box.layout, keys) }));
  const alone = await x.box.attempt([process.execPath, "dist/hitless-ldpd.js", "-c", x.configPath]);
  expect(alone).toMatchObject({ status: 1, stderr: expect.stringMatching(/"hitless run".*"hitless switch"/) });
  await settledLabels([
    a.start(),
    x.start(),
    new Hitless(bed.box("b"), { ldp: ldpSection(bed.box("b").layout) }).start(),
  ]);

  for (const harm of [() => x.kill("ldp"), async () => process.kill((await x.status("switch")).pid, "SIGKILL")]) {
    const traffic = await bed.traffic("a", "b");
    const start = traffic.sent;
    await harm();
    await finish(traffic, 500);
    expect(traffic.missing().filter((number) => number >= start)).not.toEqual([]);
  }

  a.configure({ ldp: ldpSection(a.box.layout, { "graceful-restart": { "forwarding-hold-time": 1 } }) });
  await a.cli("reload");
  await until("a label route", async () => (await a.show("ldp", "routes")).length > 0);
  await a.cli("restart", "ldp", "--down-for", "100");
  await until("the labels to go", async () => (await a.cli("show", "mpls", "table")).stdout === "None.\n");
  await x.cli("stop");
  await expect(x.status("switch")).rejects.toThrow(/not running/);
});
