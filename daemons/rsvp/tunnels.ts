import { Allowance } from "../../lib/time/allowance.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import { Job, type Steps } from "../../lib/time/job.ts";
import type { TunnelConfig } from "./config.ts";
import type { Rsvp } from "./instance.ts";
import { Tunnel } from "./tunnel.ts";

const RETRIES_PER_SECOND = 300;

/** FNV-1a, folded to 16 bits. */
function hashOf(name: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < name.length; index++) hash = Math.imul(hash ^ name.charCodeAt(index), 0x01000193);
  return (hash ^ (hash >>> 16)) & 0xffff;
}

/** The tunnels that begin here. */
export class Tunnels {
  readonly byName = new Map<string, Tunnel>();
  readonly up = new Set<Tunnel>();
  /** Those that are up, and have no route to show for it. */
  readonly bare = new Set<Tunnel>();
  /** When thousands fail at once, their second and later tries must not crowd out the news of the others. */
  readonly retries: Allowance;
  private readonly byId = new Map<number, Tunnel>();
  private readonly due = new Set<Tunnel>();
  private readonly job: Job;
  private readonly reoptimizeTimer: Timer;

  constructor(private readonly rsvp: Rsvp) {
    this.retries = new Allowance(rsvp.host.clock, RETRIES_PER_SECOND, RETRIES_PER_SECOND);
    this.job = new Job(rsvp.host.clock, () => this.reviewDue());
    this.reoptimizeTimer = new Timer(rsvp.host.clock, () => {
      this.reviewWhere(({ active }) => active !== undefined);
      this.scheduleReoptimization();
    });
  }

  configure(configs: readonly TunnelConfig[]): void {
    const wanted = new Map(configs.map((config) => [config.name, config]));
    for (const tunnel of this.byName.values()) {
      if (wanted.get(tunnel.name)?.to === tunnel.config.to) continue;
      tunnel.close(this.rsvp.stopping ? 0 : undefined);
      this.byName.delete(tunnel.name);
      this.due.delete(tunnel);
      if (tunnel.id !== undefined) this.byId.delete(tunnel.id);
    }
    for (const config of configs) {
      const known = this.byName.get(config.name);
      if (known && JSON.stringify(known.config) === JSON.stringify(config)) continue;
      const tunnel = known ?? new Tunnel(this.rsvp, config);
      known?.reconfigure(config);
      this.byName.set(config.name, tunnel);
      this.review(tunnel);
    }
    this.scheduleReoptimization();
  }

  /** It follows from the name where it can, so that a router that has lost all memory arrives at the same one. */
  freeId(tunnel: Tunnel): number {
    let id = hashOf(tunnel.name);
    while (id === 0 || !this.claimId(tunnel, id)) id = (id + 1) & 0xffff;
    return id;
  }

  claimId(tunnel: Tunnel, id: number): boolean {
    if ((this.byId.get(id) ?? tunnel) !== tunnel) return false;
    if (tunnel.id !== undefined) this.byId.delete(tunnel.id);
    this.byId.set(id, tunnel);
    tunnel.id = id;
    return true;
  }

  review(tunnel: Tunnel): void {
    this.due.add(tunnel);
    this.job.request();
  }

  /** Something has changed that may give them a way. */
  retryPathless(): void {
    this.reviewWhere(({ pathless, problem }) => pathless && problem !== undefined);
  }

  routesChanged(): void {
    this.reviewWhere(({ active, pathless }) => pathless || active?.downstream?.routed === true);
  }

  /** Those that are being recovered still carry their traffic. */
  get downCount(): number {
    return Math.max(0, this.byName.size - this.up.size - this.rsvp.restart.heldTunnels);
  }

  /** Its LSP or its prefixes have changed. */
  changed(tunnel: Tunnel): void {
    if (tunnel.active) this.up.add(tunnel);
    else this.up.delete(tunnel);
    if (tunnel.active && tunnel.prefixes.length === 0) this.bare.add(tunnel);
    else this.bare.delete(tunnel);
    this.rsvp.restart.noteTunnel(tunnel.name);
    this.rsvp.stateChanged();
  }

  report(tunnel: Tunnel, news: string): void {
    const fields = { event: "tunnel", name: tunnel.name, state: tunnel.active ? "up" : "down" };
    this.rsvp.report(fields, `Tunnel ${tunnel.name} ${news}.`);
  }

  private reviewWhere(wanted: (tunnel: Tunnel) => boolean): void {
    for (const tunnel of this.byName.values()) if (wanted(tunnel)) this.review(tunnel);
  }

  private scheduleReoptimization(): void {
    const interval = seconds(this.rsvp.config.reoptimizeInterval);
    if (interval > 0) this.reoptimizeTimer.within(interval);
    else this.reoptimizeTimer.stop();
  }

  private *reviewDue(): Steps {
    for (const tunnel of this.due) {
      this.due.delete(tunnel);
      if (!this.rsvp.restart.holds(tunnel)) tunnel.review();
      yield;
    }
  }
}
