#!/usr/bin/env node
import { runDaemon } from "../../lib/daemon/main.ts";
import { openDataPlane } from "../../lib/fib/data-plane.ts";
import { filesIn } from "../../lib/io/files.ts";
import { openCustody } from "../../lib/io/nonstop/custody.ts";
import { connect, listen } from "../../lib/io/tcp.ts";
import { openUdp } from "../../lib/io/udp.ts";
import { ldp } from "./protocol.ts";

void runDaemon({
  protocol: ldp,
  summary: "The LDP daemon of hitless.",
  equip: async (host, settings) => ({
    mpls: await openDataPlane(host, settings),
    transport: { openUdp, listen, connect },
    files: filesIn(settings.stateDir),
    custody: openCustody(host, settings.runDir, ldp.name),
  }),
});
