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

/** Everything is slow under user-mode Linux. Each daemon runs alone there, which saves a supervisor for each. */
const PATIENT = { "hold-time": 30 };

async function onTheKernel(context, keys: object, groups: string[], frr = "") {
  const bed = await Testbed.build(CHAIN, context);
  await routeChain(bed);
  forwardOnlyLabels(bed, "b", "c");
  const routers = bed.boxes
    .filter(({ name }) => name !== frr)
    .map((box) => new Hitless(box, { ldp: ldpSection(box.layout, { ...PATIENT, ...keys }) }).start("hitless-ldpd"));
  if (frr) {
    const box = bed.box(frr);
    box.sysctl("mpls/platform_labels", 1000);
    for (const { name } of box.layout.ends) box.sysctl(`mpls/conf/${name}/input`, 1);
    await new Frr(box, { ldpd: frrLdp(box) }).start();
  }
  const labels = await settledLabels(routers);
  assert.equal((await routers[0].status("ldp")).dataplane, "kernel");
  await finish(await bed.traffic("d", "a"), 0);
  const traffic = await bed.traffic("a", "d");
  const [start, changes] = [traffic.sent - 100, await bed.watchRoutes()];
  for (const [index, group] of groups.entries()) {
    const victims = routers.filter(({ box }) => group.includes(box.name));
    await Promise.all(victims.map((router) => router.signal(index % 2 === 0 ? "SIGUSR2" : "SIGKILL")));
    const views = await Promise.all(victims.map((router) => router.start("hitless-ldpd").restarted("ldp")));
    for (const { last } of views) assert.equal(last.outcome, "completed");
    assert.deepEqual(await settledLabels(routers), labels);
  }
  await finish(traffic, 500);
  assert.deepEqual([traffic.missing().filter((number) => number >= start), changes], [[], []]);
  assert.match(await bed.box("a").run(["ip", "route", "get", "10.255.0.4"]), /encap mpls/);
  await bed.close();
}

/** Each router is restarted as planned and killed, and each time a neighbor goes with it. */
export async function kernelStories(context) {
  await onTheKernel(context, { "egress-label": "explicit-null" }, ["ab", "bc", "cd", "ad"]);
  await onTheKernel(context, ON_DEMAND, ["ab", "bc", "cd", "ad"]);
  await onTheKernel(context, {}, ["a", "a"], "c");
}
