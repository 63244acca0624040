/** x is killed and started again, beside a neighbor that has the 315-router map behind it. */
import { existsSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { lspIdOf, nodeIdOf } from "../../lib/codec/isis/ids.ts";
import { emptyContent, encodeItems, itemsOf } from "../../lib/codec/isis/lsp-content.ts";
import { encodeHello, encodeLsp } from "../../lib/codec/isis/pdu.ts";
import { PacketLlcSocket } from "../../lib/io/llc-socket.ts";
import { hostPrefix } from "../../lib/net/prefix.ts";
import { isisSection } from "../support/isis-config.ts";
import { frrIsis } from "../support/isis-peers.ts";
import { Frr, Hitless } from "../support/routers.ts";
import { finish, Testbed, until } from "../support/testbed.ts";
import { heading, spread } from "./report.ts";

const MAP = "../shared/topologies/rf1239_real_hard.graph";
const ALL_ISS = "09002b000005";
const system = (index: number) => `1${index.toString(16).padStart(11, "0")}`;

/** Plays the map's first router, adjacent to a, and floods an LSP for each router of the map. */
async function playMap(box) {
  const links = [...readFileSync(MAP, "utf8").matchAll(/^Link_\d+ (\d+) (\d+) (\d+)/gm)].map((match) =>
    match.slice(1).map(Number),
  );
  const [{ ifindex, address }] = JSON.parse(await box.run(["ip", "-j", "link", "show", "eth2"]));
  const link = { name: "eth2", index: ifindex, mac: address.replaceAll(":", "") };
  const socket = box.namespace.enter(
    () => new PacketLlcSocket({ link, groups: [], receive: () => {} }, { warnSeldom: () => {} }),
  );
  const common = { areas: ["490001"], protocols: [0xcc] };
  socket.send(
    ALL_ISS,
    encodeHello({
      type: "hello",
      levels: [2],
      source: system(0),
      holdingTime: 600,
      ...common,
      lanNeighbors: [],
      ipv4Addresses: [0x0a000202],
      ipv6Addresses: [],
    }),
  );
  const routers = new Set(links.map(([from]) => from));
  for (const router of routers) {
    const neighbors = links
      .filter(([from]) => from === router)
      .map(([, to, metric]) => ({ node: nodeIdOf(system(to)), metric, subTlvs: "" }));
    if (router === 0) neighbors.push({ node: nodeIdOf("000000000002"), metric: 10, subTlvs: "" });
    const content = {
      ...emptyContent(),
      ...common,
      neighbors,
      prefixes: [{ prefix: hostPrefix(0xac100000 + router), metric: 0 }],
    };
    await sleep(3);
    socket.send(
      ALL_ISS,
      encodeLsp(
        { level: 2, id: lspIdOf(nodeIdOf(system(router)), 0), sequence: 1, lifetime: 1200, flags: 3 },
        encodeItems([...itemsOf(content)]),
      ),
    );
  }
  socket.close();
  return routers.size;
}

async function run(box, software: string) {
  const section = isisSection(box.layout, { each: { "hello-multiplier": 30 } });
  if (software === "FRR") return new Frr(box, { isisd: frrIsis(section) }).start();
  return new Hitless(box, { isis: section }).start("hitless-isisd");
}

async function measure(restarter: string, neighbor: string) {
  const bed = await Testbed.build("x-a a-map");
  try {
    const [x, a] = [await run(bed.box("x"), restarter), await run(bed.box("a"), neighbor)];
    await until("an adjacency", async () => (await bed.box("a").routes())["10.255.0.1/32"]);
    const size = await playMap(bed.box("map"));
    await until(
      "the map",
      async () => Object.keys(await bed.box("x").routes()).filter((prefix) => prefix.startsWith("172")).length === size,
    );
    const [traffic, times] = [await bed.traffic("x", "a"), []];
    for (let round = 0; round < (x instanceof Frr ? 0 : 5); round++) {
      await x.signal("SIGKILL");
      const began = Date.now();
      await x.start("hitless-isisd").restarted("isis");
      const { outcome, time } = JSON.parse(
        x.box
          .log("hitless")
          .trim()
          .split("\n")
          .findLast((line) => line.includes('"outcome"')),
      );
      if (outcome !== "completed") throw new Error(`The restart ended as ${outcome}.`);
      times.push((new Date(time) - began) / 1000);
    }
    if (x instanceof Frr) await x.kill("isisd").then(() => x.startDaemon("isisd"));
    const { lost } = await finish(traffic, 5000);
    const duration = times.length > 0 ? `${spread(times)} s from exec to completion` : "no graceful restart";
    console.log(
      `${restarter} beside ${a instanceof Frr ? "FRR" : "hitless"}: ${duration}, ${lost} packets lost at 1,000 a second`,
    );
  } finally {
    await bed.close();
  }
}

heading("IS-IS: SIGKILL and start, on the 315-router map");
if (existsSync(MAP))
  for (const [restarter, neighbor] of [
    ["hitless", "hitless"],
    ["hitless", "FRR"],
    ["FRR", "FRR"],
  ])
    await measure(restarter, neighbor);
else console.log(`Skipped: ${MAP} is missing.`);
