/** The 315-router map, played to a real router by a script. */
import { existsSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { lspIdOf, nodeIdOf } from "../../lib/codec/isis/ids.ts";
import { emptyContent, encodeItems, itemsOf } from "../../lib/codec/isis/lsp-content.ts";
import { encodeHello, encodeLsp } from "../../lib/codec/isis/pdu.ts";
import { PacketLlcSocket } from "../../lib/io/llc-socket.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { hostPrefix, prefixOf } from "../../lib/net/prefix.ts";
import { isisSection, systemIdOf } from "../support/isis-config.ts";
import { frrIsis } from "../support/isis-peers.ts";
import { Frr, Hitless } from "../support/routers.ts";
import type { Box } from "../support/testbed.ts";

const MAP = "../shared/topologies/rf1239_real_hard.graph";
const ALL_ISS = "09002b000005";
const SIZE = 315;
const COMMON = { areas: ["490001"], protocols: [0xcc] };
const [LOOPBACKS, LINKS] = [0xac100000, 0xac180000];

if (!existsSync(MAP)) {
  console.log(`Skipped: ${MAP} is missing.`);
  process.exit(0);
}

const system = (index: number) => `1${index.toString(16).padStart(11, "0")}`;

export async function startRouter(box: Box, software: string) {
  const section = isisSection(box.layout, { each: { "hello-multiplier": 30 } });
  if (software === "FRR") return new Frr(box, { isisd: frrIsis(section) }).start();
  return new Hitless(box, { isis: section }).start("hitless-isisd");
}

/** The map's routes in a kernel, with the gateway of each. */
export const mapRoutes = async (box: Box) =>
  Object.entries(await box.routes()).filter(([prefix]) => prefix.startsWith("172"));

/**
 * Each router advertises a loopback and its links. Copies of the map are joined in a ring, at two routers each. Each of
 * the box's interfaces is a *gate*: one more router, between the real `neighbor` and the map.
 */
export class PlayedMap {
  readonly routes: number;
  readonly gates: number[];
  private readonly contents = [];
  private readonly sockets = [];
  private sequence = 1;

  constructor(
    private readonly box: Box,
    neighbor: Box,
    copies: number,
  ) {
    const arcs = [...readFileSync(MAP, "utf8").matchAll(/^Link_\d+ (\d+) (\d+) (\d+)/gm)].map((match) =>
      match.slice(1).map(Number),
    );
    const subnets = new Map<string, number>();
    const link = (from: number, to: number, metric: number) => {
      this.contents[from] ??= { ...emptyContent(), ...COMMON, prefixes: [] };
      this.contents[from].neighbors.push({ node: nodeIdOf(system(to)), metric, subTlvs: "" });
    };
    const join = (a: number, b: number) => [link(a, b, 100), link(b, a, 100)];
    for (let first = 0; first < copies * SIZE; first += SIZE) {
      for (const [from, to, metric] of arcs) {
        const name = `${first + Math.min(from, to)} ${first + Math.max(from, to)}`;
        if (!subnets.has(name)) subnets.set(name, subnets.size);
        link(first + from, first + to, metric);
        this.contents[first + from].prefixes.push({ prefix: prefixOf(LINKS + 2 * subnets.get(name), 31), metric });
      }
      for (const router of copies > 1 ? [1, 200] : [])
        join(first + router, (first + SIZE + router + 1) % (copies * SIZE));
    }
    for (const [index, { prefixes }] of this.contents.entries())
      prefixes.push({ prefix: hostPrefix(LOOPBACKS + index), metric: 0 });
    this.routes = this.contents.length + subnets.size;
    this.gates = box.layout.ends.map((_, index) => copies * SIZE + index);
    for (const gate of this.gates) {
      join(gate, 0);
      const node = nodeIdOf(systemIdOf(neighbor.layout.number).replaceAll(".", ""));
      this.contents[gate].neighbors.push({ node, metric: 10, subTlvs: "" });
    }
  }

  /** Brings the gates' adjacencies up, for ten minutes. */
  async greet() {
    for (const [index, { name, address: own }] of this.box.layout.ends.entries()) {
      const [{ ifindex, address }] = JSON.parse(await this.box.run(["ip", "-j", "link", "show", name]));
      const link = { name, index: ifindex, mac: address.replaceAll(":", "") };
      this.sockets[index] ??= this.box.namespace.enter(
        () => new PacketLlcSocket({ link, groups: [], receive: () => {} }, { warnSeldom: () => {} }),
      );
      const addresses = { lanNeighbors: [], ipv4Addresses: [parseAddress(own)], ipv6Addresses: [] };
      const hello = {
        type: "hello",
        levels: [2],
        source: system(this.gates[index]),
        holdingTime: 600,
        ...COMMON,
        ...addresses,
      };
      this.sockets[index].send(ALL_ISS, encodeHello(hello));
    }
  }

  /** The neighbor hears each LSP from every gate, which also acknowledges it. */
  async flood() {
    for (const router of this.contents.keys()) {
      this.send(router, this.contents[router]);
      await sleep(3);
    }
  }

  /** The link from the first gate into the map fails or returns, as that gate's next LSP tells. */
  setInnerLink(up: boolean) {
    const content = this.contents[this.gates[0]];
    this.sequence++;
    this.send(this.gates[0], { ...content, neighbors: content.neighbors.slice(up ? 0 : 1) }, this.sequence);
  }

  close() {
    for (const socket of this.sockets) socket.close();
  }

  private send(router: number, content, sequence = 1) {
    const header = { level: 2, id: lspIdOf(nodeIdOf(system(router)), 0), sequence, lifetime: 1200, flags: 3 };
    const lsp = encodeLsp(header, encodeItems([...itemsOf(content)]));
    for (const socket of this.sockets) socket.send(ALL_ISS, lsp);
  }
}
