/** LDP between real processes. These run on the software plane, and under user-mode Linux on the kernel's. */
import assert from "node:assert/strict";
import { ldpSection, ON_DEMAND } from "./ldp-config.ts";
import { Frr, Hitless } from "./routers.ts";
import { type Box, finish, Testbed, until } from "./testbed.ts";

export const CHAIN = "a-b b-c c-d";

/** Routes between the loopbacks of a chain, marked as an IGP's, so that a story needs no IGP. */
export async function routeChain({ boxes }: Testbed) {
  const routes = ({ layout: { number, ends } }: Box) =>
    boxes.flatMap(({ address, layout }) => {
      const via = layout.number < number ? `10.0.${ends[0].link}.1` : `10.0.${ends.at(-1).link}.2`;
      return layout.number === number ? [] : `route add ${address}/32 via ${via} proto 99 metric 110`;
    });
  await Promise.all(boxes.map((box) => box.ip(...routes(box))));
}

/** Only labelled packets get through these, so a path that falls back to IP shows as a loss. */
export function forwardOnlyLabels(bed: Testbed, ...names: string[]) {
  for (const name of names) bed.box(name).sysctl("ipv4/ip_forward", 0);
}

export function frrLdp({ address, layout }: Box, { router = "", family = "" } = {}) {
  const interfaces = layout.ends.map(({ name }) => `  interface ${name}`).join("\n");
  const lines = [`mpls ldp\n router-id ${address}\n discovery hello interval 1\n discovery hello holdtime 15`, router];
  return [...lines, ` address-family ipv4\n  discovery transport-address ${address}`, family, interfaces].join("\n");
}

export const bindingOf = async (router: Hitless, prefix: string) =>
  (await router.show("ldp", "bindings")).find((row) => row.prefix === prefix);

/** Every label of these routers, once nothing is stale, pending or being helped. */
export function settledLabels(routers: Hitless[]) {
  return until("the labels to settle", async () => {
    const ask = (view: string) => Promise.all(routers.map((router) => router.show("ldp", view)));
    const idle = (await ask("restart")).every(({ state, helping }) => state === "idle" && helping.length === 0);
    const complete = (await ask("sessions")).every(
      (sessions, index) =>
        sessions.filter(({ complete, requests }) => complete && requests === 0).length ===
        routers[index].box.layout.ends.length,
    );
    const labels = (await ask("bindings")).map((rows) =>
      rows.map(
        ({ prefix, localLabel, remote }) => `${prefix} ${localLabel} ${remote.map(({ label }) => label).sort()}`,
      ),
    );
    return idle && complete && labels;
  });
}

export async function restartAndKill(routers: Hitless[], downFor = 0) {
  const restart = async (router: Hitless) => {
    const { status, stdout, stderr } = await router.cli("restart", "ldp", "--down-for", `${downFor}`, "--wait");
    assert.equal(status, 0, stdout + stderr);
  };
  await Promise.all(routers.map(restart));
  for (const { last } of await Promise.all(routers.map((router) => router.kill("ldp"))))
    assert.deepEqual([last.kind, last.outcome], ["unplanned", "completed"]);
}

export async function ldpChain(context, keys: object, sections = (_box: Box) => ({})) {
  const bed = await Testbed.build(CHAIN, context);
  if (Object.keys(sections(bed.boxes[0])).length === 0) await routeChain(bed);
  forwardOnlyLabels(bed, "b", "c");
  const routers = bed.boxes.map((box) =>
    new Hitless(box, { ldp: ldpSection(box.layout, keys), ...sections(box) }).start(),
  );
  const streams = [await bed.traffic("a", "d"), await bed.traffic("d", "a")];
  await settledLabels(routers);
  /** What has been lost since the paths first carried traffic. */
  const starts = streams.map(({ sent }) => sent - 100);
  const lost = async () => {
    await Promise.all(streams.map((traffic) => finish(traffic, 500)));
    return streams.flatMap((traffic, index) => traffic.missing().filter((number) => number >= starts[index]));
  };
  return { bed, routers, lost };
}

/** a and d are each an ingress and an egress, since traffic flows both ways. */
export async function restartsLoseNothing(context, keys: object, groups: string[], downFor = 0) {
  const { bed, routers, lost } = await ldpChain(context, keys);
  const [labels, changes] = [await settledLabels(routers), await bed.watchRoutes()];
  for (const group of groups) {
    await restartAndKill(
      routers.filter(({ box }) => group.includes(box.name)),
      downFor,
    );
    assert.deepEqual(await settledLabels(routers), labels);
    for (const router of routers.filter(({ box }) => group.includes(box.name)))
      assert.equal(await router.metric("ldp", "fib_writes_total"), 0);
  }
  assert.deepEqual([await lost(), changes], [[], []]);
  return { bed, routers };
}

/** Starting a process is slow under user-mode Linux, so each daemon runs there without a supervisor. */
const alone = (box: Box, keys = {}) =>
  new Hitless(box, { ldp: ldpSection(box.layout, { "hold-time": 60, ...keys }) }).start("hitless-ldpd");

/** The ingress, a transit beside it and the egress restart together, as planned and then by SIGKILL. */
async function restartsOnTheKernel(bed: Testbed, routers: Hitless[]) {
  const labels = await settledLabels(routers);
  assert.match(await bed.box("a").run(["ip", "route", "show", "10.255.0.4"]), /encap mpls/);
  const traffic = await bed.traffic("a", "d");
  const start = traffic.sent - 100;
  const victims = routers.filter(({ box }) => box.name !== "c");
  for (const signal of ["SIGUSR2", "SIGKILL"]) {
    await Promise.all(victims.map((router) => router.signal(signal)));
    for (const router of victims) router.start("hitless-ldpd");
    for (const router of victims) assert.equal((await router.restarted("ldp")).last.outcome, "completed");
    assert.deepEqual(await settledLabels(routers), labels);
    for (const router of routers) assert.equal(await router.metric("ldp", "fib_stale_entries"), 0);
    for (const router of victims) assert.equal(await router.metric("ldp", "fib_writes_total"), 0);
  }
  await finish(traffic, 500);
  assert.deepEqual(
    traffic.missing().filter((number) => number >= start),
    [],
  );
}

export async function onTheKernel(context) {
  const bed = await Testbed.build(CHAIN, context);
  await routeChain(bed);
  forwardOnlyLabels(bed, "b", "c");
  const routers = bed.boxes.map((box) => alone(box, { "egress-label": "explicit-null" }));
  await restartsOnTheKernel(bed, routers);
  assert.equal((await routers[0].status("ldp")).dataplane, "kernel");

  for (const router of routers) {
    router.configure({ ldp: ldpSection(router.box.layout, { "hold-time": 60, ...ON_DEMAND }) });
    router.process.kill("SIGHUP");
  }
  await until("sessions on demand", async () => {
    const sessions = (await Promise.all(routers.map((router) => router.show("ldp", "sessions")))).flat();
    return sessions.filter(({ distribution }) => distribution === "on-demand").length === 6;
  });
  await restartsOnTheKernel(bed, routers);

  // FRR takes b's place, and swaps between two of our labels.
  const [a, b, , d] = routers;
  await b.signal("SIGTERM");
  await new Frr(b.box, { ldpd: frrLdp(b.box) }).start();
  await until("FRR's swap", async () => / as to /.test(await b.box.run(["ip", "-M", "route"])));
  await finish(await bed.traffic("a", "d"), 0);
  assert.equal((await bindingOf(a, `${d.box.address}/32`)).remote[0].label < 1000, true);
  await finish(await bed.traffic("d", "a"), 0);
}
