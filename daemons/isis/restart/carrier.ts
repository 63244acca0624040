import type { Octets } from "../../../lib/codec/cursor.ts";
import { formatId, systemOf } from "../../../lib/codec/isis/ids.ts";
import { type NextHops, nextHops } from "../../../lib/fib/next-hops.ts";
import type { Model } from "../../../lib/grace/avoidance/analysis.ts";
import type { Network } from "../../../lib/grace/avoidance/network.ts";
import type { Carrier } from "../../../lib/grace/avoidance/participant.ts";
import type { Prefix } from "../../../lib/net/prefix.ts";
import type { Steps } from "../../../lib/time/job.ts";
import type { Adjacency } from "../adjacency.ts";
import type { Isis } from "../instance.ts";
import type { Level } from "../level.ts";
import { LARGEST_PIECE, piecesIn } from "../origination/bulletin.ts";
import { levelModel } from "./level-model.ts";

/** Carries loop avoidance at one level, a piece to a TLV. */
export class LevelCarrier implements Carrier {
  readonly largestPiece = LARGEST_PIECE;
  readonly self: string;
  private readonly isis: Isis;

  constructor(private readonly level: Level) {
    this.isis = level.isis;
    this.self = formatId(this.isis.systemId);
  }

  say(pieces: readonly Octets[]): void {
    this.level.originator.say(pieces);
  }

  *heard(): Iterable<{ router: string; piece: Octets }> {
    for (const { id, content, purged } of this.level.database.values()) {
      if (purged || this.isis.owns(id)) continue;
      for (const piece of piecesIn(content)) yield { router: formatId(systemOf(id)), piece };
    }
  }

  isSettled(): boolean {
    const { held, restart, routing, fib } = this.isis;
    return !held && !restart.restarting && !routing.busy && !this.level.originator.busy && fib.pendingCount === 0;
  }

  *network(): Steps<Network> {
    return (yield* this.model()).network;
  }

  model(): Steps<Model> {
    return levelModel(this.level);
  }

  helped(): string[] {
    return this.helpedAdjacencies().map(({ name }) => name);
  }

  giveUp(router: string): void {
    for (const adjacency of this.helpedAdjacencies().filter(({ name }) => name === router)) {
      this.isis.helper.giveUp(adjacency, "topology-changed", "loop avoidance has given up");
    }
  }

  /** Over the cheapest of our links to it, in both families. */
  hopsVia(router: string): NextHops | undefined {
    const adjacencies = this.isis
      .adjacencies()
      .filter((adjacency) => adjacency.name === router && adjacency.isUsableAt(this.level.number));
    const least = Math.min(...adjacencies.map(({ circuit }) => circuit.metric));
    const hops = adjacencies
      .filter(({ circuit }) => circuit.metric === least)
      .flatMap((adjacency) => [...adjacency.nextHops(4), ...adjacency.nextHops(6)]);
    return hops.length > 0 ? nextHops(hops) : undefined;
  }

  patchesChanged(prefixes: Iterable<Prefix>): void {
    if (!this.isis.held) for (const prefix of prefixes) this.isis.routing.install(prefix);
  }

  private helpedAdjacencies(): Adjacency[] {
    return this.isis.helper.manager.neighbors.filter(({ levels }) => levels.includes(this.level.number));
  }
}
