/** The state blocks of RFC 2209 §1. */
import { FAULTS } from "../../lib/codec/rsvp/errors.ts";
import type { Objects } from "../../lib/codec/rsvp/message.ts";
import type { ErrorSpec, TunnelSession } from "../../lib/codec/rsvp/objects.ts";
import type { Subobject } from "../../lib/codec/rsvp/routes.ts";
import type { Label } from "../../lib/fib/mpls.ts";
import type { Booking } from "./admission.ts";
import type { Hop } from "./hop.ts";
import { abandonPath, removePath } from "./path.ts";
import { type Flow, type LspName, type PathSpec, senderKey, sessionKey } from "./requests.ts";
import type { Advertisement, Lease } from "./soft-state.ts";

export interface Session {
  readonly key: string;
  readonly paths: Map<number, PathState>;
  /** Our Resv to each previous hop, for all the senders behind it. */
  readonly resvs: Map<Hop, Advertisement>;
}

/** A sender on this router, which hears what would otherwise go upstream. */
export interface Origin {
  reserved(path: PathState): void;
  /** The path's state is gone, or is for the origin to remove. */
  failed(path: PathState, reason: string): void;
  refused(path: PathState, error: ErrorSpec): void;
}

export interface Upstream {
  readonly lease: Lease;
  handle: number;
  /** What we have bound to the LSP. */
  label: Label | undefined;
}

export interface Reservation {
  readonly lease: Lease;
  label: Label;
  /** From the next hop's Resv. It is absent while we have only the label that survived our restart. */
  request: { readonly style: number; readonly flow: Flow; readonly passedOn: Objects } | undefined;
}

export interface Downstream {
  readonly advertisement: Advertisement;
  explicitRoute: readonly Subobject[];
  /** The IGP chose the hop. */
  routed: boolean;
  booking: Booking | undefined;
  reservation: Reservation | undefined;
}

/** One sender's path through this router. For a tunnel, that is one LSP. */
export interface PathState {
  readonly session: Session;
  readonly since: number;
  readonly origin: Origin | undefined;
  spec: PathSpec;
  upstream: Upstream | undefined;
  /** Absent at the egress. */
  downstream: Downstream | undefined;
  /** The last error that passed through here. */
  error: ErrorSpec | undefined;
}

export type Role = "ingress" | "transit" | "egress";

export function roleOf({ origin, downstream }: PathState): Role {
  if (origin) return "ingress";
  return downstream ? "transit" : "egress";
}

export const previousHop = (path: PathState): Hop | undefined => path.upstream?.lease.hop;

export const nextHop = (path: PathState): Hop | undefined => path.downstream?.advertisement.hop;

export class Sessions {
  readonly paths = new Set<PathState>();
  readonly egresses = new Set<PathState>();
  /** How many of the paths came from upstream. */
  arrived = 0;
  private readonly sessions = new Map<string, Session>();

  named(session: TunnelSession): Session | undefined {
    return this.sessions.get(sessionKey(session));
  }

  find({ session, sender }: LspName): PathState | undefined {
    return this.named(session)?.paths.get(senderKey(sender));
  }

  add(spec: PathSpec, since: number, origin?: Origin): PathState {
    const key = sessionKey(spec.session);
    const session = this.sessions.get(key) ?? { key, paths: new Map(), resvs: new Map() };
    const path = { session, since, origin, spec, upstream: undefined, downstream: undefined, error: undefined };
    this.sessions.set(key, session);
    session.paths.set(senderKey(spec.sender), path);
    this.paths.add(path);
    if (!origin) this.arrived++;
    return path;
  }

  noteRole(path: PathState): void {
    if (roleOf(path) === "egress") this.egresses.add(path);
    else this.egresses.delete(path);
  }

  delete(path: PathState): void {
    const { session } = path;
    this.paths.delete(path);
    this.egresses.delete(path);
    if (!path.origin) this.arrived--;
    session.paths.delete(senderKey(path.spec.sender));
    if (session.paths.size === 0) this.sessions.delete(session.key);
  }

  /** Ends every path that goes to the hop, and every one from it that it does not refresh meanwhile. */
  dropThrough(hop: Hop, reason: string): void {
    const { rsvp } = hop;
    const until = rsvp.renewals;
    rsvp.chores.each(this.paths, (path) => {
      if (!this.paths.has(path)) return;
      if (nextHop(path) === hop) abandonPath(rsvp, path, FAULTS.noRoute, reason);
      else if (path.upstream?.lease.hop === hop && (path.upstream.lease.serial <= until || !hop.isOpen))
        removePath(rsvp, path);
    });
  }
}
