#!/usr/bin/env node
import { runDaemon } from "../../lib/daemon/main.ts";
import { openDataPlane } from "../../lib/fib/data-plane.ts";
import { openAlertSocket } from "../../lib/io/alert-socket.ts";
import type { RsvpExtras } from "./instance.ts";
import { rsvp } from "./protocol.ts";

await runDaemon({
  protocol: rsvp,
  summary: "The RSVP-TE daemon of hitless.",
  equip: async (host, settings): Promise<RsvpExtras> => ({
    mpls: await openDataPlane(host, settings),
    openAlertSocket: (options) => openAlertSocket(options, host.log),
  }),
});
