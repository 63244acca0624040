import { outcomeOf } from "../commands/restart.ts";
import { statusOf } from "../commands/status.ts";
import type { Lab } from "../lab/lab.ts";

export interface Case {
  readonly title: string;
  /** A graceful case that loses a packet fails the demo. */
  readonly graceful: boolean;
  /** Ends once the daemon is back. It may give a line about what else it saw. */
  readonly act: (lab: Lab) => Promise<unknown>;
}

/** A lab, traffic between two of its routers, and things to do to it. */
export interface Scene {
  readonly name: string;
  readonly story: string;
  /** As in a topology file. */
  readonly topology: string;
  readonly traffic: readonly [from: string, to: string];
  /** Why this machine cannot play it, and the cure. */
  readonly obstacle?: () => string | undefined;
  /** Runs once the routers are up, and ends when they are ready for the first case. */
  readonly prepare?: (lab: Lab) => Promise<void>;
  readonly cases: readonly Case[];
}

export async function restartDaemon(lab: Lab, router: string, daemon: string, downFor: number): Promise<void> {
  const { control } = lab.router(router);
  await control.askSupervisor({ command: "restart", daemon, downFor }, { patience: 0 });
  await outcomeOf(control, daemon);
}

export async function killDaemon(lab: Lab, router: string, daemon: string): Promise<void> {
  const { control } = lab.router(router);
  const pidNow = async (): Promise<number | undefined> =>
    (await statusOf(control)).daemons.find(({ name, state }) => name === daemon && state === "running")?.pid ??
    undefined;
  const victim = await pidNow();
  if (!victim) throw new Error(`${daemon} is not running on ${router}.`);
  process.kill(victim, "SIGKILL");
  await lab.until(`${daemon} to start again`, async () => ((await pidNow()) ?? victim) !== victim);
  await outcomeOf(control, daemon);
}

/** Reloads a router, with these keys added to the lab's sections. */
export async function reconfigure(lab: Lab, router: string, additions: Record<string, object>): Promise<void> {
  lab.router(router).configure(additions);
  await lab.router(router).control.askSupervisor({ command: "reload", dryRun: false });
}

/** The three cases that every protocol shows, on the router named X. */
export const restartCases = (daemon: string, keys: object = {}): Case[] => [
  { title: "planned restart, down for 5 s", graceful: true, act: (lab) => restartDaemon(lab, "X", daemon, 5) },
  { title: "kill -9", graceful: true, act: (lab) => killDaemon(lab, "X", daemon) },
  {
    title: "kill -9, graceful restart off",
    graceful: false,
    async act(lab: Lab): Promise<void> {
      await reconfigure(lab, "X", { [daemon]: { ...keys, "graceful-restart": { enabled: false } } });
      await killDaemon(lab, "X", daemon);
    },
  },
];
