import { isisDaemon } from "../daemons/isis/config.ts";
import { ldpDaemon } from "../daemons/ldp/config.ts";
import { ospf3Daemon, ospfDaemon } from "../daemons/ospf/config.ts";
import { rsvpDaemon } from "../daemons/rsvp/config.ts";
import { type ConfigFile, fileSchema } from "../lib/daemon/config/common.ts";
import { readTextFile, readYaml } from "../lib/daemon/config/document.ts";
import type { DaemonDefinition } from "../lib/daemon/protocol.ts";
import { runToEnd, type Steps } from "../lib/time/job.ts";

/** Every daemon that this package has. */
export const DAEMONS: readonly DaemonDefinition[] = Object.values({
  ospfDaemon,
  ospf3Daemon,
  rsvpDaemon,
  ldpDaemon,
  isisDaemon,
});

export const configSchema = fileSchema(Object.fromEntries(DAEMONS.map(({ name, schema }) => [name, schema])), "refuse");

export interface LoadedConfig {
  readonly text: string;
  readonly file: ConfigFile;
}

export function* readConfig(path: string): Steps<LoadedConfig> {
  const text = readTextFile(path);
  return { text, file: yield* readYaml(path, text, configSchema) };
}

export const loadConfig = (path: string): LoadedConfig => runToEnd(readConfig(path));

export const daemonsIn = (file: ConfigFile): DaemonDefinition[] =>
  DAEMONS.filter(({ name }) => file[name] !== undefined);
