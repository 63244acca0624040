import { accessSync, constants, writeFileSync } from "node:fs";
import { kernelHasMpls } from "../../lib/fib/kernel-plane.ts";
import type { LabRouter } from "../lab/lab.ts";

/** Why this machine cannot switch labels, and the cure. */
export function mplsObstacle(): string | undefined {
  try {
    if (!kernelHasMpls()) accessSync("/dev/net/tun", constants.R_OK | constants.W_OK);
    return undefined;
  } catch {
    return 'it needs MPLS in the kernel or /dev/net/tun. Run it as root, or run "sudo modprobe -a mpls_router mpls_iptunnel".';
  }
}

/** From now on the router forwards no IP, so a packet that gets through it was labelled. */
export function forwardOnlyLabels({ namespace }: LabRouter): void {
  namespace.enter(() => writeFileSync("/proc/sys/net/ipv4/ip_forward", "0"));
}
