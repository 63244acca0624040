#!/usr/bin/env node
import { hostname } from "node:os";
import { runDaemon } from "../../lib/daemon/main.ts";
import { PacketLlcSocket } from "../../lib/io/llc-socket.ts";
import { isis } from "./protocol.ts";

void runDaemon({
  protocol: isis,
  summary: "The IS-IS daemon of hitless.",
  equip: ({ log }) => ({ hostname: hostname(), openLlcSocket: (options) => new PacketLlcSocket(options, log) }),
});
