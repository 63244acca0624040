/** 20,000 FECs between two of our daemons and between two FRRs, their recovery, and the software switch's packet rate. */

import { closeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { AF, must, SOCK, sys } from "../../lib/io/syscalls.ts";
import { ldpSection } from "../support/ldp-config.ts";
import { bindingOf, frrLdp, routeChain, settledLabels } from "../support/ldp-stories.ts";
import { Frr, Hitless } from "../support/routers.ts";
import { type Box, Testbed, until, untilSteady } from "../support/testbed.ts";
import { FECS, letMeet, loadedPair } from "./ldp-pair.ts";
import { heading, median, spread } from "./report.ts";

const ROUNDS = 3;

/** From the first Initialization to the last Label Mapping on the wire. */
async function exchangeTime(a: Box, b: Box, isDone: () => Promise<boolean>) {
  const capture = await a.capture("eth1", "tcp port 646");
  await letMeet(a, b);
  await sleep(4000); // polling would take a processor from the daemons
  await until("the exchange", isDone);
  const rows = await a.dissect(await capture.stop(), "tcp.len > 0", "frame.time_relative", "tcp.len");
  const bulk = rows.filter(([, length]) => Number(length) > 200);
  return Number(bulk.at(-1)[0]) - Number(rows[0][0]);
}

async function ours() {
  const { bed, a, b } = await loadedPair();
  try {
    const routers = [a, b].map((box) =>
      new Hitless(box, { ldp: ldpSection(box.layout, { "egress-label": "allocated", "hold-time": 15 }) }).start(),
    );
    for (const router of routers) await until("the labels", async () => (await router.status("ldp")).routes >= FECS);
    await sleep(1000);
    const exchange = await exchangeTime(a, b, async () => (await routers[0].status("ldp")).routes >= 2 * FECS);
    await settledLabels(routers);
    const memory = (await routers[0].metric("ldp", "resident_memory_bytes")) / 2 ** 20;
    const began = performance.now();
    const { last } = await routers[0].kill("ldp");
    const recovery = (performance.now() - began) / 1000;
    if (last.outcome !== "completed" || (await routers[0].metric("ldp", "fib_writes_total")) > 0)
      throw new Error("The restart was not graceful.");
    return { exchange, recovery, memory };
  } finally {
    await bed.close();
  }
}

async function frr() {
  const { bed, a, b } = await loadedPair();
  try {
    const routers = await Promise.all([a, b].map((box) => new Frr(box, { ldpd: frrLdp(box) }).start()));
    const rows = async (router: Frr) =>
      (await router.vtysh("show mpls ldp binding")).split("\n").filter((line) => line.includes(" 172.16."));
    for (const router of routers) await until("FRR's labels", async () => (await rows(router)).length >= FECS);
    await untilSteady("FRR", async () => (await rows(routers[0])).length, 1);
    return await exchangeTime(
      a,
      b,
      async () => (await rows(routers[0])).filter((line) => line.includes("10.255.0.2")).length >= FECS,
    );
  } finally {
    await bed.close();
  }
}

/** This process sends labelled frames at x as fast as it can, for 3 s. x swaps them, and b's link counts them. */
async function packetRate() {
  const bed = await Testbed.build("a-x x-b b-c");
  try {
    const [a, x, b] = bed.boxes;
    await routeChain(bed);
    const routers = [x, b].map((box) => new Hitless(box, { ldp: ldpSection(box.layout) }).start());
    const { localLabel } = await until("a swap", async () => {
      const row = await bindingOf(routers[0], "10.255.0.4/32");
      return row.remote.length > 0 && row;
    });
    await routers[1].signal("SIGUSR2");
    process.kill((await routers[1].status("switch")).pid, "SIGKILL"); // x goes on using b's label, and b takes no processor
    const link = async (box: Box, name: string) =>
      JSON.parse(await box.run(["ip", "-s", "-j", "link", "show", name]))[0];
    const target = Buffer.alloc(20);
    target.set([AF.packet, 0, 0x88, 0x47, (await link(a, "eth1")).ifindex]);
    target.set([6, ...Buffer.from((await link(x, "eth1")).address.replaceAll(":", ""), "hex")], 11);
    const frame = Buffer.alloc(68);
    frame.writeUInt32BE(localLabel * 4096 + 0x140);
    frame.set([0x45, 0, 0, 64], 4);
    const fd = a.namespace.enter(() => must("open a packet socket", sys.socket(AF.packet, SOCK.datagram, 0)));
    const received = async () => [(await link(b, "eth2")).stats64.rx.packets, performance.now()];
    const [before, began] = await received();
    while (performance.now() < began + 3000)
      for (let count = 0; count < 1000; count++) sys.sendto(fd, frame, 0, target);
    const [after, ended] = await received();
    closeSync(fd);
    return ((after - before) / (ended - began)) * 1000;
  } finally {
    await bed.close();
  }
}

const runs = [];
for (let round = 0; round < ROUNDS; round++)
  runs.push({ ...(await ours()), frr: await frr(), rate: await packetRate() });
const column = (name: string) => runs.map((run) => run[name]);
heading(`LDP with ${FECS} FECs, median of ${ROUNDS}`);
console.table({
  "exchange, hitless (s)": spread(column("exchange")),
  "exchange, FRR (s)": spread(column("frr")),
  "exchange, hitless / FRR": (median(column("exchange")) / median(column("frr"))).toFixed(2),
  "from SIGKILL to recovered (s)": spread(column("recovery")),
  "resident memory (MB)": spread(column("memory"), 0),
  "software switch (packets/s)": spread(column("rate"), 0),
});
