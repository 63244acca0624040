import { decodeOctets, encodeOctets, type ValueOf } from "../../lib/codec/field.ts";
import type { LsaKey } from "../../lib/codec/ospf/lsa.ts";
import { TE_OPAQUE_KIND, TeLinkType, teLsa } from "../../lib/codec/ospf/traffic-engineering.ts";
import { LsaType, networkLsa, opaqueId, opaqueKind } from "../../lib/codec/ospf/v2.ts";
import type { Feed } from "../../lib/daemon/feed.ts";
import { formatAddress } from "../../lib/net/address.ts";
import type { Snapshot, TeAttributes, TeLink, TeTopology } from "../../lib/te/feeds.ts";
import { IgpFeeds } from "../../lib/te/igp.ts";
import { withDefaults } from "../../lib/te/wire.ts";
import { seconds } from "../../lib/time/clock.ts";
import type { Area } from "./area.ts";
import type { Database } from "./database.ts";
import type { Ospf } from "./instance.ts";
import type { Interface } from "./interface.ts";
import type { Lsa } from "./lsa.ts";

type Body = ValueOf<typeof teLsa>;

const isTe = ({ type, id }: LsaKey): boolean => type === LsaType.areaOpaque && opaqueKind(id) === TE_OPAQUE_KIND;

/** A link is advertised once it is a way to another router, as in the router-LSA. */
function linkOf(iface: Interface, attributes: TeAttributes): Body["links"] {
  const [neighbor] = iface.adjacentNeighbors();
  const local = iface.attachment?.address;
  if (!neighbor || typeof local !== "number" || typeof neighbor.address !== "number" || iface.virtual) return [];
  const ends = iface.electsRouters
    ? { type: TeLinkType.multiAccess, id: iface.designated, remote: undefined }
    : { type: TeLinkType.pointToPoint, id: neighbor.id, remote: [neighbor.address] };
  return [{ ...attributes, ...ends, local: [local], metric: attributes.metric ?? iface.config.cost }];
}

/** Each LAN's routers, as "LAN router". A dead router's TE LSA stays for an hour, but it leaves the network-LSA. */
const lanMembers = (database: Database): Set<string> =>
  new Set(
    [...database.live(LsaType.network)].flatMap(
      ({ id, body }) => decodeOctets(networkLsa, body)?.routers.map((router) => `${id} ${router}`) ?? [],
    ),
  );

function linksIn({ router }: Lsa, body: Body, members: ReadonlySet<string>): TeLink[] {
  return body.links.flatMap((link) => {
    const [local] = link.local ?? [];
    const lan = link.type === TeLinkType.multiAccess;
    const ends = { from: formatAddress(router), to: `${lan ? "LAN " : ""}${formatAddress(link.id)}`, lan };
    return local === undefined || (lan && !members.has(`${link.id} ${router}`))
      ? []
      : [{ ...withDefaults(link), ...ends, local, remote: link.remote?.[0] || undefined, metric: link.metric ?? 1 }];
  });
}

/** Advertises RSVP's interfaces, and gives RSVP what every router advertises (RFC 3630). */
export class TrafficEngineering {
  readonly feeds: Readonly<Record<string, Feed>>;
  private readonly igp: IgpFeeds;
  private readonly bodies = new WeakMap<Lsa, Body | undefined>();

  constructor(private readonly ospf: Ospf) {
    this.igp = new IgpFeeds(ospf.host, {
      patience: ospf.restart.restarting ? ospf.restart.manager.remaining : 0,
      topology: () => this.topology(),
      advertise: () => this.advertise(),
    });
    this.feeds = this.igp.feeds;
  }

  /** Our adjacencies or RSVP's interfaces may have changed. */
  advertise(): void {
    const { interfaces, database } = this.igp;
    database.changed();
    if (interfaces && !this.ospf.originator.held)
      for (const area of this.ospf.areas.values()) this.advertiseIn(area, interfaces);
  }

  installed(lsa: Lsa): void {
    if (lsa.type === LsaType.network) this.igp.database.changed();
    if (!isTe(lsa)) return;
    const { originator, routerId } = this.ospf;
    this.igp.database.changed();
    // What our last process advertised stands until we know better.
    if (lsa.router === routerId && !lsa.flushed && (originator.held || !this.igp.interfaces))
      lsa.database.wanted.set(lsa, { type: lsa.type, id: lsa.id, options: lsa.options, body: lsa.body });
  }

  private advertiseIn(area: Area, interfaces: ReadonlyMap<string, TeAttributes>): void {
    const { originator, routerId, version } = this.ospf;
    const { database } = area;
    const bodies = new Map<number, Body>();
    for (const iface of area.interfaces) {
      const attributes = interfaces.get(iface.name);
      if (!attributes || !iface.attachment) continue;
      const links = linkOf(iface, attributes);
      bodies.set(opaqueId(TE_OPAQUE_KIND, 0), { routerAddress: routerId, links: [] });
      if (links.length > 0)
        bodies.set(opaqueId(TE_OPAQUE_KIND, iface.attachment.link.index % 2 ** 24), {
          routerAddress: undefined,
          links,
        });
    }
    const options = version.lsaOptions(area);
    for (const [id, body] of bodies)
      originator.want(database, LsaType.areaOpaque, id, { options, body: encodeOctets(teLsa, body) });
    for (const { type, id } of [...database.wanted.ofRouter(LsaType.areaOpaque, routerId)])
      if (opaqueKind(id) === TE_OPAQUE_KIND && !bodies.has(id)) originator.want(database, type, id, undefined);
  }

  /** While we restart the database has gaps, and RSVP is better off with the last one. */
  private topology(): Snapshot<TeTopology> | undefined {
    const { areas, restart, config } = this.ospf;
    if (restart.restarting) return undefined;
    const state: TeTopology = { routers: [], links: [] };
    for (const { database } of areas.values()) {
      const members = lanMembers(database);
      for (const lsa of database.live(LsaType.areaOpaque)) {
        if (!isTe(lsa)) continue;
        const body = this.bodies.get(lsa) ?? decodeOctets(teLsa, lsa.body);
        this.bodies.set(lsa, body);
        if (body?.routerAddress !== undefined)
          state.routers.push({ name: formatAddress(lsa.router), address: body.routerAddress, transit: true });
        if (body) state.links.push(...linksIn(lsa, body, members));
      }
    }
    return { state, holdTime: seconds(config.gracefulRestart.gracePeriod) };
  }
}
