import type { Feed } from "../../lib/daemon/feed.ts";
import type { LabelRoutesMessage } from "../../lib/fib/label-routes.ts";
import { periodFor } from "../../lib/grace/settings.ts";
import { graceSettings } from "./config.ts";
import type { Fec } from "./fec.ts";
import type { Ldp } from "./instance.ts";

/** Tells the IGPs which of their next hops our entries have followed, going by what the data plane holds. */
export class LabelRouteFeed {
  private readonly subscribers = new Set<(message: LabelRoutesMessage) => void>();
  /** What was last said of each FEC that has entries. */
  private readonly reported = new Map<Fec, string>();
  private isComplete = true;
  private isStopping = false;

  constructor(private readonly ldp: Ldp) {}

  readonly feed: Feed = (send) => {
    this.subscribers.add(send);
    for (const fec of this.reported.keys()) this.reported.set(fec, "again");
    this.isComplete = false;
    this.ldp.bindings.touchAll();
    return () => this.subscribers.delete(send);
  };

  report(fecs: readonly Fec[]): void {
    if (this.subscribers.size === 0) {
      this.reported.clear();
      return;
    }
    const routes: number[][] = [];
    for (const fec of fecs) {
      const gateways = this.gatewaysOf(fec);
      const text = gateways.join();
      if (text === (this.reported.get(fec) ?? "")) continue;
      if (text) this.reported.set(fec, text);
      else this.reported.delete(fec);
      routes.push([fec.prefix as number, ...gateways]);
    }
    if (routes.length > 0) this.send(routes);
  }

  /** Every FEC has been reported. */
  settle(): void {
    if (this.isComplete) return;
    this.isComplete = true;
    this.send([]);
  }

  /** Our entries are going with us. */
  stop(): void {
    this.isStopping = true;
    this.send([]);
  }

  private gatewaysOf({ prefix, lsps, route }: Fec): number[] {
    const { ingress, labels } = this.ldp;
    const gateways: number[] = [];
    const entries = route
      ? [ingress.entries.get(prefix), ...lsps.map(({ label = -1 }) => labels.entries.get(label))]
      : [];
    for (const entry of entries) {
      for (const { gateway } of entry ?? [])
        if (typeof gateway === "number" && !gateways.includes(gateway)) gateways.push(gateway);
    }
    return gateways;
  }

  private send(routes: number[][]): void {
    const goodFor = this.isStopping ? 0 : periodFor(graceSettings(this.ldp.config), "planned");
    for (const send of this.subscribers) send({ version: 1, routes, complete: this.isComplete, goodFor });
  }
}
