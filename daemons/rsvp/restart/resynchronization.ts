/** What an ingress and a transit share in taking an LSP back (RFC 3473 §9.5.2, RFC 5063 §4.5.2.2). */
import { CapabilityFlag, RECOVERY_LABEL, SUGGESTED_LABEL } from "../../../lib/codec/rsvp/objects.ts";
import { advertisedLabel, type Label } from "../../../lib/fib/mpls.ts";
import type { NextHops } from "../../../lib/fib/next-hops.ts";
import { seconds } from "../../../lib/time/clock.ts";
import type { Hop } from "../hop.ts";
import type { Rsvp } from "../instance.ts";
import type { PathSpec } from "../requests.ts";
import { reserve } from "../resv.ts";
import type { Downstream, PathState } from "../session.ts";
import { lifetimeOf } from "../soft-state.ts";

/** The outgoing side of an LSP. */
export interface Exit {
  readonly hop: Hop;
  readonly label: Label;
}

/** A RecoveryPath: what we last sent that hop, and the label that it answered with. */
export interface Echo extends Exit {
  readonly spec: PathSpec;
}

export const sameExit = (a: Exit, b: Exit): boolean => a.hop === b.hop && a.label === b.label;

/** Where a preserved entry leads. Nothing, if that is no longer a way out. */
export function exitOf(rsvp: Rsvp, entry: NextHops | undefined): Exit | undefined {
  const [next] = entry ?? [];
  const hop = typeof next?.gateway === "number" ? rsvp.interfaceAt(next.ifindex)?.hopAt(next.gateway) : undefined;
  return next && hop && { hop, label: advertisedLabel(next) };
}

/** False once its Hellos have shown that no RecoveryPath will come (RFC 5063 §4.4.2, RFC 5495 §5). */
export function mayEcho({ rsvp, neighbor }: Hop): boolean {
  if (!rsvp.config.gracefulRestart.recoveryPath) return false;
  return neighbor?.state !== "up" || (neighbor.offers(CapabilityFlag.transmit) && !neighbor.mayBeRecovering);
}

/** A next hop that has restarted too needs the label in a Recovery_Label, where any other gets a Suggested_Label. */
export function hintLabel({ advertisement }: Downstream, label: Label, hasState: boolean): void {
  const isRecovering = !hasState && advertisement.hop.neighbor?.mayBeRecovering;
  advertisement.hint = (isRecovering ? RECOVERY_LABEL : SUGGESTED_LABEL).make(label);
}

/** Binds the label that survived to the path, until the next hop's Resv confirms or replaces it. */
export function inherit(rsvp: Rsvp, path: PathState, label: Label, echoed: boolean): void {
  const { downstream } = path;
  const lease = downstream && reserve(rsvp, path, downstream, label)?.lease;
  if (!downstream || !lease) return;
  lease.stale = true;
  lease.extend(Math.max(lifetimeOf(rsvp.refreshPeriod.value), seconds(rsvp.config.gracefulRestart.recoveryTime)));
  hintLabel(downstream, label, echoed);
  path.origin?.reserved(path);
}
