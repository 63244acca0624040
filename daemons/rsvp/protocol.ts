import type { Protocol } from "../../lib/daemon/protocol.ts";
import { type RsvpConfig, rsvpDaemon } from "./config.ts";
import { Rsvp, type RsvpExtras } from "./instance.ts";

export const rsvp: Protocol<RsvpConfig, RsvpExtras> = {
  ...rsvpDaemon,
  start: (host, settings) => new Rsvp(host, settings),
};
