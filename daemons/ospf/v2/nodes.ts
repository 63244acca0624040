/** Router-LSAs and network-LSAs, as the nodes of a graph. */

import { decodeOctets } from "../../../lib/codec/field.ts";
import { LinkType, LsaType, networkLsa, routerLsa } from "../../../lib/codec/ospf/v2.ts";
import { maskLength, prefixOf } from "../../../lib/net/prefix.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Area } from "../area.ts";
import { type Lsa, oncePerInstance } from "../lsa.ts";
import type { Node, NodeKey, NodeLink } from "../version.ts";

const KINDS: Readonly<Record<number, NodeLink["kind"]>> = {
  [LinkType.pointToPoint]: "point-to-point",
  [LinkType.transit]: "transit",
  [LinkType.virtual]: "virtual",
};

const networkKey = (designatedAddress: number): NodeKey => `network ${designatedAddress}`;

function routerNode(lsa: Lsa): Node | undefined {
  const body = decodeOctets(routerLsa, lsa.body);
  if (!body || lsa.id !== lsa.router) return undefined;
  const links = body.links.flatMap(({ type, id, data, metric }): NodeLink[] => {
    const kind = KINDS[type];
    return kind ? [{ kind, target: kind === "transit" ? networkKey(id) : id, cost: metric, local: data }] : [];
  });
  const stubs = body.links.filter(({ type }) => type === LinkType.stub);
  const prefixes = stubs.map(({ id, data, metric }) => ({ prefix: prefixOf(id, maskLength(data)), cost: metric }));
  return { key: lsa.router, routerId: lsa.router, flags: body.flags, transit: true, links, prefixes };
}

function networkNode(lsa: Lsa): Node | undefined {
  const body = decodeOctets(networkLsa, lsa.body);
  if (!body) return undefined;
  const links = body.routers.map((target): NodeLink => ({ kind: "attached", target, cost: 0, local: 0 }));
  const prefixes = [{ prefix: prefixOf(lsa.id, maskLength(body.mask)), cost: 0 }];
  return { key: networkKey(lsa.id), routerId: lsa.router, flags: 0, transit: true, links, prefixes };
}

const nodeOf = oncePerInstance((lsa) => (lsa.type === LsaType.router ? routerNode(lsa) : networkNode(lsa)));

export function* nodes({ database }: Area): Steps<Node[]> {
  const found = new Map<NodeKey, Node>();
  // An address that has passed to another router leaves two network-LSAs for a while. The younger is the true one.
  const networks = [...database.live(LsaType.network)].sort((a, b) => a.bornAt - b.bornAt);
  yield* inSteps([...database.live(LsaType.router), ...networks], (lsa) => {
    const node = nodeOf(lsa);
    if (node) found.set(node.key, node);
  });
  return [...found.values()];
}
