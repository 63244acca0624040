/**
 * OSPF's stories are told once, in IPv4, and run for both versions. For OSPFv3, every address that a story gives or reads
 * is translated here: 10.0.1.2 is 64:ff9b::a00:102 as a destination, and fe80::a00:102 as a neighbor.
 */
import { test } from "vitest";
import { ospf, ospf3 } from "../../daemons/ospf/protocol.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { formatPrefix, prefixAddress, prefixLength, prefixOf } from "../../lib/net/prefix.ts";
import { ospfSection } from "./ospf-config.ts";
import { type SimulatedRouter, Simulation, type SimulationOptions } from "./simulate.ts";

export const isV3 = process.env.OSPF_VERSION === "3";

/** For what only one version has. In the other's run, the test does not exist. */
export const testV2 = isV3 ? () => {} : test;
export const testV3 = isV3 ? test : () => {};

const embedded = (head: string, address: number) => head.padEnd(24, "0") + address.toString(16).padStart(8, "0");
const global6 = (address: number) => embedded("0064ff9b", address);
const prefix6 = (prefix) =>
  prefixLength(prefix) === 0
    ? prefixOf("0".repeat(32), 0)
    : prefixOf(global6(prefixAddress(prefix)), prefixLength(prefix) + 96);

function toIpv6(text: string, head = "64:ff9b"): string {
  const [address, length] = text.split("/");
  if (length === "0") return "::/0";
  const hex = embedded("", parseAddress(address));
  const translated = `${head}::${hex.slice(24, 28)}:${hex.slice(28)}`;
  return length ? formatPrefix(prefixOf(parseAddress(translated), Number(length) + 96)) : translated;
}

function toIpv4(value) {
  const dotted = (_, high = "0", low, length) => {
    const bytes = [high, low].map((word) => Number.parseInt(word, 16)).flatMap((word) => [word >> 8, word & 255]);
    return bytes.join(".") + (length ? `/${length - 96}` : "");
  };
  return JSON.parse(
    JSON.stringify(value)
      .replace(/(?:64:ff9b|fe80)::(?:(\w+):)?(\w+)(?:\/(\d+))?/g, dotted)
      .replace(/::\/0/g, "0.0.0.0/0"),
  );
}

function sectionForV3(router, options) {
  const translate = (key: string, value) => {
    if (key === "prefix" || key === "address") return toIpv6(value, key === "address" ? "fe80" : undefined);
    if (key === "algorithm" && !value.startsWith("hmac")) return "hmac-sha-1";
    return key.endsWith("-length") ? value + 96 : value;
  };
  return JSON.parse(JSON.stringify(ospfSection(router, options), translate));
}

function addressesForV3(addresses, isLoopback: boolean) {
  const own = addresses.filter(({ address }) => typeof address === "number");
  const linkLocal = own
    .slice(0, isLoopback ? 0 : 1)
    .map(({ address }) => ({ address: embedded("fe80", address), network: prefixOf(embedded("fe80", 0), 64) }));
  return [
    ...own.map(({ address, network }) => ({ address: global6(address), network: prefix6(network) })),
    ...linkLocal,
  ];
}

/** Puts a filter on a method's arguments and on its result. */
function wrap(object, method: string, before = (args) => args, after = (result) => result) {
  const original = object[method].bind(object);
  object[method] = (...args) => after(original(...before(args)));
}

function translateRouter(router: SimulatedRouter) {
  const { machine } = router;
  for (const port of machine.ports)
    port.link = { ...port.link, addresses: addressesForV3(port.link.addresses, !port.segment) };
  wrap(machine, "attach", ([name, segment, addresses]) => [name, segment, addressesForV3(addresses, !segment)]);
  wrap(machine, "changeLink", ([port, change]) => [
    port,
    change.addresses ? { ...change, addresses: addressesForV3(change.addresses, !port.segment) } : change,
  ]);
  for (const method of ["addStatic", "removeStatic"]) wrap(router, method, (args) => args.map((text) => toIpv6(text)));
  wrap(router, "show", undefined, toIpv4);
  const sorted = ([prefix, gateways]) => [prefix, gateways.split(" ").sort().join(" ")];
  wrap(router, "routes", undefined, (routes) => Object.fromEntries(Object.entries(toIpv4(routes)).map(sorted)));
  router.logged = (pattern) => toIpv4(router.daemon().logged(/./)).filter((message) => pattern.test(message));
}

export function simulate(layout: string, options: Omit<SimulationOptions, "daemons"> = {}) {
  const net = new Simulation(layout, { ...options, daemons: [isV3 ? [ospf3, sectionForV3] : [ospf, ospfSection]] });
  if (!isV3) return net;
  net.routers.forEach(translateRouter);
  wrap(net, "fibWritesSince", undefined, toIpv4);
  for (const method of ["fate", "traffic"])
    wrap(net, method, ([from, to, ...rest]) => [from, toIpv6(net.address(to)), ...rest]);
  return net;
}

/** An IPv4 prefix, as the kernel of this run's version has it. */
export const inKernel = (prefix) => (isV3 ? prefix6(prefix) : prefix);

export const states = (router: SimulatedRouter) => router.show("neighbors").map(({ state }) => state);

/** The live LSAs that have these fields, in themselves or in their body. */
export const lsas = (router: SimulatedRouter, fields: object) =>
  router
    .show("database")
    .filter(
      (lsa) => lsa.age < 3600 && Object.entries(fields).every(([key, value]) => (lsa[key] ?? lsa.body[key]) === value),
    );

const TYPES = ["hello", "description", "request", "update", "acknowledgment"];

export const packetType = ({ payload }) => TYPES[payload[1] - 1];

/** Whether an update begins with a grace-LSA. */
export const isGraceUpdate = (packet) =>
  packetType(packet) === "update" &&
  (isV3 ? packet.payload.readUInt16BE(22) === 0x000b : packet.payload.readUInt16BE(31) === 0x0903);

export const isMulticast = ({ destination }) => (isV3 ? destination.startsWith("ff") : destination >>> 28 === 14);
