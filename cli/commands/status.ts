import { DAEMON_NAMES } from "../../lib/daemon/config/common.ts";
import { askIfRunning } from "../../lib/daemon/control/client.ts";
import type { DaemonStatus } from "../../lib/daemon/daemon.ts";
import { printable } from "../../lib/daemon/text.ts";
import { SWITCH } from "../../lib/fib/switch/messages.ts";
import { type OutputOptions, report, table } from "../output.ts";
import type { Router } from "../router.ts";
import type { SupervisorStatus } from "../supervisor/supervisor.ts";

const PATIENCE = 3000;

export type DaemonRow = Partial<Omit<DaemonStatus, "pid">> & {
  name: string;
  pid: number | null;
  state: string;
  restarts: number;
};

export interface Status {
  readonly supervisor: { readonly pid: number } | null;
  readonly daemons: readonly DaemonRow[];
  /** Absent where no daemon switches labels. `switchPid` is null while the software switch is away. */
  readonly mpls?: { readonly dataplane: "kernel" | "software"; readonly switchPid?: number | null };
}

async function mplsStatus(
  router: Router,
  supervisor: SupervisorStatus | undefined,
  daemons: readonly DaemonRow[],
): Promise<Status["mpls"]> {
  const request = { command: "status" };
  const found = await askIfRunning<{ pid: number }>(router.runDir, SWITCH, request, { patience: PATIENCE }).catch(
    () => undefined,
  );
  const dataplane =
    supervisor?.dataplane ?? daemons.find((daemon) => daemon.dataplane)?.dataplane ?? (found && "software");
  return dataplane === "software" ? { dataplane, switchPid: found?.pid ?? null } : dataplane && { dataplane };
}

export async function statusOf(router: Router): Promise<Status> {
  const supervisor = await router.askSupervisor<SupervisorStatus>({ command: "status" });
  const names = new Set([...(supervisor?.daemons.map(({ name }) => name) ?? []), ...DAEMON_NAMES]);
  const rows = [...names].map(async (name): Promise<DaemonRow[]> => {
    const child = supervisor?.daemons.find((daemon) => daemon.name === name);
    const row = { name, pid: child?.pid ?? null, state: child?.state ?? "stopped", restarts: child?.restarts ?? 0 };
    try {
      const own = await askIfRunning<DaemonStatus>(router.runDir, name, { command: "status" }, { patience: PATIENCE });
      if (own) return [{ ...row, ...own, state: "running" }];
    } catch (error) {
      if (!child) throw error;
      return [{ ...row, state: "unresponsive" }];
    }
    return child || (!supervisor && router.configured.some((configured) => configured === name)) ? [row] : [];
  });
  const daemons = (await Promise.all(rows)).flat();
  return {
    supervisor: supervisor ? { pid: supervisor.pid } : null,
    daemons,
    mpls: await mplsStatus(router, supervisor, daemons),
  };
}

function describeMpls({ dataplane, switchPid }: NonNullable<Status["mpls"]>): string {
  if (dataplane === "kernel") return "mpls: the kernel switches labels";
  return `mpls: the software switch ${switchPid ? `switches labels, as process ${switchPid}` : "does not answer"}`;
}

function describe({ daemons, mpls }: Status): string {
  const rows = daemons.map(({ name, pid, state, restarting, restarts, uptime, neighbors, routes }) => ({
    daemon: name,
    pid,
    state: restarting ? "running, in a graceful restart" : state,
    uptime: uptime === undefined ? undefined : `${uptime} s`,
    restarts,
    neighbors: neighbors && `${neighbors.up} of ${neighbors.total} up`,
    routes,
  }));
  return [
    table(rows),
    ...(mpls ? [describeMpls(mpls)] : []),
    ...daemons.flatMap(({ name, notes = [] }) => notes.map((note) => `${name}: ${printable(note)}`)),
  ].join("\n");
}

export async function status(router: Router, options: OutputOptions): Promise<void> {
  const found = await statusOf(router);
  report(options, found, () => describe(found));
  if (!found.supervisor && !found.daemons.some(({ state }) => state === "running")) {
    throw new Error(`hitless is not running on ${router.runDir}. Start it with "hitless run".`);
  }
}
