/** Every parser that we wrote, with seeds from our own encoders. */
import { readdirSync, readFileSync } from "node:fs";
import { configSchema } from "../../cli/config.ts";
import { CHECKPOINT, CheckpointFile } from "../../daemons/ldp/checkpoint/format.ts";
import { verify } from "../../daemons/ldp/checkpoint/verify.ts";
import { Forwarder } from "../../daemons/switch/forwarder.ts";
import { internetChecksum } from "../../lib/codec/checksum.ts";
import { ConfigError, parseYaml } from "../../lib/daemon/config/document.ts";
import { POP_AND_ROUTE } from "../../lib/fib/mpls.ts";
import { decodeLabelRoute, encodeLabelRoute } from "../../lib/fib/netlink/labels.ts";
import { decodeLink, decodeLinkAddress } from "../../lib/fib/netlink/links.ts";
import { attribute, hostU32, splitMessages } from "../../lib/fib/netlink/message.ts";
import { decodeRoute, encodeRoute } from "../../lib/fib/netlink/route.ts";
import { nextHops } from "../../lib/fib/next-hops.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { formatPrefix, parsePrefix } from "../../lib/net/prefix.ts";
import { seal, unseal } from "../../lib/nonstop/sealed.ts";
import { keeperOf } from "../../lib/sim/nonstop.ts";
import { seconds } from "../../lib/time/clock.ts";
import { PROTOCOLS } from "../support/every-protocol.ts";
import type { Target } from "./engine.ts";
import { commands, feeds, journal, packets, storedState } from "./live-targets.ts";

const via = (gateway: string, ...labels) =>
  nextHops(labels.map((label, index) => ({ ifindex: index + 2, gateway: parseAddress(gateway), label })));

function netlink(): Target {
  const owner = { table: 254, protocol: 188, metric: 110 };
  const bodies = [
    ...[[undefined], [100], [100, undefined]].flatMap((labels) => [
      encodeRoute(owner, parsePrefix("192.0.2.0/24"), via("10.0.0.1", ...labels)),
      encodeRoute(owner, parsePrefix("2001:db8::/32"), via("fe80::1", ...labels)),
      encodeLabelRoute(193, 1000, via("10.0.0.1", ...labels)),
    ]),
    [Buffer.alloc(16), attribute(3, Buffer.from("eth1\0")), attribute(4, hostU32(1500)), attribute(1, Buffer.alloc(6))],
    [Buffer.of(2, 24, 0, 0, 2, 0, 0, 0), attribute(1, hostU32(1)), attribute(2, hostU32(1))],
  ].map((parts) => Buffer.concat(parts));
  return {
    seeds: bodies.map((bytes) => ({ bytes })),
    run({ bytes }) {
      for (const body of [bytes, ...[...splitMessages(bytes)].map((message) => message.body)]) {
        for (const decode of [decodeLink, decodeLinkAddress, decodeLabelRoute]) decode(body);
        const route = decodeRoute(body);
        if (route) formatPrefix(route.prefix);
      }
    },
  };
}

function labelledPackets(): Target {
  const table = {
    100: via("10.0.0.1", 200),
    101: via("10.0.0.1", undefined),
    102: POP_AND_ROUTE,
    103: via("10.0.0.1", 16, 17),
  };
  const ignore = () => {};
  const forwarder = new Forwarder(
    { incoming: (label) => table[label], ingress: () => table[103] },
    { mtuOf: () => 100, transmit: ignore, route: ignore, sendIcmp: ignore },
    7,
  );
  const datagram = (length: number, flags: number) => {
    const bytes = Buffer.concat(
      [Buffer.of(0x45, 0, 0, length, 0, 1, flags, 0, 9, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2)],
      length,
    );
    bytes.writeUInt16BE(internetChecksum(bytes.subarray(0, 20)), 10);
    return bytes;
  };
  const labelled = (label: number) =>
    [datagram(40, 0), datagram(200, 0), datagram(200, 0x40)].map((ip) => ({
      bytes: Buffer.concat([Buffer.of(0, label >> 4, (label << 4) | 1, 9), ip]),
    }));
  return {
    seeds: [0, 100, 101, 102, 103].flatMap(labelled),
    run({ bytes }) {
      // The switch reads into a buffer that is longer than any packet.
      for (const how of ["switchLabelled", "impose"]) forwarder[how](Buffer.concat([bytes], 5000), bytes.length);
    },
  };
}

function configuration(): Target {
  const examples = readdirSync("conf")
    .filter((name) => name.endsWith(".yaml"))
    .map((name) => readFileSync(`conf/${name}`));
  return {
    seeds: examples.filter((bytes) => bytes.includes("router-id")).map((bytes) => ({ bytes })),
    run({ bytes }) {
      try {
        parseYaml("fuzz.yaml", String(bytes), configSchema);
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
      }
    },
  };
}

/** A freeze file has the same seal, and beyond it only its schema. */
function checkpoints(): Target {
  const net = PROTOCOLS.ldp.simulate(1).runFor(seconds(5));
  net
    .router("a")
    .daemon()
    .instance.checkpoints.start(() => {});
  const saved = ({ machine }) =>
    unseal(CHECKPOINT, Buffer.concat(keeperOf(machine).files.get(CheckpointFile.committed)));
  const parts = net.runFor(seconds(1)).routers.map(saved);
  return {
    seeds: parts.map((part) => ({ bytes: Buffer.from(JSON.stringify(part)) })),
    json: true,
    run({ bytes }) {
      try {
        const part = unseal(CHECKPOINT, seal(CHECKPOINT, JSON.parse(String(bytes))));
        verify([part, ...parts.filter(({ router }) => router !== part.router)]);
      } catch (error) {
        if (error.message !== "it is damaged") throw error;
      }
    },
  };
}

const forEachProtocol = (kind: string, target: (name: string) => Target) =>
  Object.fromEntries(Object.keys(PROTOCOLS).map((name) => [`${name} ${kind}`, () => target(name)]));

export const TARGETS: Record<string, () => Target> = {
  ...forEachProtocol("packets", packets),
  ...forEachProtocol("state", storedState),
  journal,
  checkpoints,
  feeds,
  commands,
  netlink,
  switch: labelledPackets,
  configuration,
};
