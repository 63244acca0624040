import { EXPLICIT_NULL, type Label, POP_AND_ROUTE } from "../fib/mpls.ts";
import type { NextHop } from "../fib/next-hops.ts";
import type { Address } from "../net/address.ts";
import { isOnLink } from "../net/link.ts";
import { type Machine, portOwns } from "./machine.ts";
import type { Port } from "./segment.ts";

export type Fate = "delivered" | "dropped" | "looped";

const endsHere = (machine: Machine, label: Label | undefined): boolean =>
  label === undefined || label === EXPLICIT_NULL || machine.kernel.labels.get(label) === POP_AND_ROUTE;

/** Every way that a machine may send on a packet that came with this label, or with none. */
function waysOut(machine: Machine, destination: Address, label: Label | undefined): readonly NextHop[] | "delivered" {
  if (label !== undefined && !endsHere(machine, label)) return machine.kernel.labels.get(label) ?? [];
  if (machine.owns(destination)) return "delivered";
  const direct = machine.ports.find(({ segment, link }) => segment && link.up && isOnLink(link, destination));
  return direct ? [{ ifindex: direct.link.index }] : (machine.kernel.lookup(destination)?.nextHops ?? []);
}

/** The port that takes in the packet, if any does. */
function farEnd(machine: Machine, { ifindex, gateway, label }: NextHop, destination: Address): Port | undefined {
  const port = machine.ports[ifindex - 1];
  if (!port?.link.up) return undefined;
  const next = port.segment?.ports.find(
    (other) => other !== port && other.link.up && portOwns(other, gateway ?? destination),
  );
  return label === undefined || next?.machine.kernel.labelledLinks.has(next.link.index) ? next : undefined;
}

/** What becomes of a packet, by the forwarding tables alone. Of several equal-cost branches, the worst counts. */
export function trace(source: Machine, destination: Address): Fate {
  const fates = new Map<Machine | string, Fate>();
  const visit = (machine: Machine, label?: Label): Fate => {
    const place = label === undefined ? machine : `${machine.name} ${label}`;
    const known = fates.get(place);
    if (known) return known;
    const hops = waysOut(machine, destination, label);
    if (hops === "delivered") return hops;
    fates.set(place, "looped"); // as seen by a path that comes back here
    const branches = hops.map((hop): Fate => {
      const next = farEnd(machine, hop, destination);
      return next ? visit(next.machine, hop.label) : "dropped";
    });
    let fate: Fate = branches.length === 0 || branches.includes("dropped") ? "dropped" : "delivered";
    if (branches.includes("looped")) fate = "looped";
    fates.set(place, fate);
    return fate;
  };
  return visit(source);
}

const LONGEST_PATH = 64;

function operation(incoming: Label | undefined, outgoing: Label | undefined): string {
  if (outgoing === undefined) return incoming === undefined ? "route" : "pop";
  return `${incoming === undefined ? "push" : "swap"} ${outgoing}`;
}

/** What each machine does on the first branch, as `["a push 1000", "b swap 1002", "c pop", "d deliver"]`. */
export function labelledPath(source: Machine, destination: Address): string[] {
  const steps: string[] = [];
  let [machine, label]: [Machine, Label | undefined] = [source, undefined];
  while (steps.length < LONGEST_PATH) {
    const hops = waysOut(machine, destination, label);
    if (hops === "delivered") return [...steps, `${machine.name} deliver`];
    const [hop] = hops;
    const next: Port | undefined = hop && farEnd(machine, hop, destination);
    if (!hop || !next) return [...steps, `${machine.name} drop`];
    steps.push(`${machine.name} ${operation(label, hop.label)}`);
    [machine, label] = [next.machine, hop.label];
  }
  return steps;
}
