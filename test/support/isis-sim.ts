import { isis } from "../../daemons/isis/protocol.ts";
import { isisSection } from "./isis-config.ts";
import { Simulation, type SimulationOptions } from "./simulate.ts";

const equip = (process, { name, machine }) => ({
  hostname: name,
  openLlcSocket: (options) => process.hold(machine.openLlcSocket(options)),
});

/** Padding would be most of the bytes that a simulation moves. */
const section = (router, options) =>
  isisSection(router, { ...options, each: { "hello-padding": false, ...options.each } });

export const simulate = (layout: string, options: Omit<SimulationOptions, "daemons"> = {}) =>
  new Simulation(layout, { ...options, daemons: [[isis, section, equip]] });

export const ipv4Tables = (net: Simulation) =>
  Object.fromEntries(
    net.routers.map((router) => [
      router.name,
      Object.fromEntries(Object.entries(router.routes()).filter(([prefix]) => !prefix.includes(":"))),
    ]),
  );
