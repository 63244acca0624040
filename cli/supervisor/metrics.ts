import { ask } from "../../lib/daemon/control/client.ts";
import type { DaemonStatus } from "../../lib/daemon/daemon.ts";
import { counter, gauge, type Metric } from "../../lib/daemon/metric.ts";
import type { MetricsSource } from "../../lib/daemon/metrics-server.ts";
import { watchProcess } from "../../lib/daemon/process-metrics.ts";
import { SUPERVISOR } from "../../lib/daemon/supervision.ts";

const PATIENCE = 2000;

/** The supervised processes, by their names in the run directory. */
type Processes = () => Iterable<readonly [string, { readonly restarts: number }]>;

/** All of a router's metrics. A process that is away costs only its own. */
export function routerMetrics(runDir: string, processes: Processes, own: () => Metric[]): MetricsSource {
  const processMetrics = watchProcess();
  const askEach = <Answer>(command: string): Promise<{ name: string; restarts: number; answer?: Answer }[]> =>
    Promise.all(
      [...processes()].map(async ([name, { restarts }]) => ({
        name,
        restarts,
        answer: await ask<Answer>(runDir, name, { command }, { patience: PATIENCE }).catch(() => undefined),
      })),
    );
  return {
    async collect(): Promise<Record<string, Metric[]>> {
      const entries = (await askEach<Metric[]>("metrics")).map(({ name, restarts, answer }) => [
        name,
        [
          gauge("daemon_up", "Whether the daemon answers.", Number(answer !== undefined)),
          counter("daemon_restarts_total", "Times that the daemon was started again.", restarts),
          ...(answer ?? []),
        ],
      ]);
      return { ...Object.fromEntries(entries), [SUPERVISOR]: [...processMetrics(), ...own()] };
    },
    ready: async () => (await askEach<DaemonStatus>("status")).every(({ answer }) => answer && !answer.restarting),
  };
}
