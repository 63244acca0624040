import { ospf } from "../../daemons/ospf/protocol.ts";
import { ospfSection } from "./ospf-config.ts";
import { type SimulatedRouter, Simulation, type SimulationOptions } from "./simulate.ts";

export const simulate = (layout: string, options: Omit<SimulationOptions, "daemons"> = {}) =>
  new Simulation(layout, { ...options, daemons: [[ospf, ospfSection]] });

export const states = (router: SimulatedRouter) => router.show("neighbors").map(({ state }) => state);

/** The live LSAs that have these fields. */
export const lsas = (router: SimulatedRouter, fields: object) =>
  router
    .show("database")
    .filter((lsa) => lsa.age < 3600 && Object.entries(fields).every(([key, value]) => lsa[key] === value));

const TYPES = ["hello", "description", "request", "update", "acknowledgment"];

export const packetType = ({ payload }) => TYPES[payload[1] - 1];

/** Whether an update begins with a grace-LSA. */
export const isGraceUpdate = (packet) =>
  packetType(packet) === "update" && packet.payload[31] === 9 && packet.payload[32] === 3;
