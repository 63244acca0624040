import type { Address } from "../net/address.ts";
import { type Machine, portOwns } from "./machine.ts";

export type Fate = "delivered" | "dropped" | "looped";

/** What becomes of a packet, by the forwarding tables alone. Of several equal-cost branches, the worst counts. */
export function trace(source: Machine, destination: Address): Fate {
  const fates = new Map<Machine, Fate>();
  const visit = (machine: Machine): Fate => {
    if (machine.owns(destination)) return "delivered";
    const known = fates.get(machine);
    if (known) return known;
    fates.set(machine, "looped"); // as seen by a path that comes back here
    const branches = machine.hopsTo(destination).map(({ port, gateway }): Fate => {
      const next =
        port.link.up &&
        port.segment?.ports.find((other) => other !== port && other.link.up && portOwns(other, gateway));
      return next ? visit(next.machine) : "dropped";
    });
    let fate: Fate = branches.length === 0 || branches.includes("dropped") ? "dropped" : "delivered";
    if (branches.includes("looped")) fate = "looped";
    fates.set(machine, fate);
    return fate;
  };
  return visit(source);
}
