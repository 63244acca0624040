import type { DataPlane } from "../fib/mpls.ts";
import type { Machine } from "./machine.ts";
import type { VirtualProcess } from "./process.ts";

/** The label switching of a simulated machine, as one of its processes may use it. */
export function virtualDataPlane(process: VirtualProcess, { kernel }: Machine): DataPlane {
  return {
    kind: "kernel",
    openLabelTable(owner) {
      const table = process.hold(kernel.openLabelTable(owner, process.clock));
      return { ...table, write: (changes) => (process.alive ? table.write(changes) : new Map()) };
    },
    openIngressTable: (owner) => process.openRouteTable(owner),
    acceptLabelsOn: (link) => void kernel.labelledLinks.add(link.index),
  };
}
