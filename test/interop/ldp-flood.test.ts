import { closeSync, readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { AF, SOCK, socketAddress, sys } from "../../lib/io/syscalls.ts";
import { parseIpv4 } from "../../lib/net/address.ts";
import { ldpSection } from "../support/ldp-config.ts";
import { routeChain, settledLabels } from "../support/ldp-stories.ts";
import { testWith } from "../support/needs.ts";
import { Hitless } from "../support/routers.ts";
import { Testbed } from "../support/testbed.ts";

const test = testWith("root", "iproute2");
const [ROUNDS, BURST, SOURCES, OPEN] = [300, 30, 1000, 600];

test("a flood of connections is counted, fills neither log nor descriptors, and keeps no neighbor out", async (context) => {
  const { expect } = context;
  const bed = await Testbed.build("j-x x-b", context);
  const j = bed.box("j");
  await routeChain(bed);
  await j.ip("route add local 198.18.0.0/16 dev lo");
  await bed.box("x").ip("route add 198.18.0.0/16 via 10.0.1.1");
  const [x, b] = ["x", "b"].map((name) => {
    const { layout } = bed.box(name);
    layout.ends = layout.ends.filter(({ link }) => link === 2);
    return new Hitless(bed.box(name), { ldp: ldpSection(layout, { "hold-time": 10 }) }).start();
  });
  const [labels, { pid }, logged] = [await settledLabels([x, b]), await x.status("ldp"), x.box.log("hitless").length];

  const open: number[] = [];
  let descriptors = 0;
  const flood = async () => {
    for (let count = 0; count < ROUNDS * BURST; count++) {
      const fd = j.namespace.enter(() => sys.socket(AF.inet, SOCK.stream, 0));
      sys.bind(fd, socketAddress(parseIpv4("198.18.0.1") + (count % SOURCES), 0));
      sys.connect(fd, socketAddress(parseIpv4(x.box.address), 646));
      if (open.push(fd) > OPEN) closeSync(open.shift());
      if (count % BURST > 0) continue;
      descriptors = Math.max(descriptors, readdirSync(`/proc/${pid}/fd`).length);
      await sleep(15);
    }
    for (const fd of open) closeSync(fd);
  };
  // b opens the connection, so its next one has to get through the flood.
  const [, { last }] = await Promise.all([flood(), sleep(1000).then(() => b.kill("ldp"))]);

  expect([last.outcome, await settledLabels([x, b])]).toEqual(["completed", labels]);
  expect(await x.metric("ldp", "adjacency_losses_total")).toBe(1);
  expect(await x.metric("ldp", "drops_total", { reason: "too-many-connections" })).toBeGreaterThan(1000);
  expect(descriptors).toBeLessThan(500);
  expect(x.box.log("hitless").slice(logged).split("\n").length).toBeLessThan(15);
});
