/** What a supervisor and its daemons tell each other, over the channel that Node.js gives a child. */

export const SUPERVISION_VERSION = 1;

/** Holds `SUPERVISION_VERSION` in a supervised daemon's environment. */
export const SUPERVISED = "HITLESS_SUPERVISED";

export const supervisedEnvironment = (): NodeJS.ProcessEnv => ({
  // Otherwise glibc keeps, for each of V8's compiler threads, the most memory that it ever used.
  MALLOC_ARENA_MAX: "1",
  ...process.env,
  // No daemon speaks TLS, and with extra certificates Node.js 20 spends 90 ms of every restart on reading its own.
  NODE_EXTRA_CA_CERTS: undefined,
  [SUPERVISED]: String(SUPERVISION_VERSION),
});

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
