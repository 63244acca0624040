import { expect } from "vitest";
import { testWith } from "../support/needs.ts";
import { EVERY_RESTART, TUNNEL, TunnelLab } from "../support/rsvp-story.ts";
import { finish, until } from "../support/testbed.ts";
import { UML_NEEDS, underUml } from "../support/uml.ts";

const test = testWith("root", "iproute2", "tshark");

test("on the software plane, a tunnel rides out restarts in every role, and moves without loss", async (context) => {
  const lab = await TunnelLab.start(context, "software", "ospf");
  const { a, b, c } = lab.routers;
  const capture = await b.box.capture("eth1", "ip proto 46 or ip proto 89");
  await lab.survives(EVERY_RESTART);

  // While b's rsvpd is away, the supervisor keeps the kernel from forwarding a Path, which a or c would then refuse.
  await b.cli("restart", "rsvp", "--down-for", "3");
  lab.configure("a", { tunnels: [TUNNEL, { ...TUNNEL, name: "early", bandwidth: 0, prefixes: [] }] });
  await a.cli("reload");
  await until("both tunnels", async () => (await a.metric("rsvp", "tunnels", { state: "up" })) === 2);
  for (const router of [a, c]) expect(await router.metric("rsvp", "drops_total", { reason: "subnet" })).toBe(0);

  // With no path given, the new LSP is computed. Only the second link from b to c has room for it.
  const traffic = await lab.traffic();
  lab.configure("b", { interface: { eth2: { bandwidth: "70M" } } });
  lab.configure("a", { interface: { eth4: { bandwidth: 0 } }, tunnels: [{ ...TUNNEL, path: [], bandwidth: "90M" }] });
  for (const router of [b, a]) expect((await router.cli("reload")).status).toBe(0);
  await until("the tunnel to move", async () => (await lab.settled())[1].nextHop === "10.0.5.2");
  expect((await c.show("rsvp", "interfaces")).map(({ reserved }) => reserved)).toEqual([0, 90e6, 0]);
  expect((await finish(traffic, 500)).lost).toBe(0);
  expect((await a.cli("show", "rsvp", "sessions")).stdout).toMatch(/to-d +ingress +up/);

  const fields = [
    "_ws.malformed",
    "rsvp.msg",
    "ip.src",
    "ip.dst",
    "ip.opt.ra",
    "rsvp.session_attribute.name",
    "rsvp.restart_cap.restart_time",
    "ospf.mpls.link_max_bw",
  ];
  const rows = await b.box.dissect(await capture.stop(), "rsvp || ospf.mpls.link_max_bw", ...fields);
  const seen = new Set(rows.map((row) => row.filter(Boolean).join(" ")));
  expect(rows.filter(([malformed]) => malformed)).toEqual([]);
  expect([...seen]).toEqual(
    expect.arrayContaining([
      "1 10.255.0.1 10.255.0.4 0 to-d",
      "2 10.0.1.2 10.0.1.1",
      "5 10.255.0.1 10.255.0.4 0",
      "13 10.0.1.2 10.0.1.1",
      "15 10.0.1.2 10.0.1.1",
      "20 10.255.0.2 10.255.0.1 120000",
      expect.stringMatching(/^10\.0\.1\.2 224\.0\.0\.5 .*8\.75e\+06/),
    ]),
  );

  // The twin: with graceful restart off, the same kill loses packets.
  const doomed = await lab.traffic();
  lab.configure("b", { "graceful-restart": { enabled: false } });
  await b.cli("reload");
  await b.kill("rsvp");
  expect((await finish(doomed, 500)).lost).toBeGreaterThan(0);
});

test("IS-IS gives a tunnel its path, and all daemons of a transit crash under it", async (context) => {
  const lab = await TunnelLab.start(context, "software", "isis");
  const { a, b } = lab.routers;
  lab.configure("b", { interface: { eth2: { groups: [5] } } });
  await b.cli("reload");
  await until("the group to be flooded", async () =>
    (await a.show("rsvp", "database")).some(({ groups }) => groups.includes(5)),
  );
  lab.configure("a", { interface: { eth4: { groups: [5] } }, tunnels: [{ ...TUNNEL, path: [], "exclude-any": [5] }] });
  const capture = await b.box.capture("eth1", "iso");
  await a.cli("reload");
  await until("the second link from b to c", async () => (await lab.settled())[1].nextHop === "10.0.5.2");
  await lab.survives([["b", "SIGKILL", { daemons: ["rsvp", "isis"], forgetting: true }]]);
  const rows = await b.box.dissect(
    await capture.stop(),
    "isis.lsp.maximum_link_bandwidth",
    "_ws.malformed",
    "isis.lsp.maximum_link_bandwidth",
  );
  expect(new Set(rows.flatMap(([malformed, rates]) => [malformed, ...rates.split(",")]))).toEqual(new Set(["", "100"]));
});

const STORY = `${import.meta.dirname}/../support/rsvp-story.ts`;

testWith(...UML_NEEDS)("on the kernel's plane, it does so too, and after a crash needs no state directory", () =>
  underUml(STORY, "onTheKernel"),
);

// It takes several minutes.
if (process.env.THOROUGH)
  testWith(...UML_NEEDS)(
    "on the kernel's plane, under supervisors and OSPF",
    () => underUml(STORY, "supervisedOnTheKernel", 900),
    920_000,
  );
