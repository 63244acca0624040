/** The MPLS data plane as a daemon sees it, whether the kernel, the software switch or the simulator is behind it. */
import type { Link } from "../net/link.ts";
import { type NextHop, type NextHops, nextHops } from "./next-hops.ts";
import type { ForwardingTable, RouteOwner, RouteTable } from "./table.ts";

/** 20 bits. */
export type Label = number;

/** RFC 3032 §2.1. Every plane pops an explicit null by itself, and an implicit null never appears on the wire. */
export const EXPLICIT_NULL: Label = 0;
export const IMPLICIT_NULL: Label = 3;
export const FIRST_UNRESERVED_LABEL: Label = 16;
export const HIGHEST_LABEL: Label = 0xfffff;

export const isNullLabel = (label: Label): boolean => label === EXPLICIT_NULL || label === IMPLICIT_NULL;

/** Whether packets may arrive with this label. A null label needs no entry. */
export const isInstalled = (label: Label, entries: ReadonlyMap<Label, NextHops>): boolean =>
  isNullLabel(label) || entries.has(label);

/** Whether a neighbor may bind this label to IPv4 traffic. */
export const isUsableLabel = (label: Label): boolean =>
  isNullLabel(label) || (label >= FIRST_UNRESERVED_LABEL && label <= HIGHEST_LABEL);

export interface LabelRange {
  readonly first: Label;
  readonly last: Label;
}

/** Disjoint, so that the daemons need not ask each other. */
export const LABEL_RANGES = {
  ldp: { first: 1000, last: 299_999 },
  rsvp: { first: 300_000, last: 399_999 },
} as const satisfies Record<string, LabelRange>;

export const inRange = ({ first, last }: LabelRange, label: Label): boolean => label >= first && label <= last;

/** What marks an incoming label's entry as one daemon's. */
export interface LabelOwner {
  readonly protocol: number;
  readonly range: LabelRange;
}

/** Incoming labels. Each entry is `POP_AND_ROUTE`, or next hops made by `swapping`. */
export type LabelTable = ForwardingTable<Label, NextHops>;

export const LOOPBACK_INDEX = 1;

/** For an egress that advertised a label of its own: the packet below it is routed as if it had just arrived. */
export const POP_AND_ROUTE: NextHops = nextHops([{ ifindex: LOOPBACK_INDEX }]);

const onTheWire = (label: Label): Label | undefined => (label === IMPLICIT_NULL ? undefined : label);

/** A next hop of an ingress route, given the label that the neighbor advertised. */
export const pushing = ({ ifindex, gateway, onlink }: NextHop, label: Label): NextHop => ({
  ifindex,
  gateway,
  onlink,
  label: onTheWire(label),
});

/** A next hop of an incoming label, given the label that the neighbor advertised. An implicit null pops. */
export const swapping = ({ ifindex, gateway }: NextHop, label: Label): NextHop => ({
  ifindex,
  gateway,
  label: onTheWire(label),
});

/** The label that the neighbor must have advertised for this next hop. */
export const advertisedLabel = (hop: NextHop): Label => hop.label ?? IMPLICIT_NULL;

export interface DataPlane {
  readonly kind: "kernel" | "software";
  openLabelTable(owner: LabelOwner): LabelTable;
  /** IPv4 prefixes, with next hops made by `pushing`. They show in the kernel as the owner's routes. */
  openIngressTable(owner: RouteOwner): RouteTable;
  /** Labelled packets are dropped on a link until some daemon has asked for them. Asking again is harmless. */
  acceptLabelsOn(link: Link): void;
}

/** The `Extras` of a daemon that switches labels. */
export interface MplsHost {
  readonly mpls: DataPlane;
}
