/** A neighbor's graceful restart (RFC 3478 §3.3, and §3.2 of the draft for sessions on demand). */

import { Helper } from "../../../lib/grace/helper.ts";
import { seconds } from "../../../lib/time/clock.ts";
import { inSteps, Job, runToEnd, type Steps } from "../../../lib/time/job.ts";
import { abandon, breakPath } from "../downstream.ts";
import { Downstream } from "../fec.ts";
import type { Ldp } from "../instance.ts";
import type { Peer } from "../peer.ts";
import type { Session } from "../session.ts";
import { dismiss } from "../upstream.ts";

/** Longer than the restart record can lag behind, so that it never names a label's earlier use. */
const SHORTEST_REUSE_HOLD = seconds(10);
const LONGEST_REUSE_HOLD = seconds(7200);

/** Steps of a chore that are taken at once. A larger table is left to a job. */
const PROMPT_STEPS = 32;

export class Helping {
  readonly manager: Helper<Peer>;
  private readonly recovered = new WeakSet<object>();

  /** The marking and dropping that is not done yet, in order. */
  private readonly chores: { readonly peer: Peer; readonly steps: Steps }[] = [];
  private readonly job: Job;

  constructor(private readonly ldp: Ldp) {
    this.job = new Job(ldp.host.clock, () => this.doChores());
    this.manager = new Helper(ldp.host, {
      name: ({ name }) => ({ id: name }),
      ended: (peer, outcome) => this.ended(peer, outcome),
    });
  }

  isHelping(peer: Peer): boolean {
    return this.manager.isHelping(peer);
  }

  /** Its next session has to wait for this, or its new bindings would be taken for old ones. */
  isBusyWith(peer: Peer): boolean {
    return this.chores.some((chore) => chore.peer === peer);
  }

  close(): void {
    this.job.cancel();
  }

  /** Whether its present session took over from the last without a gap in forwarding. */
  hasRecovered({ session }: Peer): boolean {
    return session !== undefined && this.recovered.has(session);
  }

  /** How long a neighbor that restarts could go on sending with a label that we free now. */
  get reuseHold(): number {
    const ourLimit = seconds(this.ldp.config.gracefulRestart.recoveryTime);
    let hold = SHORTEST_REUSE_HOLD;
    const consider = (reconnectTimeout = 0, recoveryTime = 0): void => {
      if (reconnectTimeout > 0) hold = Math.max(hold, reconnectTimeout + Math.max(recoveryTime, ourLimit));
    };
    for (const { last } of this.ldp.peers.values()) consider(last?.reconnectTimeout, last?.recoveryTime);
    for (const { reconnectTimeout } of this.ldp.restart.awaited.values()) consider(reconnectTimeout);
    return Math.min(hold, LONGEST_REUSE_HOLD);
  }

  /** An operational session has ended. `failed` is false if it was ended on purpose, or by an error. */
  lose(peer: Peer, failed: boolean): void {
    const { helper, neighborLivenessTime } = this.ldp.config.gracefulRestart;
    const reconnectTimeout = peer.last?.reconnectTimeout ?? 0;
    // A neighbor that fails again in its recovery gets no more time, so a crash loop cannot keep stale labels alive.
    const limit = this.isHelping(peer) ? this.manager.remainingFor(peer) : seconds(neighborLivenessTime);
    this.undertake(peer, this.markStale(peer));
    if (failed && reconnectTimeout > 0 && helper) {
      this.manager.help(peer, Math.min(reconnectTimeout, limit));
      return;
    }
    if (failed && reconnectTimeout > 0) this.manager.refuse(peer, "disabled", "helping is switched off");
    this.manager.end(peer, "session-closed", peer.problem);
    this.undertake(peer, this.dropStale(peer));
  }

  /** A new session has become operational. `peer.last` is still the old one's. */
  welcome(peer: Peer, session: Session): void {
    if (!this.isHelping(peer)) return;
    const recoveryTime = session.faultTolerance?.recoveryTime ?? 0;
    if (recoveryTime === 0) {
      this.manager.end(peer, "forwarding-lost", "it has not kept its forwarding state");
      return;
    }
    if (session.onDemand !== peer.onDemand) {
      this.manager.end(peer, "mode-changed", "its label distribution has changed");
      return;
    }
    this.manager.help(peer, Math.min(recoveryTime, seconds(this.ldp.config.gracefulRestart.recoveryTime)));
    this.recovered.add(session);
  }

  complete(peer: Peer): void {
    this.manager.end(peer, "completed");
  }

  /** On demand there is no End-of-LIB, so a recovery is over when nothing is stale. */
  settle(): void {
    for (const peer of this.manager.neighbors) {
      if (peer.onDemand && peer.stale.size === 0 && peer.exchange?.isComplete) this.complete(peer);
    }
  }

  reconfigure(): void {
    if (this.ldp.config.gracefulRestart.helper) return;
    for (const peer of this.manager.neighbors) this.manager.end(peer, "disabled", "helping is switched off");
  }

  private ended(peer: Peer, outcome: string): void {
    if (outcome !== "completed" && peer.session) this.recovered.delete(peer.session);
    // The records of one mode have to be gone before the other's come.
    if (outcome === "mode-changed") runToEnd(this.dropStale(peer));
    else this.undertake(peer, this.dropStale(peer));
    // From within `welcome`, the peer is about to be reviewed anyway.
    if (peer.state !== "operational" || peer.isOperational) peer.review();
  }

  private undertake(peer: Peer, steps: Steps): void {
    for (let count = this.isBusyWith(peer) ? 0 : PROMPT_STEPS; count > 0; count--) if (steps.next().done) return;
    this.chores.push({ peer, steps });
    this.job.request();
  }

  private *doChores(): Steps {
    for (let chore = this.chores[0]; chore; chore = this.chores[0]) {
      yield* chore.steps;
      this.chores.shift();
      if (this.ldp.peers.get(chore.peer.id) === chore.peer) chore.peer.establish();
    }
  }

  /** Only what is fully established is kept. Our unsolicited mappings are all sent again, so they need no record. */
  private *markStale(peer: Peer): Steps {
    const { ldp } = this;
    ldp.addresses.markStale(peer);
    yield* inSteps(ldp.bindings.fecs.values(), ({ lsps }) => {
      for (const lsp of lsps) {
        const downstream = lsp.downstreamOf(peer);
        if (downstream) downstream.requestId = undefined;
        if (downstream?.label !== undefined) peer.stale.add(downstream);
        else if (downstream) this.drop(downstream);
        for (const upstream of lsp.upstreams) {
          if (upstream.peer !== peer) continue;
          if (!peer.onDemand || upstream.label === undefined || upstream.state === "withdrawn") dismiss(ldp, upstream);
          else peer.stale.add(Object.assign(upstream, { state: "forgotten", requestId: undefined }));
        }
      }
    });
    ldp.bindings.wake();
  }

  /** Draft §3.2.1 to §3.2.3: as if the neighbor had withdrawn its labels, and released ours. */
  private *dropStale(peer: Peer): Steps {
    yield* inSteps(peer.stale, (record) => {
      if (record instanceof Downstream) this.drop(record);
      else if (record.isPending) peer.stale.delete(record);
      else dismiss(this.ldp, record);
      this.ldp.bindings.touch(record.lsp.fec);
    });
    this.ldp.addresses.dropStale(peer);
  }

  /** In our own restart, a path stands on its preserved entry, and only the request to confirm that is lost. */
  private drop(downstream: Downstream): void {
    const { lsp, peer, label } = downstream;
    abandon(downstream, false);
    if (label === undefined && this.ldp.restart.preserved.labelFrom(lsp, peer) !== undefined)
      this.ldp.bindings.touch(lsp.fec);
    else breakPath(this.ldp, downstream);
  }
}
