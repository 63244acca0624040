import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { Socket } from "node:net";
import { Counter, Gauge, Registry } from "prom-client";
import { parseListen } from "./config/values.ts";
import { limitConnections } from "./connection-limit.ts";
import type { Metric } from "./metric.ts";
import { messageOf } from "./text.ts";

const IDLE_LIMIT = 10_000;
/** Requests this close together share one reading, so that a flood of them never reaches the daemons. */
const FRESH_FOR = 200;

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

function shared<T>(read: () => Promise<T>): () => Promise<T> {
  let reading: Promise<T> | undefined;
  const forget = (): void => {
    reading = undefined;
  };
  return () => {
    reading ??= read().finally(() => setTimeout(forget, FRESH_FOR));
    return reading;
  };
}

type Reply = readonly [status: number, body: string, type?: string];

function pagesOf(source: MetricsSource): ReadonlyMap<string, () => Promise<Reply>> {
  return new Map([
    [
      "/metrics",
      shared<Reply>(async () => [200, await exposition(await source.collect()), Registry.PROMETHEUS_CONTENT_TYPE]),
    ],
    ["/healthz", async (): Promise<Reply> => [200, "ok\n"]],
    ["/readyz", shared<Reply>(async () => ((await source.ready()) ? [200, "ready\n"] : [503, "not ready\n"]))],
  ]);
}

export async function serveMetrics(listen: string, source: MetricsSource): Promise<Server> {
  const pages = pagesOf(source);
  const waiting = new WeakSet<Socket>();
  const server = createServer(async ({ url = "", socket }, response) => {
    const page = pages.get(url.replace(/\?.*/, ""));
    waiting.add(socket);
    const reply = await page?.().catch((error): Reply => [500, `${messageOf(error)}\n`]);
    const [status, body, type = "text/plain"] = reply ?? [404, "Try /metrics, /healthz or /readyz.\n"];
    waiting.delete(socket);
    response.writeHead(status, { "content-type": type }).end(body);
  });
  server.setTimeout(IDLE_LIMIT);
  await once(server.listen(parseListen(listen)), "listening");
  limitConnections(server, (socket) => waiting.has(socket));
  return server;
}
