/** PathErr and ResvErr between hosts, and the blockade state that they leave (RFC 2205 §3.1.7, §3.1.8, §3.4, §3.5). */
import { ErrorCode } from "../../../lib/codec/rsvp/errors.ts";
import type { Objects } from "../../../lib/codec/rsvp/message.ts";
import {
  ERROR_SPEC,
  ErrorFlag,
  type ErrorSpec,
  HOST_SESSION,
  type HostSender,
  type HostSession,
  isPassedOn,
} from "../../../lib/codec/rsvp/objects.ts";
import { isAboutMessageId, pathErrObjects, resvErrObjects, speaksFor } from "../errors.ts";
import type { Hop } from "../hop.ts";
import { isGreater } from "./flowspec.ts";
import { blockadeKey, isBlockaded } from "./merging.ts";
import { descriptorObjects, type Subject } from "./messages.ts";
import { coveredBy, type FlowPath, type FlowSession, isWildcard, previousHopOf, selectedBy } from "./session.ts";

export function receivePathErr(
  hop: Hop,
  name: HostSession,
  sender: HostSender,
  error: ErrorSpec,
  objects: Objects,
): void {
  const path = hop.rsvp.flows.pathOf(name, sender);
  const branch = [...(path?.branches.values() ?? [])].find((advertisement) => speaksFor(hop, advertisement.hop));
  if (!path || !branch) hop.iface.drops.count("no-state");
  else if (!isAboutMessageId(error)) {
    branch.refused = true;
    branch.hop.early.delete(branch);
    path.error = { spec: error, at: hop.rsvp.host.clock.now() };
    previousHopOf(path)?.tell("path-err", pathErrObjects(objects, ERROR_SPEC.make(error)));
    path.origin?.refused(error);
  }
}

/** Each request hears of its own senders. With InPlace, only those that asked for too much hear at all. */
function passDown(session: FlowSession, paths: ReadonlySet<FlowPath>, subject: Subject, error: ErrorSpec): void {
  const onlyGuilty = error.code === ErrorCode.admission && error.flags & ErrorFlag.inPlace;
  for (const request of session.requests.values()) {
    const own = coveredBy(session, request).filter(
      (path) => paths.has(path) && (!onlyGuilty || isBlockaded(path, request)),
    );
    if (own.length === 0 || request.style !== subject.style) continue;
    const notGuilty =
      error.code === ErrorCode.admission &&
      subject.flowspec !== undefined &&
      isGreater(subject.flowspec, request.flowspec);
    request.receiver?.refused(error, notGuilty);
    const hop = request.downstream?.lease.hop;
    if (!hop) continue;
    const senders = isWildcard(request) ? [] : own.map(({ sender }) => sender);
    const scope = subject.scope?.filter((address) => own.some(({ sender }) => sender.address === address));
    const objects = [
      HOST_SESSION.make(session.name),
      ...subject.objects.filter(isPassedOn),
      ...descriptorObjects({ ...subject, senders, scope }),
    ];
    hop.tell("resv-err", resvErrObjects(objects, hop.ourHop(), ERROR_SPEC.make(error)));
  }
}

export function receiveResvErr(hop: Hop, subject: Subject, error: ErrorSpec): void {
  const { rsvp } = hop;
  const { style, flowspec } = subject;
  const session = rsvp.flows.find(subject.session);
  const paths = new Set(session && selectedBy(session, subject).filter((path) => previousHopOf(path) === hop));
  if (!session || paths.size === 0) hop.iface.drops.count("no-state");
  if (!session || paths.size === 0 || isAboutMessageId(error)) return;
  const now = rsvp.host.clock.now();
  for (const path of paths) {
    path.error = { spec: error, at: now };
    if (error.code !== ErrorCode.admission || !flowspec) continue;
    const expiresAt = now + rsvp.config.blockadeMultiplier * rsvp.refreshPeriod.value;
    session.blockades.set(blockadeKey(path, style), { flowspec, expiresAt });
  }
  for (const { advertisement, demand } of session.resvs.values()) if (demand.hop === hop) advertisement.refused = true;
  passDown(session, paths, subject, error);
  rsvp.flows.settle(session);
}
