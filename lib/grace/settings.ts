import { flag } from "../daemon/config/values.ts";

/** The keys of `graceful-restart` that every protocol has. */
export const graceShape = {
  enabled: flag().default(true).describe("Whether this router restarts gracefully."),
  unplanned: flag().default(true).describe("Whether it does so after a crash too."),
  helper: flag().default(true).describe("Whether it helps its neighbors restart."),
};

/** For the link-state protocols. */
export const loopAvoidanceShape = {
  "loop-avoidance": flag()
    .default(true)
    .describe("Whether a restart may go on, with patches, when the topology changes."),
};

export interface GraceSettings {
  readonly enabled: boolean;
  readonly unplanned: boolean;
  /** In seconds. */
  readonly gracePeriod: number;
}

export type RestartKind = "planned" | "unplanned";

/** How long forwarding entries may outlive their daemon, in seconds. */
export const periodFor = (settings: GraceSettings, kind: RestartKind): number =>
  settings.enabled && (kind === "planned" || settings.unplanned) ? settings.gracePeriod : 0;
