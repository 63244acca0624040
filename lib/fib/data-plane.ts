import type { CommonSettings } from "../daemon/config/common.ts";
import type { Host } from "../daemon/host.ts";
import { kernelHasMpls, kernelPlane } from "./kernel-plane.ts";
import type { DataPlane } from "./mpls.ts";
import { softwarePlane, waitForSwitch } from "./switch/plane.ts";

export function chosenPlane({ dataplane }: CommonSettings["mpls"]): DataPlane["kind"] {
  if (dataplane !== "auto") return dataplane;
  return kernelHasMpls() ? "kernel" : "software";
}

/** The real data plane. It throws, with the cure, if there is none to be had. */
export async function openDataPlane(
  host: Pick<Host, "log">,
  { mpls, runDir }: Pick<CommonSettings, "mpls" | "runDir">,
): Promise<DataPlane> {
  if (chosenPlane(mpls) === "kernel") return kernelPlane(host.log);
  await waitForSwitch(runDir);
  return softwarePlane(runDir);
}
