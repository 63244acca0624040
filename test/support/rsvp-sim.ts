import { isis } from "../../daemons/isis/protocol.ts";
import { ospf } from "../../daemons/ospf/protocol.ts";
import { rsvp } from "../../daemons/rsvp/protocol.ts";
import { openVirtualAlertSocket } from "../../lib/sim/alert-socket.ts";
import { isisSection } from "./isis-config.ts";
import { equipMpls } from "./mpls-sim.ts";
import { ospfSection } from "./ospf-config.ts";
import { rsvpSection } from "./rsvp-config.ts";
import { type SimulatedRouter, Simulation } from "./simulate.ts";

const equip = (process, router) => ({
  ...equipMpls(process, router),
  openAlertSocket: (options) => openVirtualAlertSocket(process, router.machine, options),
});

export const OSPF = [ospf, (router, options) => ospfSection(router, { "lsa-interval": 1, ...options.ospf })];

export const ISIS = [
  isis,
  (router) => isisSection(router),
  (process, { name, machine }) => ({
    hostname: name,
    openLlcSocket: (options) => process.hold(machine.openLlcSocket(options)),
  }),
];

/** RSVP on every router, beside these IGPs. */
export const simulate = (layout: string, options = {}, igps = [OSPF]) =>
  new Simulation(layout, { ...options, daemons: [[rsvp, rsvpSection, equip], ...igps] });

export const session = (router: SimulatedRouter, name?: string) =>
  router.show("sessions").find((row) => (name ?? row.name) === row.name);

export const reserved = (router: SimulatedRouter, name: string) =>
  router.show("interfaces").find((row) => row.name === name).reserved / 1e6;

export const tearsReceived = (net: Simulation) =>
  net.routers.reduce((sum, router) => sum + router.metric("packets_received_total", { type: "path-tear" }), 0);

/** As `hitless rsvp send`, `reserve` and `release` do. */
export const call = (router: SimulatedRouter, command: string, options) =>
  router.daemon().instance.commands[command](command === "release" ? { session: options } : { options });
