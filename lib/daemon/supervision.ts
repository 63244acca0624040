/** What a supervisor and its daemons tell each other, over the channel that Node.js gives a child. */

export const SUPERVISION_VERSION = 1;

/** Holds `SUPERVISION_VERSION` in a supervised daemon's environment. */
export const SUPERVISED = "HITLESS_SUPERVISED";

/** The supervisor's copy of the last file it accepted, so that a half-edited file cannot keep a crashed daemon down. */
export const RUNNING_CONFIG = "running.yaml";

export type DaemonNews =
  /** It has adopted its routes and answers on its control socket. */
  | { readonly type: "started" }
  /** It is not restarting, so none of its routes is stale. */
  | { readonly type: "settled" };

export const isSupervised = (): boolean => process.env[SUPERVISED] !== undefined && process.send !== undefined;

export function tellSupervisor(news: DaemonNews): void {
  if (isSupervised() && process.connected) process.send?.({ version: SUPERVISION_VERSION, ...news }, () => {});
}

/** The supervisor's name in the run directory. */
export const SUPERVISOR = "supervisor";
