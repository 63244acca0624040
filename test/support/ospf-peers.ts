/** One OSPF section of ours, run by us or put into FRR's or BIRD's words. */
import { setTimeout as sleep } from "node:timers/promises";
import { type OspfOptions, ospfSection } from "./ospf-config.ts";
import { Bird, Frr, Hitless } from "./routers.ts";
import { type Box, Testbed, until, untilSteady } from "./testbed.ts";

const dotted = (id: number) => `0.0.0.${id}`;

function frrInterface(area, iface): string[] {
  const [key] = iface.authentication ?? [];
  const type = iface.type === "nbma" ? "non-broadcast" : iface.type;
  return [
    `interface ${iface.name}`,
    ` ip ospf area ${dotted(area.id)}`,
    iface.passive && " ip ospf passive",
    type && ` ip ospf network ${type}`,
    ...["cost", "priority", "hello-interval", "dead-interval"].map(
      (name) => name in iface && ` ip ospf ${name} ${iface[name]}`,
    ),
    iface["mtu-ignore"] && " ip ospf mtu-ignore",
    key?.algorithm === "simple" && ` ip ospf authentication\n ip ospf authentication-key ${key.key}`,
    key?.algorithm === "md5" &&
      ` ip ospf authentication message-digest\n ip ospf message-digest-key ${key["key-id"]} md5 ${key.key}`,
  ];
}

function frrArea(area): string[] {
  const name = ` area ${dotted(area.id)}`;
  return [
    area.type && area.type !== "normal" && `${name} ${area.type}${area.summaries === false ? " no-summary" : ""}`,
    ...(area.ranges ?? []).map(
      ({ prefix, advertise = true }) => `${name} range ${prefix}${advertise ? "" : " not-advertise"}`,
    ),
    ...(area["virtual-links"] ?? []).map(
      (link) =>
        `${name} virtual-link ${link.neighbor} hello-interval ${link["hello-interval"]} retransmit-interval 5 transmit-delay 1 dead-interval ${link["dead-interval"]}`,
    ),
    ...area.interfaces.flatMap(({ neighbors = [] }) =>
      neighbors.map(({ address }) => ` neighbor ${address} priority 1 poll-interval 1`),
    ),
  ];
}

/** To FRR, a route that another program put in the kernel is "kernel". */
const frrRedistribution = (section) =>
  (section.redistribute ?? []).map(
    (rule) =>
      ` redistribute ${rule.source === "static" ? "kernel" : rule.source} metric ${rule.metric ?? 20} metric-type ${rule["metric-type"] ?? 2}`,
  );

export function frrOspf(id: string, section): string {
  const lines = [
    "debug ospf graceful-restart",
    ...section.areas.flatMap((area) => area.interfaces.flatMap((iface) => frrInterface(area, iface))),
    "router ospf",
    ` ospf router-id ${id}`,
    " log-adjacency-changes detail",
    " capability opaque",
    " graceful-restart grace-period 120",
    " graceful-restart helper enable",
    ...frrRedistribution(section),
    ...section.areas.flatMap(frrArea),
  ];
  return lines.filter(Boolean).join("\n");
}

export function frrOspf3(id: string, section): string {
  const interfaces = section.areas.flatMap((area) =>
    area.interfaces.flatMap((iface) => [
      `interface ${iface.name}`,
      ` ipv6 ospf6 area ${dotted(area.id)}`,
      iface.passive && " ipv6 ospf6 passive",
      iface.type && ` ipv6 ospf6 network ${iface.type}`,
      ...["cost", "priority", "hello-interval", "dead-interval", "instance-id"].map(
        (name) => name in iface && ` ipv6 ospf6 ${name} ${iface[name]}`,
      ),
    ]),
  );
  const lines = [
    ...interfaces,
    "router ospf6",
    ` ospf6 router-id ${id}`,
    " log-adjacency-changes detail",
    " graceful-restart grace-period 120",
    " graceful-restart helper enable",
    ...frrRedistribution(section),
    ...section.areas.flatMap(frrArea),
  ];
  return lines.filter(Boolean).join("\n");
}

function birdLink(link): string {
  const keys = link.authentication ?? [];
  const password = ({ key, algorithm, "key-id": id }) =>
    `password "${key}" { id ${id}; algorithm ${algorithm === "md5" ? "keyed md5" : algorithm.replace("-", " ").replace("-", "")}; };`;
  const authentication =
    keys[0]?.algorithm === "simple"
      ? `authentication simple; password "${keys[0].key}";`
      : `authentication cryptographic; ${keys.map(password).join(" ")}`;
  return `hello ${link["hello-interval"]}; dead ${link["dead-interval"]}; wait ${link["dead-interval"]}; ${keys.length > 0 ? authentication : ""}`;
}

function birdInterface(iface): string {
  if (iface.passive) return `interface "${iface.name}" { stub; };`;
  const type = { "point-to-point": "ptp", "point-to-multipoint": "ptmp" }[iface.type] ?? iface.type;
  const neighbors = iface.neighbors
    ? `poll 1; neighbors { ${iface.neighbors.map(({ address }) => `${address} eligible;`).join(" ")} };`
    : "";
  return `interface "${iface.name}" { type ${type}; cost ${iface.cost}; priority ${iface.priority ?? 1}; ${birdLink(iface)} ${neighbors} };`;
}

export function birdOspf(section, version = 2, loopback6 = ""): string {
  const areas = section.areas.map((area) => {
    const type =
      area.type && area.type !== "normal" ? `${area.type}; summary ${area.summaries === false ? "no" : "yes"};` : "";
    const virtual = (area["virtual-links"] ?? []).map((link) => `virtual link ${link.neighbor} { ${birdLink(link)} };`);
    // Its OSPFv3 takes no interface without a link-local address.
    const loopback = version === 3 && area === section.areas[0] ? `stubnet ${loopback6}/128;` : "";
    return `area ${dotted(area.id)} { ${type} ${area.type === "nssa" ? "default nssa;" : ""} ${loopback} ${[...area.interfaces.map(birdInterface), ...virtual].join("\n")} };`;
  });
  const exports = section.redistribute ? "where source = RTS_INHERIT" : "none";
  const [channel, viaGateway] = version === 2 ? ["ipv4", "gw.is_v4 && gw != 0.0.0.0"] : ["ipv6", "gw != ::"];
  return `protocol kernel { persist; graceful restart; learn; merge paths; ${channel} { import all; export where source != RTS_INHERIT && dest = RTD_UNICAST && ${viaGateway}; }; }
protocol ospf v${version} core { graceful restart; ecmp yes; merge external; ${channel} { import all; export ${exports}; };\n${areas.join("\n")} }`;
}

/** What the tests call the parts of each version. */
export const VERSIONS = {
  2: { daemon: "ospf", family: 4, frrDaemon: "ospfd", frrConfig: frrOspf, frrName: "ip ospf", flags: [] },
  3: { daemon: "ospf3", family: 6, frrDaemon: "ospf6d", frrConfig: frrOspf3, frrName: "ipv6 ospf", flags: ["--v3"] },
};

export type Software = "hitless" | "frr" | "bird" | "none";

/** Starts each router of the testbed. One that `software` does not name runs ours. */
export async function startOspf(
  bed: Testbed,
  software: Record<string, Software>,
  options: Record<string, OspfOptions> = {},
  version = 2,
) {
  const { daemon, frrDaemon, frrConfig } = VERSIONS[version];
  const routers = {};
  for (const box of bed.boxes) {
    const section = ospfSection(box.layout, { ...options.all, ...options[box.name] });
    if (software[box.name] === "frr")
      routers[box.name] = await new Frr(box, { [frrDaemon]: frrConfig(box.address, section) }).start();
    else if (software[box.name] === "bird")
      routers[box.name] = new Bird(box, birdOspf(section, version, box.layout.loopback6)).start();
    else if (software[box.name] !== "none") routers[box.name] = new Hitless(box, { [daemon]: section }).start();
  }
  return routers;
}

/** Waits until tables and databases have stood still for longer than MinLSInterval, so that no change is held back. */
export async function converged(bed: Testbed, routers: object, version = 2) {
  const { daemon, family } = VERSIONS[version];
  const ours = Object.values(routers).filter((router) => router instanceof Hitless);
  await until("every router to have routes", async () =>
    Object.values(await bed.tables(family)).every((table) => Object.keys(table).length > 0),
  );
  const instances = async (router) => (await router.show(daemon, "database")).map(({ id, sequence }) => id + sequence);
  await untilSteady(
    "the network to settle",
    async () => [await bed.tables(family), await Promise.all(ours.map(instances))],
    ours.length > 0 ? 6.5 : 11,
  );
}

export async function ospfNetwork(
  context,
  layout: string,
  software: Record<string, Software>,
  options: Record<string, OspfOptions> = {},
  version = 2,
) {
  const bed = await Testbed.build(layout, context);
  const routers = await startOspf(bed, software, options, version);
  await converged(bed, routers, version);
  return { bed, ...routers };
}

/** A planned restart of a peer. `beforeStart` is called at the moment that its new process is started. */
export async function restartPeer(peer: Frr | Bird, downFor: number, beforeStart = () => {}) {
  const { frrDaemon, frrName } = VERSIONS[peer instanceof Frr && peer.processes.ospf6d ? 3 : 2];
  if (peer instanceof Frr) {
    await peer.vtysh(`graceful-restart prepare ${frrName}`);
    await sleep(200); // its grace-LSAs go out after the command has returned
    await peer.kill(frrDaemon, "SIGTERM");
  } else {
    await peer.leave();
  }
  await sleep(downFor * 1000);
  beforeStart();
  if (peer instanceof Frr) peer.startDaemon(frrDaemon);
  else peer.start("-R");
}

/** As `restartPeer`, for a standalone daemon of ours too. */
export async function restartAny(router: Hitless | Frr | Bird, downFor: number, beforeStart: () => void) {
  if (!(router instanceof Hitless)) return restartPeer(router, downFor, beforeStart);
  await router.signal("SIGUSR2");
  await sleep(downFor * 1000);
  beforeStart();
  router.start(...router.started);
}

/** When a router flushed its grace-LSAs, and from which address, by a capture made on it. */
export async function graceFlushes(box: Box, file: string) {
  const grace = "(ospf.lsid_opaque_type == 3 || ospf.v3.lsa == 0x000b)";
  const filter = `ospf.msg == 4 && ${grace} && ospf.lsa.age == 3600 && ospf.srcrouter == ${box.address}`;
  const rows = await box.dissect(file, filter, "frame.time_epoch", "ip.src", "ipv6.src");
  return rows.map(([time, ...source]) => ({ time: Number(time), source: source.join("") }));
}
