#!/usr/bin/env node
import { parseArgs } from "node:util";
import { defaultConfigPath } from "../../lib/daemon/config/common.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import { runSwitch } from "./run.ts";

async function main(): Promise<void> {
  const { config } = parseArgs({ options: { config: { type: "string", short: "c" } } }).values;
  await runSwitch(config ?? defaultConfigPath());
}

main().catch((error: unknown) => {
  console.error(messageOf(error));
  process.exit(1);
});
