/** Hop counts and path vectors (RFC 5036 §2.8, A.2.6 to A.2.8). */
import type { Octets } from "../../lib/codec/cursor.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import type { Ldp } from "./instance.ts";

export interface Attributes {
  readonly hopCount?: number;
  readonly pathVector?: readonly Ipv4[];
  readonly forwarded?: Octets;
}

const UNKNOWN = 0;
const HIGHEST_HOP_COUNT = 255;

export const attributesOf = ({ hopCount, pathVector, forwarded }: Attributes): Attributes | undefined =>
  (hopCount ?? pathVector ?? forwarded) === undefined ? undefined : { hopCount, pathVector, forwarded };

export const sameAttributes = (a: Attributes | undefined, b: Attributes | undefined): boolean =>
  a?.hopCount === b?.hopCount && a?.forwarded === b?.forwarded && a?.pathVector?.join() === b?.pathVector?.join();

/** Check_Received_Attributes. */
export function showsLoop({ config, routerId }: Ldp, { hopCount = UNKNOWN, pathVector }: Attributes): boolean {
  if (hopCount > config.maxHops) return true;
  if (!config.loopDetection || !pathVector) return false;
  return pathVector.includes(routerId) || pathVector.length > config.maxHops;
}

const oneMore = (hopCount = UNKNOWN): number =>
  hopCount === UNKNOWN ? UNKNOWN : Math.min(hopCount + 1, HIGHEST_HOP_COUNT);

/** Prepare_Label_Request_Attributes. `cause` is the request from upstream, or `ingress` for our own traffic. */
export function requestAttributes({ config, routerId }: Ldp, cause: Attributes | "ingress"): Attributes | undefined {
  const received = cause === "ingress" ? {} : cause;
  const counts = config.loopDetection || received.hopCount !== undefined;
  const traces = config.loopDetection && (received.pathVector !== undefined || !config.labelMerging);
  const hopCount = cause === "ingress" ? 1 : oneMore(received.hopCount);
  return attributesOf({
    hopCount: counts ? hopCount : undefined,
    pathVector: traces ? [routerId, ...(received.pathVector ?? [])] : undefined,
    forwarded: received.forwarded,
  });
}

/** Prepare_Label_Mapping_Attributes. A path vector goes wherever §2.8.2 could ask for one. */
export function mappingAttributes(
  { config, routerId }: Ldp,
  cause: Attributes | "egress" | undefined,
): Attributes | undefined {
  if (cause === "egress") return config.loopDetection ? { hopCount: 1 } : undefined;
  if (!config.loopDetection && !cause) return undefined;
  const counts = config.loopDetection || cause?.hopCount !== undefined;
  return attributesOf({
    hopCount: counts ? oneMore(cause?.hopCount) : undefined,
    pathVector: config.loopDetection ? [routerId, ...(cause?.pathVector ?? [])] : undefined,
    forwarded: cause?.forwarded,
  });
}
