/** Static label paths on a real data plane, with no routing protocol, judged by traffic and by what the plane reads back. */
import assert from "node:assert/strict";
import { Log } from "../../lib/daemon/log.ts";
import { openDataPlane } from "../../lib/fib/data-plane.ts";
import { kernelPlane } from "../../lib/fib/kernel-plane.ts";
import { EXPLICIT_NULL, IMPLICIT_NULL, LABEL_RANGES, POP_AND_ROUTE, pushing, swapping } from "../../lib/fib/mpls.ts";
import { nextHops, sameNextHops } from "../../lib/fib/next-hops.ts";
import { FibWriter } from "../../lib/fib/writer.ts";
import { systemClock as clock } from "../../lib/io/clock.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { parsePrefix } from "../../lib/net/prefix.ts";
import { runToEnd } from "../../lib/time/job.ts";
import { Hitless } from "./routers.ts";
import { type Box, finish, Testbed, until } from "./testbed.ts";

const host = { clock, log: new Log(clock, () => {}) };

async function open(box: Box, dataplane: "kernel" | "software", context) {
  const router = new Hitless(box, {});
  if (dataplane === "software") {
    router.start("hitless-switchd");
    await until("the switch", () => router.status("switch"));
  }
  const plane =
    dataplane === "kernel"
      ? box.namespace.enter(() => kernelPlane(host.log))
      : await openDataPlane(host, { mpls: { dataplane }, runDir: box.directory });
  const links = JSON.parse(await box.run(["ip", "-j", "link"])).map((link) => ({
    name: link.ifname,
    index: link.ifindex,
  }));
  return box.namespace.enter(() => {
    for (const link of links.filter(({ name }) => name.startsWith("eth"))) plane.acceptLabelsOn(link);
    const tables = {
      labels: plane.openLabelTable({ protocol: 193, range: LABEL_RANGES.ldp }),
      ingress: plane.openIngressTable({ families: [4], table: 254, protocol: 193, metric: 9 }),
    };
    const [labels, ingress] = [new FibWriter(host, tables.labels), new FibWriter(host, tables.ingress)];
    context.onTestFinished(() => [labels.close(), ingress.close()]);
    const hop = (name: string, gateway: string) => ({
      ifindex: links.find((link) => link.name === name).index,
      gateway: parseAddress(gateway),
    });
    return { router, tables, labels, ingress, hop };
  });
}

/** a reaches d by labels alone: neither b nor c has a route to it. */
export async function staticPaths(context, dataplane: "kernel" | "software" = "kernel") {
  const bed = await Testbed.build("a-b b-c b-c c-d", context);
  const [a, b, c, d] = await Promise.all(bed.boxes.map((box) => open(box, dataplane, context)));
  const target = parsePrefix("10.255.0.4/32");
  a.ingress.set(target, nextHops([pushing(a.hop("eth1", "10.0.1.2"), 1000)]));
  b.labels.set(1000, nextHops([swapping(b.hop("eth2", "10.0.2.2"), 2000), swapping(b.hop("eth3", "10.0.3.2"), 2001)]));
  b.ingress.set(
    parsePrefix("192.0.2.0/24"),
    nextHops([pushing(b.hop("eth2", "10.0.2.2"), 2000), pushing(b.hop("eth3", "10.0.3.2"), IMPLICIT_NULL)]),
  );
  b.labels.set(1001, nextHops([swapping({ ifindex: 999, gateway: 1 }, 16)]));
  d.labels.set(3000, POP_AND_ROUTE);
  for (const last of [IMPLICIT_NULL, EXPLICIT_NULL, 3000]) {
    for (const label of [2000, 2001]) c.labels.set(label, nextHops([swapping(c.hop("eth4", "10.0.4.2"), last)]));
    await new Promise((settled) => c.labels.whenSettled(settled));
    const traffic = await bed.traffic("a", "d");
    await finish(traffic, 500);
  }
  assert.deepEqual([...b.labels.entries.keys()], [1000], "a refused label is not shown as installed");
  for (const router of [a, b, c, d]) {
    for (const name of ["labels", "ingress"]) {
      const found = new Map();
      runToEnd(router.tables[name].read((key, hops) => found.set(key, hops)));
      assert.equal(found.size, router[name].entries.size);
      for (const [key, hops] of router[name].entries) assert.ok(sameNextHops(found.get(key), hops));
    }
  }
  const traffic = await bed.traffic("a", "d");
  if (dataplane === "kernel") await bed.box("b").run(["ip", "-M", "route", "del", "1000"]);
  else await b.router.signal("SIGKILL").then(() => b.router.start("hitless-switchd"));
  assert.ok((await finish(traffic, 500)).lost > 0, "traffic stops with the entry, and flows again once it is repaired");
  return { bed, a, b, c, d };
}
