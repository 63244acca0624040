import type { ConfigFile } from "../../lib/daemon/config/common.ts";
import type { DaemonDefinition } from "../../lib/daemon/protocol.ts";
import type { Links } from "../../lib/net/link.ts";

/** A problem keeps hitless from running or packets from crossing. A warning may be meant. The message has the cure. */
export interface Finding {
  readonly level: "problem" | "warning";
  readonly message: string;
}

export const problem = (message: string): Finding => ({ level: "problem", message });
export const warning = (message: string): Finding => ({ level: "warning", message });

/** What is being examined. */
export interface Patient {
  readonly configPath: string;
  readonly file: ConfigFile;
  readonly daemons: readonly DaemonDefinition[];
  readonly links: Links;
}

export type Check = (patient: Patient) => Iterable<Finding>;

/** Every object in a configuration, however deep. */
export function* objectsIn(value: unknown): Iterable<Record<string, unknown>> {
  if (typeof value !== "object" || value === null) return;
  yield value as Record<string, unknown>;
  for (const inner of Object.values(value)) yield* objectsIn(inner);
}
