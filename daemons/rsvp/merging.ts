import { FAULTS } from "../../lib/codec/rsvp/errors.ts";
import { Service } from "../../lib/codec/rsvp/intserv.ts";
import { distinct, messageLength, type Objects, type RsvpObject } from "../../lib/codec/rsvp/message.ts";
import {
  Class,
  FILTER_SPEC,
  FLOWSPEC,
  LABEL,
  ofClass,
  RECORD_ROUTE,
  SENDER_TSPEC,
  STYLE,
  Style,
  TIME_VALUES,
  without,
} from "../../lib/codec/rsvp/objects.ts";
import type { Subobject } from "../../lib/codec/rsvp/routes.ts";
import { isInstalled, type Label } from "../../lib/fib/mpls.ts";
import { Timer } from "../../lib/time/clock.ts";
import { sendResvErr } from "./errors.ts";
import { FULL_TTL, type Hop } from "./hop.ts";
import type { Rsvp } from "./instance.ts";
import { abandonPath } from "./path.ts";
import { ourRecord } from "./recorded-route.ts";
import { nextHop, type PathState, previousHop, type Session } from "./session.ts";
import { Advertisement } from "./soft-state.ts";

const MESSAGE_ID_LENGTH = 12;
const SESSIONS_PER_TURN = 64;

/** What we ask of the previous hop for one sender. */
interface Demand {
  readonly path: PathState;
  readonly label: Label;
  readonly style: number;
  readonly flowspec: RsvpObject;
  readonly bandwidth: number;
  readonly record: readonly Subobject[] | undefined;
  readonly passedOn: Objects;
}

/** An egress asks for what the sender offers, in the style that it would like (RFC 3209 §4.7.1). */
function egressDemand(path: PathState, label: Label, hop: Hop): Demand {
  const { objects, shared, bandwidth, record } = path.spec;
  const { bucket, nullPacket } = SENDER_TSPEC.need(objects);
  const mtu = hop.iface.link?.mtu ?? 0;
  const largestPacket = Math.min(bucket?.largestPacket ?? 0, mtu);
  const flowspec = FLOWSPEC.make(
    bucket
      ? { service: Service.controlledLoad, bucket: { ...bucket, largestPacket } }
      : { service: Service.null, nullPacket: Math.min(nullPacket ?? mtu, mtu) },
  );
  return {
    path,
    label,
    style: shared ? Style.sharedExplicit : Style.fixedFilter,
    flowspec,
    bandwidth,
    record: record && [],
    passedOn: [],
  };
}

function demandOf(path: PathState): Demand | undefined {
  const { upstream, downstream } = path;
  if (upstream?.label === undefined) return undefined;
  if (!downstream) return egressDemand(path, upstream.label, upstream.lease.hop);
  const request = downstream.reservation?.request;
  if (!request?.flow.flowspec) return undefined;
  const { style, passedOn } = request;
  const { flowspec, bandwidth, record } = request.flow;
  return { path, label: upstream.label, style, flowspec, bandwidth, record, passedOn };
}

/** FF gives each sender its own flowspec, and SE has the largest for all (RFC 2205 §3.1.4). */
function resvObjects(hop: Hop, demands: readonly Demand[]): Objects {
  const largest = demands.reduce((most, demand) => (demand.bandwidth > most.bandwidth ? demand : most));
  const shared = largest.style === Style.sharedExplicit;
  const objects = [
    ...ofClass(largest.path.spec.objects, Class.session),
    hop.ourHop(largest.path.upstream?.handle),
    TIME_VALUES.make(hop.rsvp.refreshPeriod.value),
    ...distinct(demands.flatMap(({ passedOn }) => passedOn)),
    STYLE.make(largest.style),
    ...(shared ? [largest.flowspec] : []),
    ...demands.flatMap(({ path: { spec }, label, flowspec, record }) => [
      ...(shared ? [] : [flowspec]),
      FILTER_SPEC.make(spec.sender),
      LABEL.make(label),
      ...(record ? [RECORD_ROUTE.make([...ourRecord(hop, spec.recordsLabels ? label : undefined), ...record])] : []),
    ]),
  ];
  if (messageLength(objects) + MESSAGE_ID_LENGTH <= hop.iface.room) return objects;
  // RFC 3209 §4.4.3.
  for (const { path, record, style, flowspec } of demands) {
    const next = record && nextHop(path);
    const descriptor = [STYLE.make(style), flowspec, FILTER_SPEC.make(path.spec.sender)];
    if (next) sendResvErr(next, [...ofClass(objects, Class.session), ...descriptor], FAULTS.recordTooLarge);
  }
  return without(objects, Class.recordRoute);
}

/** Keeps one Resv to each previous hop of a session equal to what its senders need. */
export class Resvs {
  private readonly outdated = new Set<Session>();
  private readonly timer: Timer;

  constructor(private readonly rsvp: Rsvp) {
    // A label is advertised only once the data plane switches it.
    this.timer = new Timer(rsvp.host.clock, () => rsvp.forwarding.labels.whenSettled(() => this.mergeSome()));
  }

  changed(session: Session): void {
    this.outdated.add(session);
    if (!this.timer.running) this.timer.start(0);
  }

  /** The previous hop has asked again, after its restart. */
  repeat(session: Session, hop: Hop): void {
    const advertisement = session.resvs.get(hop);
    if (!advertisement) return;
    advertisement.suppressed = false;
    advertisement.trigger();
  }

  /** Withdraws one sender's reservation from its previous hop. */
  tear(path: PathState, passedOn: Objects = []): void {
    const { spec, upstream, downstream } = path;
    if (!upstream) return;
    const { hop } = upstream.lease;
    const style = downstream?.reservation?.request?.style ?? (spec.shared ? Style.sharedExplicit : Style.fixedFilter);
    const session = ofClass(spec.objects, Class.session);
    hop.tell("resv-tear", [
      ...session,
      hop.ourHop(upstream.handle),
      ...passedOn,
      STYLE.make(style),
      FILTER_SPEC.make(spec.sender),
    ]);
    this.changed(path.session);
  }

  private mergeSome(): void {
    let left = SESSIONS_PER_TURN;
    for (const session of this.outdated) {
      if (left-- === 0) break;
      this.outdated.delete(session);
      this.merge(session);
    }
    if (this.outdated.size > 0) this.timer.within(0);
    this.rsvp.stateChanged();
  }

  private merge(session: Session): void {
    const { rsvp } = this;
    const demands = new Map<Hop, Demand[]>();
    for (const path of session.paths.values()) {
      const [hop, demand] = [previousHop(path), demandOf(path)];
      if (!hop || !demand) continue;
      if (isInstalled(demand.label, rsvp.forwarding.labels.entries))
        demands.set(hop, [...(demands.get(hop) ?? []), demand]);
      else abandonPath(rsvp, path, FAULTS.noLabel); // the data plane refused it
    }
    for (const [hop, advertisement] of session.resvs) {
      if (demands.has(hop)) continue;
      advertisement.withdraw();
      session.resvs.delete(hop);
    }
    for (const [hop, some] of demands) {
      const advertisement = session.resvs.get(hop) ?? new Advertisement(hop, "resv", hop.envelope, FULL_TTL);
      session.resvs.set(hop, advertisement);
      advertisement.suppressed = some.every(({ path }) => path.upstream?.lease.stale);
      advertisement.update(resvObjects(hop, some));
    }
  }
}
