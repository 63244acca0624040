import {
  FIRST_LSP_ID,
  formatId,
  LAST_LSP_ID,
  type LspId,
  lspIdAfter,
  lspIdOf,
  type NodeId,
  nodeIdOf,
  nodeOf,
} from "../../../lib/codec/isis/ids.ts";
import type { LspEntry } from "../../../lib/codec/isis/tlvs.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import type { Adjacency } from "../adjacency.ts";
import type { Channel } from "../channel.ts";
import type { Level } from "../level.ts";

/** Where no CSNP says what to expect, this much silence shows that a neighbor has sent all that it has. */
const QUIET_TIME = 100;
/** After this long without news, an LSP that is linked to, but that no neighbor's CSNPs list, does not exist. */
const SEARCH_TIME = seconds(5);

/** Timer T2 of one level, and what its database still lacks (RFC 8706 §3.4). */
export class Synchronization {
  /** What the first CSNPs listed, and when each would expire. */
  private readonly awaited = new Map<LspId, number>();
  /** Where each neighbor's next CSNP must begin for its set to have no gap. */
  private readonly covered = new WeakMap<Adjacency, LspId>();
  private readonly describedChannels = new WeakSet<Channel>();
  private lastNewsAt: number;
  private readonly t2: Timer;
  private readonly askTimer: Timer;

  /** `recalledFragments` are the later fragments that the database held before a restart. */
  constructor(
    private readonly level: Level,
    private readonly recalledFragments: readonly LspId[],
    expired: () => void,
  ) {
    const { host, config } = level.isis;
    this.lastNewsAt = this.now;
    this.t2 = new Timer(host.clock, expired);
    this.t2.start(seconds(config.gracefulRestart.t2));
    this.askTimer = new Timer(host.clock, () => this.ask());
    this.askTimer.start(0);
  }

  arrived(id: LspId, isNews: boolean): void {
    this.awaited.delete(id);
    if (isNews) this.lastNewsAt = this.now;
  }

  described(from: Adjacency, [first, last]: readonly [LspId, LspId], entries: readonly LspEntry[]): void {
    const { database, isis, number } = this.level;
    const { channel } = from;
    const isRestarting = from.mode === "restart" && !from.suppressed;
    if (this.describedChannels.has(channel) || (isRestarting && channel.circuit.isBroadcast)) return;
    for (const { id, lifetime } of entries) {
      if (lifetime > 0 && !database.get(id) && this.awaited.size < isis.config.maxLsps)
        this.awaited.set(id, this.now + seconds(lifetime));
    }
    if (first > (this.covered.get(from) ?? FIRST_LSP_ID)) return;
    if (last === LAST_LSP_ID) {
      this.describedChannels.add(channel);
      channel.acquisition?.describedAt(number);
    } else {
      this.covered.set(from, lspIdAfter(last));
    }
  }

  /** What the level still waits for, if anything. */
  obstacle(): string | undefined {
    const { level, now } = this;
    const { restart } = level.isis;
    const channels = level.channels();
    const unanswered = channels.find((channel) => restart.awaitsNeighborsOn(channel));
    if (unanswered) return `the neighbors on ${unanswered.circuit.name}`;
    for (const [id, expiresAt] of this.awaited) {
      if (expiresAt > now && !level.database.get(id)) return `LSP ${formatId(id)}`;
      this.awaited.delete(id);
    }
    if (restart.isStarting) return level.isis.adjacencies().some(({ isUp }) => isUp) ? undefined : "a first adjacency";
    // CSNPs are no proof: some neighbors send none, and one that restarts too may list only half of the network.
    const allDescribed = level.flooders().every(({ channel }) => this.describedChannels.has(channel));
    if (allDescribed && now >= this.lastNewsAt + SEARCH_TIME) return undefined;
    const missing = this.firstMissing();
    if (missing) return `LSP ${formatId(missing)}`;
    return allDescribed || now >= this.lastNewsAt + QUIET_TIME ? undefined : "the end of the flooding";
  }

  stop(): void {
    this.t2.stop();
    this.askTimer.stop();
    this.level.synchronization = undefined;
  }

  private get now(): number {
    return this.level.isis.host.clock.now();
  }

  /** An LSP that SPF would reach, and that we lack. Our own from before the restart count too. */
  private firstMissing(): LspId | undefined {
    const { database, number } = this.level;
    const neighbors = this.level.channels().flatMap((channel) => channel.upAt(number));
    const reached = new Set<NodeId>(neighbors.map(({ system }) => nodeIdOf(system)));
    for (const node of reached) {
      if (!database.get(lspIdOf(node, 0))) return lspIdOf(node, 0);
      for (const { content } of database.fragmentsOf(node))
        for (const link of content.neighbors) reached.add(link.node);
    }
    return this.recalledFragments.find((id) => reached.has(nodeOf(id)) && !database.get(id));
  }

  /** Any router answers our CSNPs with the LSPs that they lack. Where T1 runs, a helper has been asked already. */
  private ask(): void {
    const { restart, config } = this.level.isis;
    if (restart.isStarting) return;
    for (const flooder of this.level.flooders()) if (!flooder.channel.acquisition?.running) flooder.sendCsnps();
    this.askTimer.start(seconds(config.gracefulRestart.t1));
  }
}
