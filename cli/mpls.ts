/** The MPLS data plane of a configured router, for the supervisor and for `show mpls table`. */
import type { ConfigFile } from "../lib/daemon/config/common.ts";
import { askIfRunning, NotRunning } from "../lib/daemon/control/client.ts";
import { type DaemonDefinition, settingsOf } from "../lib/daemon/protocol.ts";
import { chosenPlane } from "../lib/fib/data-plane.ts";
import { kernelHasMpls } from "../lib/fib/kernel-plane.ts";
import { type LabelTable, POP_AND_ROUTE } from "../lib/fib/mpls.ts";
import { KernelLabelTable } from "../lib/fib/netlink/label-table.ts";
import { KernelLinks } from "../lib/fib/netlink/links.ts";
import { KernelRouteTable } from "../lib/fib/netlink/route-table.ts";
import { describeNextHops, type NextHops } from "../lib/fib/next-hops.ts";
import { SWITCH } from "../lib/fib/switch/messages.ts";
import { softwarePlane } from "../lib/fib/switch/plane.ts";
import type { RouteTable } from "../lib/fib/table.ts";
import { systemClock } from "../lib/io/clock.ts";
import { formatPrefix } from "../lib/net/prefix.ts";
import { runToEnd } from "../lib/time/job.ts";
import { daemonsIn } from "./config.ts";

const switchesLabels = (daemon: DaemonDefinition, file: ConfigFile): boolean =>
  daemon.labelRange !== undefined && (daemon.switchesLabels?.(file[daemon.name]) ?? true);

export const labellingDaemons = (file: ConfigFile): DaemonDefinition[] =>
  daemonsIn(file).filter((daemon) => switchesLabels(daemon, file));

/** Every forwarding table that a daemon writes. Opening them changes nothing. */
export function openTablesOf(daemon: DaemonDefinition, file: ConfigFile): { routes: RouteTable; labels?: LabelTable } {
  const owner = daemon.routeOwner(settingsOf(daemon, file).section);
  const range = switchesLabels(daemon, file) ? daemon.labelRange : undefined;
  const labelOwner = range && { protocol: owner.protocol, range };
  if (labelOwner && chosenPlane(file.mpls) === "software") {
    const plane = softwarePlane(file["run-dir"]);
    return { routes: plane.openIngressTable(owner), labels: plane.openLabelTable(labelOwner) };
  }
  const labels = labelOwner && kernelHasMpls() ? new KernelLabelTable(labelOwner) : undefined;
  return { routes: new KernelRouteTable(owner), labels };
}

/** What the data plane really holds, whether or not the daemons are running. */
export async function mplsTable(file: ConfigFile): Promise<object[]> {
  const runDir = file["run-dir"];
  const daemons = labellingDaemons(file);
  const needsSwitch = daemons.length > 0 && chosenPlane(file.mpls) === "software";
  if (needsSwitch && !(await askIfRunning(runDir, SWITCH, { command: "status" })))
    throw new NotRunning(`The software switch is not running on ${runDir}. Start it with "hitless run".`);
  const links = new KernelLinks(systemClock);
  const rows: object[] = [];
  for (const daemon of daemons) {
    const add = (key: object, hops: NextHops, labelled: string, unlabelled: string): void => {
      const action = hops.some(({ label }) => label !== undefined) ? labelled : unlabelled;
      const nextHops = hops === POP_AND_ROUTE ? [] : describeNextHops(hops, links);
      rows.push({ owner: daemon.name, ...key, action, nextHops });
    };
    const { routes, labels } = openTablesOf(daemon, file);
    if (labels) runToEnd(labels.read((inLabel, hops) => add({ inLabel }, hops, "swap", "pop")));
    runToEnd(routes.read((prefix, hops) => add({ prefix: formatPrefix(prefix) }, hops, "push", "route")));
    labels?.close();
    routes.close();
  }
  links.close();
  return rows;
}
