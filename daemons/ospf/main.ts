#!/usr/bin/env node
import { runDaemon } from "../../lib/daemon/main.ts";
import { ospf, ospf3 } from "./protocol.ts";

void runDaemon({
  protocol: ospf,
  summary: "The OSPF daemon of hitless.",
  equip: () => ({}),
  variants: { v3: { protocol: ospf3, summary: "run OSPFv3, from the ospf3 section" } },
});
