#!/usr/bin/env node
import { runDaemon } from "../../lib/daemon/main.ts";
import { ospf } from "./protocol.ts";

await runDaemon({ protocol: ospf, summary: "The OSPF daemon of hitless.", equip: () => ({}) });
