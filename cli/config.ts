import { isisDaemon } from "../daemons/isis/config.ts";
import { ldpDaemon } from "../daemons/ldp/config.ts";
import { ospf3Daemon, ospfDaemon } from "../daemons/ospf/config.ts";
import { rsvpDaemon } from "../daemons/rsvp/config.ts";
import { type ConfigFile, fileSchema } from "../lib/daemon/config/common.ts";
import { parseYaml, readTextFile } from "../lib/daemon/config/document.ts";
import type { DaemonDefinition } from "../lib/daemon/protocol.ts";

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

export function loadConfig(path: string): LoadedConfig {
  const text = readTextFile(path);
  return { text, file: parseYaml(path, text, configSchema) };
}

export const daemonsIn = (file: ConfigFile): DaemonDefinition[] =>
  DAEMONS.filter(({ name }) => file[name] !== undefined);
