import { formatId, systemOf } from "../../../lib/codec/isis/ids.ts";
import type { Hello } from "../../../lib/codec/isis/pdu.ts";
import { RestartFlag } from "../../../lib/codec/isis/tlvs.ts";
import { Helper } from "../../../lib/grace/helper.ts";
import { seconds } from "../../../lib/time/clock.ts";
import type { Adjacency } from "../adjacency.ts";
import type { Isis } from "../instance.ts";
import { Lan } from "../lan.ts";
import type { Level } from "../level.ts";
import type { Lsp } from "../lsp.ts";
import { avoidsLoops } from "./avoidance.ts";

/** A LAN's routers answer at random within this time, so as not to all speak at once. */
const LAN_SPREAD = 20;

/** The neighbor of a starting or restarting router (RFC 8706 §3.2). */
export class Helping {
  readonly manager: Helper<Adjacency>;

  constructor(private readonly isis: Isis) {
    this.manager = new Helper(isis.host, {
      name: ({ name, circuit }) => ({ id: name, interface: circuit.name }),
      ended: (adjacency, outcome) => this.ended(adjacency, outcome),
    });
  }

  get enabled(): boolean {
    return this.isis.config.gracefulRestart.helper;
  }

  /** Acts on a Hello's Restart TLV, which decides too whether the Hello renews the holding time. */
  heard(adjacency: Adjacency, { restart, holdingTime }: Hello, wasUp: boolean): void {
    const { rr, ra, sa, pr, pa } = RestartFlag;
    const flags = this.enabled ? (restart?.flags ?? 0) : 0;
    // An acknowledgment may carry no other flag, so it says nothing of its sender's own restart.
    const isAcknowledgment = flags === ra || flags === pa;
    if (!isAcknowledgment) adjacency.suppressed = (flags & sa) !== 0; // §3.2.2
    if (flags & rr && wasUp) {
      this.enter(adjacency, "restart", holdingTime); // §3.2.1 a
    } else if (flags === pr && wasUp && adjacency.isUp) {
      this.enter(adjacency, "planned", restart?.remaining ?? holdingTime); // §3.2.3 a
      this.acknowledge(adjacency, pa);
    } else if (!isAcknowledgment || adjacency.mode === "running") {
      adjacency.mode = "running";
      adjacency.holdTimer.start(seconds(holdingTime));
      this.manager.end(adjacency, "completed");
    }
    if (flags & rr) this.acknowledge(adjacency, ra);
  }

  /**
   * The topology has changed, and loop avoidance says whether the help goes on. Without it, only a designated router
   * that is away must go, since a LAN floods reliably only while that one sends CSNPs (§3.2.3).
   */
  lspChanged({ number, participant }: Level, { id }: Lsp): void {
    for (const adjacency of this.manager.neighbors) {
      const { channel, system, mode, levels, name } = adjacency;
      if (!levels.includes(number) || systemOf(id) === system) continue;
      const isAbsentDis = mode === "planned" && channel instanceof Lan && channel.lanId?.startsWith(system);
      if (avoidsLoops(this.isis) ? !participant.tolerates(name) : isAbsentDis)
        this.giveUp(adjacency, "topology-changed", `LSP ${formatId(id)} has changed`);
    }
  }

  reconfigured(): void {
    if (!this.enabled)
      for (const adjacency of this.manager.neighbors)
        this.giveUp(adjacency, "disabled", "helping has been switched off");
  }

  /** Stops helping, and routes around the neighbor. */
  giveUp(adjacency: Adjacency, outcome: string, detail: string): void {
    this.manager.end(adjacency, outcome, detail);
    adjacency.channel.remove(adjacency, detail);
  }

  /** Only the first such Hello renews the holding time, so that no run of restarts keeps an adjacency for ever. */
  private enter(adjacency: Adjacency, mode: Adjacency["mode"], period: number): void {
    if (adjacency.mode === mode) return;
    adjacency.mode = mode;
    adjacency.holdTimer.start(seconds(period));
    if (adjacency.suppressed) return; // it is starting, and has no forwarding to be kept
    this.manager.help(adjacency, seconds(period));
    for (const level of adjacency.levels) this.isis.levels.get(level)?.participant.wake();
  }

  private ended({ name, levels }: Adjacency, outcome: string): void {
    if (this.manager.neighbors.some((other) => other.name === name)) return;
    for (const level of levels) this.isis.levels.get(level)?.participant.helpEnded(name, outcome === "completed");
  }

  /** §3.2.1 b and c, and §3.2.3 b. */
  private acknowledge(adjacency: Adjacency, flags: number): void {
    const { channel, system, holdTimer } = adjacency;
    const { host, restart } = this.isis;
    const answer = (): void => {
      if (adjacency.state === "down") return;
      channel.sendHello({ flags, remaining: Math.round(holdTimer.remaining / 1000), neighbor: system });
      // Others may take that Hello for the end of our own start or announcement.
      if (restart.signalOn(channel)?.flags === RestartFlag.sa || (restart.announcement && flags === RestartFlag.ra))
        channel.sendHello();
      if (flags !== RestartFlag.ra || !adjacency.isUp || !this.isToDescribe(adjacency)) return;
      for (const level of adjacency.levels) {
        channel.flooders.get(level)?.sendCsnps();
        channel.flooders.get(level)?.sendAll();
      }
    };
    if (channel instanceof Lan) host.clock.after(LAN_SPREAD * host.random(), answer);
    else answer();
  }

  private isToDescribe({ channel }: Adjacency): boolean {
    if (!(channel instanceof Lan)) return true;
    return !channel.strongestOf(
      channel.upAt(channel.level).filter(({ traits, mode }) => traits.signalsRestart && mode === "running"),
    );
  }
}
