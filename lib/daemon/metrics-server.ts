import { once } from "node:events";
import { createServer, type Server, type ServerResponse } from "node:http";
import { Counter, Gauge, Registry } from "prom-client";
import { parseListen } from "./config/values.ts";
import type { Metric } from "./metric.ts";
import { messageOf } from "./text.ts";

const MOST_CONNECTIONS = 64;
const IDLE_LIMIT = 10_000;

export interface MetricsSource {
  /** Each daemon's metrics, by its name. */
  collect(): Promise<Record<string, readonly Metric[]>>;
  /** Whether every daemon answers and none is restarting. */
  ready(): Promise<boolean>;
}

export function exposition(byDaemon: Record<string, readonly Metric[]>): Promise<string> {
  const registry = new Registry();
  const all = Object.entries(byDaemon).flatMap(([daemon, metrics]) => metrics.map((metric) => ({ daemon, ...metric })));
  for (const { daemon, name, help, type, samples } of all) {
    const fullName = `hitless_${name}`;
    let series = registry.getSingleMetric(fullName) as Counter | Gauge | undefined;
    if (!series) {
      const labels = all
        .filter((other) => other.name === name)
        .flatMap((other) => other.samples.flatMap(([set]) => Object.keys(set)));
      const options = { name: fullName, help, labelNames: [...new Set(["daemon", ...labels])], registers: [registry] };
      series = type === "counter" ? new Counter(options) : new Gauge(options);
    }
    for (const [labels, value] of samples) series.inc({ daemon, ...labels }, value);
  }
  return registry.metrics();
}

async function answer(path: string, source: MetricsSource, response: ServerResponse): Promise<void> {
  const reply = (status: number, body: string, type = "text/plain"): void => {
    response.writeHead(status, { "content-type": type }).end(body);
  };
  try {
    if (path === "/metrics") reply(200, await exposition(await source.collect()), Registry.PROMETHEUS_CONTENT_TYPE);
    else if (path === "/healthz") reply(200, "ok\n");
    else if (path !== "/readyz") reply(404, "Try /metrics, /healthz or /readyz.\n");
    else if (await source.ready()) reply(200, "ready\n");
    else reply(503, "not ready\n");
  } catch (error) {
    reply(500, `${messageOf(error)}\n`);
  }
}

export async function serveMetrics(listen: string, source: MetricsSource): Promise<Server> {
  const server = createServer((request, response) => answer(request.url?.split("?")[0] ?? "", source, response));
  server.maxConnections = MOST_CONNECTIONS;
  server.setTimeout(IDLE_LIMIT);
  await once(server.listen(parseListen(listen)), "listening");
  return server;
}
