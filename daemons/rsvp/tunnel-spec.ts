/** From a tunnel's configuration to what is signalled for it. */
import { asSignalled, fitsWithin } from "../../lib/codec/float.ts";
import { describeFault } from "../../lib/codec/rsvp/errors.ts";
import { Service } from "../../lib/codec/rsvp/intserv.ts";
import type { Objects } from "../../lib/codec/rsvp/message.ts";
import {
  AFFINITY_ATTRIBUTE,
  AttributeFlag,
  L3PID_IPV4,
  LABEL_REQUEST,
  RECORD_ROUTE,
  SENDER_TEMPLATE,
  SENDER_TSPEC,
  SESSION,
  SESSION_ATTRIBUTE,
} from "../../lib/codec/rsvp/objects.ts";
import { ipv4Hop, isIpv4Hop, type Subobject } from "../../lib/codec/rsvp/routes.ts";
import { parseIpv4 } from "../../lib/net/address.ts";
import { type Affinities, suits } from "../../lib/te/database.ts";
import type { TeLink } from "../../lib/te/feeds.ts";
import { groupMask, type TunnelConfig } from "./config.ts";
import type { Rsvp } from "./instance.ts";
import { type LspName, type PathSpec, readPathSpec } from "./requests.ts";
import type { Route } from "./routing.ts";
import { nextHop, type PathState } from "./session.ts";

const BUCKET = { size: 1000, smallestPacket: 20, largestPacket: 1500 };

const affinitiesOf = (config: TunnelConfig): Affinities => ({
  excludeAny: groupMask(config.excludeAny),
  includeAny: groupMask(config.includeAny),
  includeAll: groupMask(config.includeAll),
});

/** The objects whose change takes a new LSP. */
export function termsOf(config: TunnelConfig): Objects {
  const { name, bandwidth, setupPriority, holdPriority = setupPriority } = config;
  const attribute = {
    setupPriority,
    holdPriority,
    flags: AttributeFlag.sharedExplicit | AttributeFlag.recordLabels,
    name,
  };
  const affinities = affinitiesOf(config);
  return [
    Object.values(affinities).some(Boolean)
      ? AFFINITY_ATTRIBUTE.make({ ...affinities, ...attribute })
      : SESSION_ATTRIBUTE.make(attribute),
    SENDER_TSPEC.make({ service: Service.general, bucket: { ...BUCKET, rate: bandwidth, peak: bandwidth } }),
  ];
}

export const specOf = ({ session, sender }: LspName, terms: Objects): PathSpec =>
  readPathSpec([
    SESSION.make(session),
    LABEL_REQUEST.make(L3PID_IPV4),
    SENDER_TEMPLATE.make(sender),
    ...terms,
    RECORD_ROUTE.make([]),
  ]);

/** Constrained SPF. What the tunnel holds already counts as free, since the new LSP will share it. */
function computePath(rsvp: Rsvp, config: TunnelConfig, current: PathState | undefined): Subobject[] | string {
  const { database } = rsvp.routing;
  const endpoint = parseIpv4(config.to);
  if (database.nodeIdOf(rsvp.routerId) === undefined)
    return "no path: there is no TE database. Run OSPF or IS-IS on RSVP's interfaces, or give the tunnel a path";
  if (database.nodeIdOf(endpoint) === undefined) return `no path: ${config.to} is not in the TE database`;
  const { setupPriority } = config;
  const [bandwidth, affinities] = [asSignalled(config.bandwidth), affinitiesOf(config)];
  const held = current && current.spec.holdPriority <= setupPriority ? current.spec.bandwidth : 0;
  const usable = (link: TeLink, isCurrent: boolean): boolean => {
    // The IGP's view of our own links lags behind ours.
    const own = rsvp.interfaces.find(({ address }) => address === link.local);
    const { unreserved, reservable, groups } = own?.attributes() ?? link;
    const free = (unreserved[setupPriority] ?? 0) + (isCurrent ? held : 0);
    return (!own || own.link !== undefined) && suits(groups, affinities) && fitsWithin(bandwidth, free, reservable);
  };
  const hops = current?.downstream?.explicitRoute.filter(isIpv4Hop).map(({ address }) => address) ?? [];
  const path = database.pathBetween(rsvp.routerId, endpoint, hops, usable);
  return path?.map((address) => ipv4Hop(address)) ?? "no path: none has the bandwidth and the groups";
}

/** The route that the tunnel should have now, or why it has none. */
export function routeOf(rsvp: Rsvp, config: TunnelConfig, current: PathState | undefined): Route | string {
  const written = config.path.map((hop) => ipv4Hop(parseIpv4(hop.replace(" loose", "")), hop.endsWith(" loose")));
  const hops = written.length > 0 ? written : computePath(rsvp, config, current);
  if (typeof hops === "string") return hops;
  const route = rsvp.routing.select(parseIpv4(config.to), hops, current && nextHop(current));
  if (!route) return `no path: ${config.to} is this router`;
  return "code" in route ? `refused by this router: ${describeFault(route)}` : route;
}
