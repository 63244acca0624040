import { type Address, formatAddress } from "../net/address.ts";
import { isOnLink, type Link, type Links } from "../net/link.ts";

export interface NextHop {
  readonly ifindex: number;
  /** Absent where the destination itself is on the link. */
  readonly gateway?: Address;
  /** The gateway is in none of the link's networks, as on an unnumbered link. */
  readonly onlink?: boolean;
  /** The MPLS label that packets leave with. */
  readonly label?: number;
}

/**
 * Equal-cost next hops. Equal sets are one object, so they compare with `===` and cost a route one pointer. Sets with
 * a label are nearly all different, and are not worth that: they compare with `sameNextHops`.
 */
export type NextHops = readonly NextHop[] & { readonly brand: "interned" };

const interned = new Map<string, WeakRef<NextHops>>();
const collected = new FinalizationRegistry<string>((key) => {
  if (!interned.get(key)?.deref()) interned.delete(key);
});

const keyOf = ({ ifindex, gateway = "", onlink, label }: NextHop): string =>
  `${ifindex} ${gateway}${onlink ? " onlink" : ""}${label === undefined ? "" : ` label ${label}`}`;

const isSameHop = (a: NextHop | undefined, b: NextHop | undefined): boolean =>
  a?.ifindex === b?.ifindex && a?.gateway === b?.gateway && !a?.onlink === !b?.onlink && a?.label === b?.label;

export const sameNextHops = (a: readonly NextHop[] | undefined, b: readonly NextHop[] | undefined): boolean =>
  a === b || (a !== undefined && a.length === b?.length && a.every((hop, index) => isSameHop(hop, b[index])));

/** In a large table, one route after another has the same next hops. */
let latest: NextHops | undefined;

export function nextHops(hops: readonly NextHop[]): NextHops {
  if (latest && sameNextHops(latest, hops)) return latest;
  if (hops.length === 1 && hops[0]?.label !== undefined) return [hops[0]] as readonly NextHop[] as NextHops;
  const distinct = [...new Map(hops.map((hop) => [keyOf(hop), hop]))].sort(([a], [b]) => (a < b ? -1 : 1));
  if (hops.some(({ label }) => label !== undefined))
    return distinct.map(([, hop]) => hop) as readonly NextHop[] as NextHops;
  const key = distinct.map(([hopKey]) => hopKey).join();
  let set = interned.get(key)?.deref();
  if (!set) {
    set = distinct.map(([, hop]) => hop) as readonly NextHop[] as NextHops;
    interned.set(key, new WeakRef(set));
    collected.register(set, key);
  }
  latest = set;
  return set;
}

/** A route with no next hop discards its packets. */
export const DISCARD: NextHops = nextHops([]);

export const mergeNextHops = (a: NextHops, b: NextHops): NextHops => (a === b ? a : nextHops([...a, ...b]));

export const hopVia = (link: Link, gateway: Address): NextHop => ({
  ifindex: link.index,
  gateway,
  onlink: !isOnLink(link, gateway),
});

export function describeNextHops(hops: NextHops, links: Links): { interface: string; via?: string; label?: number }[] {
  return hops.map(({ ifindex, gateway, label }) => ({
    interface: [...links.all()].find((link) => link.index === ifindex)?.name ?? `#${ifindex}`,
    via: gateway === undefined ? undefined : formatAddress(gateway),
    label,
  }));
}
