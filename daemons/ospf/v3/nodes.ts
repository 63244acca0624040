/** Router, network and intra-area-prefix LSAs, as the nodes of a graph (RFC 5340 §4.8.1). */

import { decodeOctets, type Field } from "../../../lib/codec/field.ts";
import {
  LinkType,
  LsaType,
  networkLsa,
  Option,
  PrefixOption,
  prefixLsa,
  routerLsa,
} from "../../../lib/codec/ospf/v3.ts";
import { isLinkLocal, isMulticast } from "../../../lib/net/address.ts";
import { type Prefix, prefixAddress } from "../../../lib/net/prefix.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Area } from "../area.ts";
import { RouterFlag } from "../constants.ts";
import { type Lsa, oncePerInstance } from "../lsa.ts";
import type { Node, NodeKey, NodeLink } from "../version.ts";

const KINDS: Readonly<Record<number, NodeLink["kind"]>> = {
  [LinkType.pointToPoint]: "point-to-point",
  [LinkType.transit]: "transit",
  [LinkType.virtual]: "virtual",
};

const networkKey = (designated: number, interfaceId: number): NodeKey => `network ${designated} ${interfaceId}`;

export const isRoutable = (prefix: Prefix, options: number): boolean =>
  (options & PrefixOption.noUnicast) === 0 &&
  !isLinkLocal(prefixAddress(prefix)) &&
  !isMulticast(prefixAddress(prefix));

const decodingOnce = <T>(format: Field<T>): ((lsa: Lsa) => T | undefined) =>
  oncePerInstance(({ body }) => decodeOctets(format, body));

const decodedRouter = decodingOnce(routerLsa);
const decodedNetwork = decodingOnce(networkLsa);
const decodedPrefixes = decodingOnce(prefixLsa);

type Draft = Node & { links: NodeLink[]; prefixes: { prefix: Prefix; cost: number }[]; carriesIpv6: boolean };

export function* nodes({ database }: Area): Steps<Node[]> {
  const found = new Map<NodeKey, Draft>();
  // A router's LSAs are the fragments of one, and the first has its flags.
  const routerLsas = [...database.live(LsaType.router)].sort((a, b) => a.id - b.id);
  yield* inSteps(routerLsas, (lsa) => {
    const { router } = lsa;
    const body = decodedRouter(lsa);
    if (!body) return;
    const [transit, carriesIpv6] = [(body.options & Option.router) !== 0, (body.options & Option.v6) !== 0];
    const node: Draft = found.get(router) ?? {
      key: router,
      routerId: router,
      flags: transit ? body.flags : body.flags & ~RouterFlag.border, // nothing may be sent through it
      transit,
      carriesIpv6,
      links: [],
      prefixes: [],
    };
    found.set(router, node);
    for (const { type, metric, interfaceId, neighborInterfaceId, neighborId } of body.links) {
      const kind = KINDS[type];
      const target = kind === "transit" ? networkKey(neighborId, neighborInterfaceId) : neighborId;
      if (kind) node.links.push({ kind, target, cost: metric, local: interfaceId });
    }
  });
  yield* inSteps(database.live(LsaType.network), (lsa) => {
    const { router, id } = lsa;
    const links = (decodedNetwork(lsa)?.routers ?? []).map(
      (target): NodeLink => ({ kind: "attached", target, cost: 0, local: 0 }),
    );
    const key = networkKey(router, id);
    found.set(key, { key, routerId: router, flags: 0, transit: true, carriesIpv6: true, links, prefixes: [] });
  });
  yield* inSteps(database.live(LsaType.prefixes), (lsa) => {
    const { referenced, prefixes = [] } = decodedPrefixes(lsa) ?? {};
    if (referenced?.router !== lsa.router) return;
    if (referenced.type !== LsaType.router && referenced.type !== LsaType.network) return;
    const node = found.get(referenced.type === LsaType.router ? lsa.router : networkKey(lsa.router, referenced.id));
    for (const { prefix, options, extra } of prefixes)
      if (isRoutable(prefix, options)) node?.prefixes.push({ prefix, cost: extra });
  });
  return [...found.values()].filter(({ carriesIpv6 }) => carriesIpv6);
}
