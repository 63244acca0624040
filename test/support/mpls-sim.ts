/** Label switching in stories on the simulator. */
import { formatAddress, parseAddress } from "../../lib/net/address.ts";
import { virtualDataPlane } from "../../lib/sim/mpls.ts";
import { labelledPath, trace } from "../../lib/sim/trace.ts";
import type { SimulatedRouter, Simulation } from "./simulate.ts";

const describe = (hops) =>
  hops.map(({ label, gateway }) => `${label ?? "pop"} ${gateway ? formatAddress(gateway) : "here"}`).join(", ");

const watched = new WeakSet();

/** The `Extras` for a `daemons` entry. Label writes then count for `converge` and `fibWritesSince` too. */
export function equipMpls(process, { machine, net, name }: SimulatedRouter) {
  if (!watched.has(machine)) {
    watched.add(machine);
    machine.kernel.labelChanges.add((label, hops, writer) => {
      if (writer) net.writes.push({ at: net.now, text: `${name} label ${label} ${hops ? describe(hops) : "removed"}` });
    });
  }
  return { mpls: virtualDataPlane(process, machine) };
}

/** As `{ 1000: "1002 10.0.2.3", 1001: "pop 10.0.1.1" }`. */
export const labelTable = ({ machine }: SimulatedRouter) =>
  Object.fromEntries([...machine.kernel.labels].map(([label, hops]) => [label, describe(hops)]));

const addressOf = (net: Simulation, to: string) => parseAddress(net.router(to)?.id ?? to);

/** As `["a push 1000", "b swap 1002", "c pop", "d deliver"]`. `to` is a router or an address. */
export const pathOf = (net: Simulation, from: string, to: string) =>
  labelledPath(net.router(from).machine, addressOf(net, to));

/** As `net.traffic`, with a packet after each label write too. `paths` has every path taken, so one means no change. */
export function labelledTraffic(net: Simulation, from: string, to: string) {
  const [source, destination] = [net.router(from).machine, addressOf(net, to)];
  const traffic = { started: net.now, sent: 0, lost: 0, paths: new Set<string>() };
  const send = () => {
    traffic.sent++;
    if (trace(source, destination) !== "delivered") traffic.lost++;
    traffic.paths.add(labelledPath(source, destination).join(", "));
  };
  const tick = () => {
    send();
    net.clock.after(100, tick);
  };
  for (const { machine } of net.routers) {
    machine.kernel.changes.add(send);
    machine.kernel.labelChanges.add(send);
  }
  tick();
  return traffic;
}
