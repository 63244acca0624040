import type { Protocol } from "../../lib/daemon/protocol.ts";
import { type IsisConfig, isisDaemon } from "./config.ts";
import { Isis, type IsisExtras } from "./instance.ts";

export const isis: Protocol<IsisConfig, IsisExtras> = {
  ...isisDaemon,
  start: (host, settings) => new Isis(host, settings),
};
