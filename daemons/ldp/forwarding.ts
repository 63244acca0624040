/** From bindings to the data plane: where a path leads, which label it comes in by, and their entries. */
import {
  EXPLICIT_NULL,
  IMPLICIT_NULL,
  isNullLabel,
  type Label,
  POP_AND_ROUTE,
  pushing,
  swapping,
} from "../../lib/fib/mpls.ts";
import { type NextHop, nextHops } from "../../lib/fib/next-hops.ts";
import type { Attributes } from "./attributes.ts";
import type { Fec, Lsp } from "./fec.ts";
import type { Ldp } from "./instance.ts";

/** Where an LSP goes from here. */
export interface Path {
  /** The route's next hops that have a label, each with it. */
  readonly branches: { readonly hop: NextHop; readonly label: Label }[];
  /** It ends here, or a next hop has given a label, even if that is stale. */
  isLabelled: boolean;
  /** It has a label on demand that is stale, and no fresh one. */
  isStale: boolean;
  /** It rests on forwarding state from before our restart, which a next hop on demand has yet to confirm. */
  isUnconfirmed: boolean;
  /** Of the first label that a next hop gave. */
  attributes: Attributes | undefined;
}

export function pathOf(ldp: Ldp, lsp: Lsp): Path {
  const { fec } = lsp;
  const { preserved } = ldp.restart;
  const path: Path = {
    branches: [],
    isLabelled: fec.isEgress,
    isStale: false,
    isUnconfirmed: false,
    attributes: undefined,
  };
  let isFresh = false;
  for (const hop of fec.isEgress ? [] : (fec.route ?? [])) {
    const peer = ldp.addresses.ownerOf(hop);
    const downstream = (peer?.onDemand ? lsp : fec.merged).downstreamOf(peer);
    const label = downstream?.label ?? preserved.labelVia(lsp, hop);
    if (label === undefined) continue;
    path.branches.push({ hop, label });
    if (downstream?.label === undefined) {
      path.isUnconfirmed ||= peer?.onDemand ?? ldp.config.labelDistribution === "on-demand";
      continue;
    }
    path.isLabelled = true;
    path.attributes ??= downstream.attributes;
    isFresh ||= !(downstream.isStale && downstream.peer.onDemand);
  }
  path.isStale = path.isLabelled && !isFresh && !fec.isEgress;
  return path;
}

/** The label is given out again only once every peer has let go of it, and none can still be recovering it. */
export function freeIfUnused(ldp: Ldp, lsp: Lsp, label: Label | undefined): void {
  if (label === undefined || isNullLabel(label) || label === lsp.label) return;
  if (lsp.upstreams.some((upstream) => upstream.label === label)) return;
  ldp.pool.release(label, ldp.helper.reuseHold);
  ldp.restart.save();
}

function setLabel(ldp: Ldp, lsp: Lsp, label: Label | undefined): void {
  const before = lsp.label;
  if (label === before) return;
  lsp.label = label;
  if (before !== undefined && !isNullLabel(before)) ldp.labels.set(before, undefined);
  freeIfUnused(ldp, lsp, before);
  ldp.restart.save();
}

const NULLS = { "implicit-null": IMPLICIT_NULL, "explicit-null": EXPLICIT_NULL, allocated: undefined } as const;

export const nullLabelFor = (ldp: Ldp, { isEgress }: Fec): Label | undefined =>
  isEgress ? NULLS[ldp.config.egressLabel] : undefined;

/** Gives the LSP the incoming label that it should have, or none. Gives false if there is none to be had. */
export function bindLabel(ldp: Ldp, lsp: Lsp, path: Path, isOffered: boolean): boolean {
  const { fec } = lsp;
  // In a restart, a neighbor that has yet to come back may hold it.
  const isKept = ldp.restart.preserved.holds(lsp.label);
  const hasPath = path.isLabelled || path.branches.length > 0 || lsp.label !== undefined;
  const mayOffer = isOffered && (hasPath || ldp.config.labelControl === "independent");
  const isWanted = fec.route && (mayOffer || isKept || lsp.upstreams.some(({ state }) => state !== "withdrawn"));
  const nullLabel = nullLabelFor(ldp, fec);
  if (!isWanted || nullLabel !== undefined) {
    setLabel(ldp, lsp, isWanted ? nullLabel : undefined);
    return true;
  }
  // RFC 3478 §3.3: a label keeps its value for as long as there is a route.
  if (lsp.label !== undefined && !isNullLabel(lsp.label)) return true;
  const found = ldp.restart.preserved.recoverLabel(lsp, path);
  const label = found === "wait" ? undefined : (found ?? ldp.pool.allocate());
  setLabel(ldp, lsp, label);
  return label !== undefined || found === "wait";
}

/** With no label from any next hop, the packet goes on as IP, as it would past the edge of the MPLS network. */
export function installLabel(ldp: Ldp, { label, fec }: Lsp, { branches }: Path): void {
  if (label === undefined || isNullLabel(label) || !fec.route) return;
  const unlabelled = (): NextHop[] =>
    (fec.route ?? []).filter(({ gateway }) => gateway !== undefined).map((hop) => swapping(hop, IMPLICIT_NULL));
  const hops = (): NextHop[] =>
    branches.length > 0 ? branches.map((branch) => swapping(branch.hop, branch.label)) : unlabelled();
  ldp.labels.set(label, fec.isEgress ? POP_AND_ROUTE : nextHops(hops()));
}

/** A route that would push nothing is left to the IGP. */
export function installIngress(ldp: Ldp, fec: Fec, { branches }: Path): void {
  const pushes = branches.some(({ label }) => label !== IMPLICIT_NULL) && !ldp.routes.leadsToNeighbor(fec);
  // What was preserved for a prefix that has lost its route stays until the restart ends.
  if (!pushes && !fec.hasIngress && !(fec.route && ldp.ingress.entries.has(fec.prefix))) return;
  ldp.ingress.set(fec.prefix, pushes ? nextHops(branches.map(({ hop, label }) => pushing(hop, label))) : undefined);
  fec.hasIngress = pushes;
}
