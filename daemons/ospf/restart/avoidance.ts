import type { Metric } from "../../../lib/daemon/metric.ts";
import type { NextHops } from "../../../lib/fib/next-hops.ts";
import { Account, type PatchRow } from "../../../lib/grace/avoidance/account.ts";
import type { Reason } from "../../../lib/grace/avoidance/messages.ts";
import { MOST_FROZEN_ROUTES, Participant } from "../../../lib/grace/avoidance/participant.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import type { Prefix } from "../../../lib/net/prefix.ts";
import { runToEnd } from "../../../lib/time/job.ts";
import type { Area } from "../area.ts";
import { RouterFlag } from "../constants.ts";
import type { Ospf } from "../instance.ts";
import { AreaCarrier } from "./carrier.ts";

/** Enhanced graceful restart, with a participant in each area. */
export class Avoidance {
  private readonly participants = new Map<Area, Participant>();
  private readonly account: Account;

  constructor(private readonly ospf: Ospf) {
    this.account = new Account(ospf.host.log);
  }

  in(area: Area | undefined): Participant | undefined {
    return area && this.participants.get(area);
  }

  configure(): void {
    const { areas, config, host } = this.ospf;
    const { loopAvoidance, helper, strictLsaChecking } = config.gracefulRestart;
    for (const [area, participant] of this.participants) {
      if (areas.get(area.id) === area) continue;
      this.participants.delete(area);
      participant.close();
    }
    for (const area of areas.values()) {
      const participant = this.in(area) ?? new Participant(host, new AreaCarrier(area), this.account);
      this.participants.set(area, participant);
      // Its safety rests on helpers that stop helping when they have to.
      participant.configure(loopAvoidance && helper && strictLsaChecking);
    }
  }

  routesChanged(): void {
    for (const participant of this.participants.values()) participant.routesChanged();
  }

  patchFor(prefix: Prefix): NextHops | undefined {
    for (const participant of this.participants.values()) {
      const hops = participant.patchFor(prefix);
      if (hops) return hops;
    }
    return undefined;
  }

  announce(period: number): void {
    const obstacle = this.obstacle();
    const table = obstacle ? new Map() : this.frozenTable();
    for (const participant of this.participants.values()) participant.announce(period, table, obstacle);
  }

  view(): object {
    return this.account.view(this.rows());
  }

  metrics(): Metric[] {
    return this.account.metrics(this.rows());
  }

  /** For `hitless plan`. */
  topologies(): object[] {
    return [...this.participants].map(([area, participant]) => {
      const borders = runToEnd(this.ospf.version.nodes(area)).filter(({ flags }) => flags & RouterFlag.border);
      return {
        area: area.name,
        borders: borders.map(({ routerId }) => formatAddress(routerId)),
        ...participant.topology(),
      };
    });
  }

  private rows(): PatchRow[] {
    return [...this.participants.values()].flatMap((participant) => participant.rows());
  }

  private obstacle(): Reason | undefined {
    const { areas, interfaces, fib } = this.ospf;
    if (areas.size > 1) return "several-areas";
    // Nobody would relay the LAN's flooding, or take a dead router out of its network-LSA.
    if (interfaces.some(({ state, neighbors }) => state === "dr" && neighbors.size > 1)) return "designated-router";
    return fib.entries.size > MOST_FROZEN_ROUTES ? "table-too-large" : undefined;
  }

  /** A gateway that is no neighbor is a forwarding address, where packets leave OSPF. */
  private frozenTable(): Map<Prefix, readonly string[]> {
    const neighbors = this.ospf.neighbors();
    const routersOf = (hops: NextHops): string[] =>
      neighbors
        .filter(({ iface, address }) =>
          hops.some((hop) => hop.gateway === address && hop.ifindex === iface.attachment?.link.index),
        )
        .map(({ name }) => name);
    const routers = new Map(
      [...new Set(this.ospf.fib.entries.values())].map((hops) => [hops, [...new Set(routersOf(hops))]]),
    );
    return new Map([...this.ospf.fib.entries].map(([prefix, hops]) => [prefix, routers.get(hops) ?? []]));
  }
}
