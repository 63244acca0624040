import { ipv4Hop, isIpv4Hop, NODE_ID, recordedLabel, type Subobject } from "../../lib/codec/rsvp/routes.ts";
import type { Label } from "../../lib/fib/mpls.ts";
import type { Hop } from "./hop.ts";

/** What we add to a recorded route that goes to this hop: our Node-ID (RFC 4561 §3), then our address and label. */
export const ourRecord = ({ rsvp, iface }: Hop, label?: Label): Subobject[] => [
  ipv4Hop(rsvp.routerId, false, NODE_ID),
  ipv4Hop(iface.address),
  ...(label === undefined ? [] : [recordedLabel(label)]),
];

/** A hop that records its Node-ID first has told us where to send Hellos, with no IGP to ask. */
export function learnNodeId(hop: Hop, record: readonly Subobject[] | undefined): void {
  const first = record?.[0];
  const nodeId = isIpv4Hop(first) && first.flags & NODE_ID ? first.address : hop.nodeId;
  if (hop.isPartner && nodeId === hop.nodeId) return;
  hop.isPartner = true;
  hop.nodeId = nodeId;
  hop.rsvp.neighbors.bind();
}
