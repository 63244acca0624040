/** The receiving half of reliable delivery and summary refresh (RFC 2961 §4, §5). */
import type { Message, Objects } from "../../lib/codec/rsvp/message.ts";
import {
  IdFlag,
  MESSAGE_ID,
  MESSAGE_ID_ACK,
  MESSAGE_ID_LIST,
  MESSAGE_ID_NACK,
  type MessageId,
  MULTICAST_ID_LIST,
} from "../../lib/codec/rsvp/objects.ts";
import { type Address, isMulticast } from "../../lib/net/address.ts";
import type { Action, Hop } from "./hop.ts";

/** Keeps the receivers of a multicast Path from answering all at once (§4.7). */
const LONGEST_ACK_DELAY = 200;

/** Gives false if the identifier stands for nothing here. */
function refresh(hop: Hop, epoch: number, id: number): boolean {
  let found = false;
  for (const lease of hop.leasesById.get(id) ?? []) {
    if (lease.id?.epoch !== epoch || lease.stale) continue;
    lease.extend();
    found = true;
  }
  return found;
}

/** §5.4. While we restart, a NACK would only fetch a Path without its Recovery_Label. */
function receiveSummary(hop: Hop, flags: number, epoch: number, ids: readonly number[]): void {
  const { restart, chores } = hop.rsvp;
  const forRecovery = flags & IdFlag.recoveryPath;
  const deny = (id: number): void => hop.answer(MESSAGE_ID_NACK.make({ flags: forRecovery, epoch, id }));
  // Each of those may take a tunnel back, which is far more work than a refresh.
  if (forRecovery && restart.restarting) chores.each(ids, (id) => restart.recognizes(hop, epoch, id) || deny(id));
  else for (const id of ids) if (forRecovery || !(refresh(hop, epoch, id) || restart.expectsPathsFrom(hop))) deny(id);
}

export function summaryAction(objects: Objects, destination: Address): Action {
  const [lists, multicastLists] = [MESSAGE_ID_LIST.all(objects), MULTICAST_ID_LIST.all(objects)];
  return (hop) => {
    for (const { flags, epoch, ids } of lists) receiveSummary(hop, flags, epoch, ids);
    for (const { epoch, paths } of multicastLists) {
      for (const { id, source, group = destination } of paths) {
        if (!refresh(hop, epoch, id) && hop.rsvp.flows.multicast.comesBy(hop.iface, group, source))
          hop.answer(MESSAGE_ID_NACK.make({ flags: 0, epoch, id }));
      }
    }
  };
}

function receiveNack(hop: Hop, nack: MessageId): void {
  if (nack.flags & IdFlag.recoveryPath) hop.rsvp.helping.asked(hop, nack);
  else if (nack.epoch === hop.rsvp.epoch) hop.advertisements.get(nack.id)?.send();
}

/** Takes the message's part in reliable delivery, and then acts on it. */
export function delivering({ objects, reducesRefresh }: Message, destination: Address, act: Action): Action {
  const [id, acks, nacks] = [MESSAGE_ID.find(objects), MESSAGE_ID_ACK.all(objects), MESSAGE_ID_NACK.all(objects)];
  return (hop) => {
    for (const ack of acks) if (ack.epoch === hop.rsvp.epoch) hop.outbox.acknowledge(ack.id);
    hop.heard(reducesRefresh);
    for (const nack of nacks) receiveNack(hop, nack);
    if (id && id.flags & IdFlag.ackDesired) {
      const delay = isMulticast(destination) ? hop.rsvp.host.random() * LONGEST_ACK_DELAY : 0;
      hop.answer(MESSAGE_ID_ACK.make({ flags: 0, epoch: id.epoch, id: id.id }), delay);
    }
    act(hop);
  };
}
