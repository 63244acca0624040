import type { Protocol } from "../../lib/daemon/protocol.ts";
import { type LdpConfig, ldpDaemon } from "./config.ts";
import { Ldp, type LdpExtras } from "./instance.ts";

export const ldp: Protocol<LdpConfig, LdpExtras> = {
  ...ldpDaemon,
  start: (host, settings) => new Ldp(host, settings),
};
