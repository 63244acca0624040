#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";
import { runDaemon } from "../../lib/daemon/main.ts";
import { openDataPlane } from "../../lib/fib/data-plane.ts";
import { LinuxAlertSocket } from "../../lib/io/alert-socket.ts";
import { NO_DATA_PLANE } from "./forwarding.ts";
import type { RsvpExtras } from "./instance.ts";
import { rsvp } from "./protocol.ts";

void runDaemon({
  protocol: rsvp,
  summary: "The RSVP and RSVP-TE daemon of hitless.",
  equip: async (host, settings): Promise<RsvpExtras> => {
    // Unlike a route, a message is mostly garbage. With the smallest nursery, recovering LSPs takes half as long again.
    setFlagsFromString("--semi-space-growth-factor=2");
    return {
      mpls: settings.section.mpls ? await openDataPlane(host, settings) : NO_DATA_PLANE,
      openAlertSocket: (options) => new LinuxAlertSocket(options, host.log),
    };
  },
});
