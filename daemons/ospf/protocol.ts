import type { DaemonDefinition, Protocol } from "../../lib/daemon/protocol.ts";
import { type OspfConfig, ospf3Daemon, ospfDaemon } from "./config.ts";
import { Ospf } from "./instance.ts";
import { ospfV2 } from "./v2/version.ts";
import { ospfV3 } from "./v3/version.ts";
import type { Version } from "./version.ts";

const protocol = (daemon: DaemonDefinition<OspfConfig>, version: Version): Protocol<OspfConfig> => ({
  ...daemon,
  start: (host, settings) => new Ospf(host, version, daemon, settings),
});

export const ospf: Protocol<OspfConfig> = protocol(ospfDaemon, ospfV2);
export const ospf3: Protocol<OspfConfig> = protocol(ospf3Daemon, ospfV3);
