import type { Octets } from "../../lib/codec/cursor.ts";
import { decodeOctets, encodeOctets, ipv4 } from "../../lib/codec/field.ts";
import { type NodeId, nodeIdOf, pseudonodeOf } from "../../lib/codec/isis/ids.ts";
import type { IsReach, LspContent } from "../../lib/codec/isis/lsp-content.ts";
import { LspFlag } from "../../lib/codec/isis/pdu.ts";
import { TE_ROUTER_ID_TLV, teSubTlvs } from "../../lib/codec/isis/traffic-engineering.ts";
import type { Feed } from "../../lib/daemon/feed.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import { routableAddresses } from "../../lib/net/link.ts";
import type { Snapshot, TeLink, TeTopology } from "../../lib/te/feeds.ts";
import { IgpFeeds } from "../../lib/te/igp.ts";
import { withDefaults } from "../../lib/te/wire.ts";
import { seconds } from "../../lib/time/clock.ts";
import type { Database } from "./database.ts";
import type { Isis } from "./instance.ts";
import type { Level } from "./level.ts";
import type { Lsp } from "./lsp.ts";
import { type OwnLink, ownLinks } from "./origination/describe.ts";

const neighborsOf = (database: Database, node: NodeId): IsReach[] =>
  database.fragmentsOf(node).flatMap(({ content }) => content.neighbors);

function linkOf(from: NodeId, { node, metric, subTlvs }: IsReach): TeLink[] {
  const link = decodeOctets(teSubTlvs, subTlvs);
  if (link?.local === undefined) return [];
  const ends = { from, to: node, lan: pseudonodeOf(node) !== 0, local: link.local, remote: link.remote };
  return [{ ...withDefaults(link), ...ends, metric: link.metric ?? metric }];
}

function withoutTe({ flags, content }: Lsp): string {
  const neighbors = content.neighbors.map(({ node, metric }) => [node, metric]);
  const others = content.others.filter(({ type }) => type !== TE_ROUTER_ID_TLV);
  return JSON.stringify([flags, { ...content, neighbors, others }]);
}

/** Such a change moves no route, so it is no reason to calculate them or to stop helping a restart. */
export const differsOnlyInTe = (lsp: Lsp, old: Lsp | undefined): boolean =>
  old !== undefined && !old.purged && !lsp.purged && withoutTe(lsp) === withoutTe(old);

/** Advertises RSVP's interfaces, and gives RSVP what every router advertises (RFC 5305). */
export class TrafficEngineering {
  readonly feeds: Readonly<Record<string, Feed>>;
  private readonly igp: IgpFeeds;

  constructor(private readonly isis: Isis) {
    this.igp = new IgpFeeds(isis.host, {
      patience: isis.restart.restarting ? isis.restart.manager.remaining : 0,
      topology: () => this.topology(),
      advertise: () => isis.regenerate(),
    });
    this.feeds = this.igp.feeds;
  }

  databaseChanged(): void {
    this.igp.database.changed();
  }

  /** Adds to the content of our own node. */
  describe(level: Level, content: LspContent): void {
    this.databaseChanged();
    content.neighbors = ownLinks(level).map((link) => ({ ...link, subTlvs: this.subTlvsOf(level, link) }));
    if (content.neighbors.some(({ subTlvs }) => subTlvs !== ""))
      content.others.push({ type: TE_ROUTER_ID_TLV, value: encodeOctets(ipv4, this.isis.routerId) });
  }

  private subTlvsOf(level: Level, { node, channel }: OwnLink): Octets {
    const { link, name } = channel.circuit;
    const local = link && (routableAddresses(link, 4)[0]?.address as Ipv4 | undefined);
    if (local === undefined) return "";
    if (!this.igp.interfaces) {
      // What our last process advertised stands until RSVP answers.
      const own = nodeIdOf(this.isis.systemId);
      return neighborsOf(level.database, own).find((reach) => linkOf(own, reach)[0]?.local === local)?.subTlvs ?? "";
    }
    const attributes = this.igp.interfaces.get(name);
    const remote = pseudonodeOf(node) === 0 ? channel.upAt(level.number)[0]?.traits.ipv4Addresses[0] : undefined;
    return attributes ? encodeOctets(teSubTlvs, { ...attributes, metric: attributes.metric, local, remote }) : "";
  }

  /** While we restart the database has gaps, and RSVP is better off with the last one. */
  private topology(): Snapshot<TeTopology> | undefined {
    const { levels, restart, config } = this.isis;
    if (restart.restarting) return undefined;
    const state: TeTopology = { routers: [], links: [] };
    for (const { database } of levels.values()) {
      for (const node of database.nodes()) {
        const fragments = database.fragmentsOf(node);
        const id = fragments.flatMap(({ content }) => content.others).find(({ type }) => type === TE_ROUTER_ID_TLV);
        const address = id && decodeOctets(ipv4, id.value);
        if (address === undefined) continue;
        state.routers.push({ name: node, address, transit: ((fragments[0]?.flags ?? 0) & LspFlag.overload) === 0 });
        // A dead router's LSP stays until it ages out, but its neighbors stop naming it.
        const mutual = neighborsOf(database, node).filter((reach) =>
          neighborsOf(database, reach.node).some((back) => back.node === node),
        );
        state.links.push(...mutual.flatMap((reach) => linkOf(node, reach)));
      }
    }
    return { state, holdTime: seconds(config.gracefulRestart.gracePeriod) };
  }
}
