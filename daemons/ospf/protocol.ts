import type { Protocol } from "../../lib/daemon/protocol.ts";
import { type OspfConfig, ospfDaemon } from "./config.ts";
import { Ospf } from "./instance.ts";
import { ospfV2 } from "./v2/version.ts";

export const ospf: Protocol<OspfConfig> = {
  ...ospfDaemon,
  start: (host, settings) => new Ospf(host, ospfV2, ospfDaemon, settings),
};
