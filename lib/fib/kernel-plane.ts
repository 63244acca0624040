import type { Log } from "../daemon/log.ts";
import { readSysctl, setSysctl } from "../io/sysctl.ts";
import { type DataPlane, LABEL_RANGES } from "./mpls.ts";
import { KernelLabelTable } from "./netlink/label-table.ts";
import { KernelRouteTable } from "./netlink/route-table.ts";

export const PLATFORM_LABELS = "net/mpls/platform_labels";
/** Every daemon asks for the same size, so two that start at once cannot shrink the table under each other. */
export const TABLE_SIZE: number = Math.max(...Object.values(LABEL_RANGES).map(({ last }) => last)) + 1;

export const kernelHasMpls = (): boolean => readSysctl(PLATFORM_LABELS) !== undefined;

export function kernelPlane(log: Log): DataPlane {
  const size = readSysctl(PLATFORM_LABELS);
  if (size === undefined) {
    const cure = 'Run "modprobe -a mpls_router mpls_iptunnel", or set mpls.dataplane to software.';
    throw new Error(`This kernel has no MPLS routing. ${cure}`);
  }
  const problem = size < TABLE_SIZE && setSysctl(PLATFORM_LABELS, TABLE_SIZE);
  if (problem) throw new Error(problem);
  return {
    kind: "kernel",
    openLabelTable: (owner) => new KernelLabelTable(owner),
    openIngressTable: (owner) => new KernelRouteTable(owner),
    acceptLabelsOn({ name }): void {
      const refusal = setSysctl(`net/mpls/conf/${name}/input`, 1);
      if (refusal) log.warnSeldom(`mpls ${name}`, { interface: name }, `${name} drops labelled packets. ${refusal}`);
    },
  };
}
