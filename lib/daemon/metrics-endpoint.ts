import type { Server } from "node:http";
import type { Log } from "./log.ts";
import type { MetricsSource } from "./metrics-server.ts";
import { messageOf } from "./text.ts";

const RETRY = 2000;

/** Keeps the metrics port equal to the configuration. HTTP and prom-client load only if a port is wanted. */
export class MetricsEndpoint {
  private listen: string | undefined;
  private server: Promise<Server | undefined> = Promise.resolve(undefined);

  constructor(
    private readonly log: Log,
    private readonly source: MetricsSource,
  ) {}

  configure(listen: string | undefined): void {
    if (listen === this.listen) return;
    this.listen = listen;
    this.reopen();
  }

  private reopen(): void {
    this.server = this.server.then(async (old) => {
      old?.close().closeAllConnections();
      const { listen } = this;
      if (listen === undefined) return undefined;
      try {
        return await (await import("./metrics-server.ts")).serveMetrics(listen, this.source);
      } catch (error) {
        const cure = "Free the port or change metrics.listen. Routing goes on.";
        this.log.warnSeldom("metrics", { listen }, `Cannot serve metrics: ${messageOf(error)}. ${cure}`);
        setTimeout(() => listen === this.listen && this.reopen(), RETRY).unref();
        return undefined;
      }
    });
  }
}
