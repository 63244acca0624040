import type { LsaKey } from "../../../lib/codec/ospf/lsa.ts";
import type { Packet } from "../../../lib/codec/ospf/packet.ts";
import type { Exchange } from "../exchange.ts";
import type { Neighbor } from "../neighbor.ts";

const ASK_AGAIN = 200;

interface Probe {
  readonly key: LsaKey;
  askedAt: number;
  answered: boolean;
}

/**
 * We can be Full a moment before our helper is, and a helper that sees the grace-LSA flushed in that moment takes the
 * link out of its LSA. So we first ask each for an LSA: its answer shows that it has worked through all that we sent.
 */
export class Confirmations {
  private readonly probes = new WeakMap<Exchange, Probe>();

  /** Whether the neighbor has answered since it became Full. If not, asks. */
  confirmed(neighbor: Neighbor): boolean {
    const { exchange, iface } = neighbor;
    if (neighbor.state !== "full" || !exchange) return false;
    const { host } = iface.ospf;
    let probe = this.probes.get(exchange);
    if (!probe) {
      const key = neighbor.routerLsa;
      if (!key || key.flushed) return true;
      probe = { key, askedAt: Number.NEGATIVE_INFINITY, answered: false };
      this.probes.set(exchange, probe);
    }
    if (!probe.answered && host.clock.now() - probe.askedAt >= ASK_AGAIN) {
      probe.askedAt = host.clock.now();
      neighbor.send({ type: "request", body: [probe.key] });
    }
    return probe.answered;
  }

  /** Gives whether the packet is an answer. */
  observe(neighbor: Neighbor, packet: Packet): boolean {
    const probe = neighbor.exchange && this.probes.get(neighbor.exchange);
    if (!probe || probe.answered || packet.type !== "update") return false;
    probe.answered = packet.body.some(
      ({ header }) => header.type === probe.key.type && header.router === probe.key.router,
    );
    return probe.answered;
  }
}
