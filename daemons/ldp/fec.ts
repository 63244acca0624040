/** The label information base: what is known of each prefix, and what each peer has been told. */
import type { Label } from "../../lib/fib/mpls.ts";
import type { NextHops } from "../../lib/fib/next-hops.ts";
import type { Prefix } from "../../lib/net/prefix.ts";
import type { Attributes } from "./attributes.ts";
import type { Peer } from "./peer.ts";

function without<T>(items: readonly T[], item: T): readonly T[] {
  return items.filter((other) => other !== item);
}

/** Lists are replaced and never changed, so they can be walked while records come and go, and take no spare room. */
const NONE: readonly never[] = [];

export class Fec {
  /** The best route that is not a label route. Absent also for a prefix that the filter denies. */
  route: NextHops | undefined;
  /** Whether the path ends here (RFC 5036 §2.6.1.2). */
  isEgress = false;
  /** Whether our own traffic is labelled, or was when we last said. */
  hasIngress = false;
  /** The path of our own traffic, and of all that is merged into it. */
  readonly merged: Lsp = new Lsp(this);
  /** That one, and without label merging one more for each request. */
  lsps: readonly Lsp[] = [this.merged];

  constructor(readonly prefix: Prefix) {}

  addLsp(): Lsp {
    const lsp = new Lsp(this);
    this.lsps = this.lsps.concat(lsp);
    return lsp;
  }

  removeLsp(lsp: Lsp): void {
    this.lsps = without(this.lsps, lsp);
  }

  downstreamsOf(peer: Peer): Downstream[] {
    return this.lsps.flatMap(({ downstreams }) => downstreams.filter((downstream) => downstream.peer === peer));
  }

  upstreamsOf(peer: Peer): Upstream[] {
    return this.lsps.flatMap(({ upstreams }) => upstreams.filter((upstream) => upstream.peer === peer));
  }
}

/** Our part of a label switched path: one incoming label, the peers that hold it, and the labels that it leads to. */
export class Lsp {
  label: Label | undefined;
  upstreams: readonly Upstream[] = NONE;
  downstreams: readonly Downstream[] = NONE;
  /** The status that the peers upstream are owed, since the path has just broken or been refused downstream. */
  failure: number | undefined;

  constructor(readonly fec: Fec) {}

  get isIdle(): boolean {
    return this.label === undefined && this.upstreams.length === 0 && this.downstreams.length === 0;
  }

  downstreamOf(peer: Peer | undefined): Downstream | undefined {
    return this.downstreams.find((downstream) => downstream.peer === peer);
  }
}

/** A label that a peer gave us, or that we are asking it for. */
export class Downstream {
  label: Label | undefined;
  attributes: Attributes | undefined;
  /** Of our outstanding Label Request. */
  requestId: number | undefined;
  /** The peer has turned down a request, at some time. */
  wasRefused = false;

  constructor(
    readonly lsp: Lsp,
    readonly peer: Peer,
  ) {
    lsp.downstreams = lsp.downstreams.concat(this);
    peer.records++;
  }

  get isStale(): boolean {
    return this.peer.stale.has(this);
  }

  /** LMp.2. */
  endRequest(): void {
    const { exchange } = this.peer;
    if (this.requestId !== undefined) exchange?.requests.delete(this.requestId);
    exchange?.deferred.delete(this);
    this.requestId = undefined;
  }

  remove(): void {
    this.endRequest();
    this.lsp.downstreams = without(this.lsp.downstreams, this);
    this.peer.stale.delete(this);
    this.peer.records--;
  }
}

/**
 * `due` is to be sent a mapping, `withdrawn` owes us a release, and `released` has said that it wants none.
 * `forgotten` has lost its session, and is to be reminded of the label in the next.
 */
export type UpstreamState = "due" | "advertised" | "withdrawn" | "released" | "forgotten";

/** A peer's hold on our label. On demand there is one for each of its requests. */
export class Upstream {
  state: UpstreamState = "due";
  /** What it was told, and may still be using. */
  label: Label | undefined;
  advertised: Attributes | undefined;
  /** Its latest Label Request, which is pending while the state is `due`. */
  requestId: number | undefined;
  requested: Attributes | undefined;

  constructor(
    readonly lsp: Lsp,
    readonly peer: Peer,
  ) {
    lsp.upstreams = lsp.upstreams.concat(this);
    if (peer.onDemand) peer.records++;
  }

  get isStale(): boolean {
    return this.peer.stale.has(this);
  }

  get isPending(): boolean {
    return this.state === "due" && this.requestId !== undefined;
  }

  remove(): void {
    this.lsp.upstreams = without(this.lsp.upstreams, this);
    this.peer.stale.delete(this);
    if (this.peer.onDemand) this.peer.records--;
  }
}
