/** What `hitless doctor` asks of the network stack: interfaces, sysctls and MPLS. */

import { closeSync, existsSync, readFileSync } from "node:fs";
import { type DaemonDefinition, settingsOf } from "../../lib/daemon/protocol.ts";
import { suggestion } from "../../lib/daemon/text.ts";
import { chosenPlane } from "../../lib/fib/data-plane.ts";
import { kernelHasMpls, PLATFORM_LABELS, TABLE_SIZE } from "../../lib/fib/kernel-plane.ts";
import { AF, SOCK, sys } from "../../lib/io/syscalls.ts";
import { readSysctl } from "../../lib/io/sysctl.ts";
import { isLinkLocal, parseAddress } from "../../lib/net/address.ts";
import { type Link, routableAddresses } from "../../lib/net/link.ts";
import { labellingDaemons } from "../mpls.ts";
import { type Finding, objectsIn, type Patient, problem, warning } from "./finding.ts";
import { isWritable } from "./host.ts";

const STRICT = 1;
const NETLINK_XFRM = 6;
const MODPROBE = 'Run "modprobe -a mpls_router mpls_iptunnel"';

interface Configured {
  readonly name: string;
  readonly passive?: boolean;
  readonly ipv6?: boolean;
}

const run = (path: string, value: number): string => `Run "sysctl ${path}=${value}".`;

const interfacesOf = ({ file }: Patient, { name }: DaemonDefinition): Configured[] =>
  [...objectsIn(file[name])].flatMap(({ interfaces = [] }) => interfaces as Configured[]);

/** The links on which these daemons look for neighbors. */
function activeLinks(patient: Patient, daemons: readonly DaemonDefinition[]): Link[] {
  const active = daemons.flatMap((daemon) => interfacesOf(patient, daemon)).filter(({ passive }) => !passive);
  return [...new Set(active.flatMap(({ name }) => patient.links.named(name) ?? []))].filter(
    ({ kind }) => kind !== "loopback",
  );
}

export function* checkInterfaces(patient: Patient): Iterable<Finding> {
  const { daemons, links, file } = patient;
  const all = [...links.all()];
  for (const name of new Set(daemons.flatMap((daemon) => interfacesOf(patient, daemon).map(({ name }) => name)))) {
    const link = links.named(name);
    if (!link)
      yield warning(
        `${name} does not exist. ${suggestion(
          name,
          all.slice(0, 20).map((other) => other.name),
        )}`,
      );
    else if (!link.up) yield warning(`${name} is down. Run "ip link set ${name} up", and check its cable.`);
  }
  for (const daemon of daemons) {
    for (const link of activeLinks(patient, [daemon]).filter(({ up }) => up)) {
      if (daemon.name === "isis" && !link.mac) yield problem(`${link.name} is not Ethernet. In isis, make it passive.`);
      if (daemon.name === "ospf3" && !link.addresses.some(({ address }) => isLinkLocal(address)))
        yield problem(
          `${link.name} has no link-local address, which ospf3 needs. ${run(`net/ipv6/conf/${link.name}/disable_ipv6`, 0)}`,
        );
      if (daemon.name !== "isis" && daemon.name !== "ospf3" && routableAddresses(link, 4).length === 0)
        yield warning(
          `${link.name} has no IPv4 address for ${daemon.name}. Add one, unless it is meant to be unnumbered.`,
        );
    }
  }
  for (const { name } of labellingDaemons(file)) {
    const source = (file[name] as { "transport-address"?: string })["transport-address"] ?? file["router-id"];
    if (!all.some(({ addresses }) => addresses.some(({ address }) => address === parseAddress(source))))
      yield problem(
        `${name} is reached at ${source}, which no interface has. Run "ip address add ${source}/32 dev lo".`,
      );
  }
}

function routesIpv6(patient: Patient, daemon: DaemonDefinition): boolean {
  if (!daemon.routeOwner(settingsOf(daemon, patient.file).section).families.includes(6)) return false;
  return interfacesOf(patient, daemon).some(({ name, ipv6 }) => {
    const link = patient.links.named(name);
    return ipv6 === undefined || (ipv6 && link !== undefined && routableAddresses(link, 6).length > 0);
  });
}

export function* checkForwarding(patient: Patient): Iterable<Finding> {
  const { daemons } = patient;
  const ipv4 = daemons.filter(({ name }) => name !== "ospf3");
  const links = activeLinks(patient, ipv4);
  const isOff = (path: string): boolean => readSysctl(path) === 0;
  if (ipv4.length > 0 && isOff("net/ipv4/ip_forward")) {
    yield problem(`IPv4 forwarding is off. ${run("net/ipv4/ip_forward", 1)}`);
  } else {
    for (const { name } of links.filter(({ name }) => isOff(`net/ipv4/conf/${name}/forwarding`)))
      yield problem(`IPv4 forwarding is off on ${name}. ${run(`net/ipv4/conf/${name}/forwarding`, 1)}`);
  }
  if (daemons.some((daemon) => routesIpv6(patient, daemon)) && isOff("net/ipv6/conf/all/forwarding"))
    yield problem(`IPv6 forwarding is off. ${run("net/ipv6/conf/all/forwarding", 1)}`);
  for (const { name } of links) {
    const path = `net/ipv4/conf/${name}/rp_filter`;
    // The kernel goes by the higher of the two, and 2 is the loose mode.
    if (Math.max(readSysctl("net/ipv4/conf/all/rp_filter") ?? 0, readSysctl(path) ?? 0) === STRICT)
      yield warning(`Strict rp_filter on ${name} drops traffic whose way back is another. ${run(path, 2)}`);
  }
}

function* checkKernelPlane(patient: Patient): Iterable<Finding> {
  if (!kernelHasMpls()) {
    yield problem(`This kernel has no MPLS routing. ${MODPROBE}, or set mpls.dataplane to software.`);
    return;
  }
  const modules = existsSync("/proc/modules") ? readFileSync("/proc/modules", "utf8") : "";
  if (/^mpls_router /m.test(modules) && !/^mpls_iptunnel /m.test(modules))
    yield warning(`mpls_iptunnel is not loaded, and no label can be pushed without it. ${MODPROBE}.`);
  const inputs = activeLinks(patient, labellingDaemons(patient.file)).map(
    ({ name }) => [`net/mpls/conf/${name}/input`, 1] as const,
  );
  for (const [path, least] of [[PLATFORM_LABELS, TABLE_SIZE] as const, ...inputs]) {
    if ((readSysctl(path) ?? 0) < least && !isWritable(`/proc/sys/${path}`))
      yield problem(`${path} is too low, and the daemons cannot set it from here. ${run(path, least)}`);
  }
}

function* checkSoftwarePlane({ file }: Patient): Iterable<Finding> {
  if (file.mpls.dataplane === "auto")
    yield warning(`This kernel has no MPLS routing, so the slower software switch is used. ${MODPROBE}.`);
  if (file.mpls.switch === "supervised" && !isWritable("/dev/net/tun"))
    yield problem(
      'The software switch needs /dev/net/tun. Run "modprobe tun", or in Docker add --device /dev/net/tun.',
    );
  // The switch's device begins with the default, which the switch clears where it can.
  for (const scope of isWritable("/proc/sys/net/ipv4/conf/default/rp_filter") ? ["all"] : ["all", "default"]) {
    const path = `net/ipv4/conf/${scope}/rp_filter`;
    if (readSysctl(path)) yield problem(`rp_filter drops the software switch's packets. ${run(path, 0)}`);
  }
}

function hasXfrm(): boolean {
  const fd = sys.socket(AF.netlink, SOCK.raw, NETLINK_XFRM);
  if (fd >= 0) closeSync(fd);
  return fd >= 0;
}

export function* checkMpls(patient: Patient): Iterable<Finding> {
  const { file } = patient;
  if (labellingDaemons(file).length === 0) return;
  yield* chosenPlane(file.mpls) === "kernel" ? checkKernelPlane(patient) : checkSoftwarePlane(patient);
  if ((file.ldp as { "non-stop": boolean } | undefined)?.["non-stop"] && !hasXfrm())
    yield warning('LDP\'s sessions cannot be frozen for an upgrade, and would restart. Run "modprobe xfrm_user".');
}
