import type { Octets } from "../../../lib/codec/cursor.ts";
import { hopVia, type NextHops, nextHops } from "../../../lib/fib/next-hops.ts";
import type { Model } from "../../../lib/grace/avoidance/analysis.ts";
import { readPiece } from "../../../lib/grace/avoidance/messages.ts";
import type { Network } from "../../../lib/grace/avoidance/network.ts";
import type { Carrier } from "../../../lib/grace/avoidance/participant.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import type { Prefix } from "../../../lib/net/prefix.ts";
import type { Steps } from "../../../lib/time/job.ts";
import type { Area } from "../area.ts";
import type { Ospf } from "../instance.ts";
import type { Neighbor } from "../neighbor.ts";
import { areaModel, areaNetwork } from "./area-model.ts";

const MOST_IDS = 2 ** 24 - 1;

/** Carries loop avoidance in one area, a piece to an LSA. */
export class AreaCarrier implements Carrier {
  readonly largestPiece = 1200;
  readonly self: string;
  private readonly ospf: Ospf;
  private ids = new Map<Octets, number>();
  private lastId: number;

  constructor(private readonly area: Area) {
    this.ospf = area.ospf;
    this.self = formatAddress(this.ospf.routerId);
    this.lastId = Math.floor(this.ospf.host.random() * MOST_IDS);
  }

  /** Each new piece gets an id of its own, which MinLSInterval and MinLSArrival cannot hold up. */
  say(pieces: readonly Octets[]): void {
    const { originator, version } = this.ospf;
    const want = (id: number, body: Octets | undefined): void => {
      const key = version.avoidanceKey(id);
      originator.want(
        this.area.database,
        key.type,
        key.id,
        body === undefined ? undefined : { options: version.lsaOptions(this.area), body },
      );
    };
    const before = this.ids;
    this.ids = new Map(pieces.map((piece) => [piece, before.get(piece) ?? this.idFor(piece)]));
    for (const [piece, id] of this.ids) if (!before.has(piece)) want(id, piece);
    for (const [piece, id] of before) if (!this.ids.has(piece)) want(id, undefined);
  }

  *heard(): Iterable<{ router: string; piece: Octets }> {
    const { version, routerId } = this.ospf;
    for (const lsa of this.area.database.live(version.avoidanceKey(0).type)) {
      if (lsa.router !== routerId && version.isAvoidance(lsa))
        yield { router: formatAddress(lsa.router), piece: lsa.body };
    }
  }

  isSettled(): boolean {
    const { routing, fib } = this.ospf;
    return !routing.held && !routing.busy && fib.pendingCount === 0;
  }

  network(): Steps<Network> {
    return areaNetwork(this.area);
  }

  model(): Steps<Model> {
    return areaModel(this.area);
  }

  helped(): string[] {
    return this.helpedNeighbors().map(({ name }) => name);
  }

  giveUp(router: string): void {
    for (const neighbor of this.helpedNeighbors().filter(({ name }) => name === router)) {
      this.ospf.helper.manager.end(neighbor, "topology-changed", "loop avoidance has given up");
    }
  }

  /** Over the cheapest of our links to it. On a LAN it need not be adjacent. */
  hopsVia(router: string): NextHops | undefined {
    const neighbors = this.area.interfaces
      .flatMap((iface) => (iface.virtual ? [] : [...iface.neighbors.values()]))
      .filter(
        (neighbor) =>
          neighbor.name === router && (neighbor.iface.electsRouters ? neighbor.isBidirectional : neighbor.isAdjacent),
      );
    const least = Math.min(...neighbors.map(({ iface }) => iface.config.cost));
    const hops = neighbors.flatMap(({ iface, address }) =>
      iface.attachment && iface.config.cost === least ? [hopVia(iface.attachment.link, address)] : [],
    );
    return hops.length > 0 ? nextHops(hops) : undefined;
  }

  patchesChanged(prefixes: Iterable<Prefix>): void {
    for (const prefix of prefixes) this.ospf.routing.reconsider(prefix);
  }

  private helpedNeighbors(): Neighbor[] {
    return this.ospf.helper.manager.neighbors.filter(({ iface }) => iface.area === this.area);
  }

  private idFor(piece: Octets): number {
    if (readPiece(piece)?.kind === "capability") return 0;
    this.lastId = (this.lastId % MOST_IDS) + 1;
    return this.lastId;
  }
}
