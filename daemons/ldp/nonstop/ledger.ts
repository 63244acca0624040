/** What a session's two streams come to: the messages that still stand. It follows the wire, and decides nothing. */

import { Reader, Writer } from "../../../lib/codec/cursor.ts";
import { type Message, readMessage, typeNumber, writeMessage } from "../../../lib/codec/ldp/message.ts";
import { type FecElements, SessionFlag } from "../../../lib/codec/ldp/parameters.ts";
import { PduReader } from "../../../lib/codec/ldp/pdu.ts";
import { LdpError, Status } from "../../../lib/codec/ldp/status.ts";
import type { Label } from "../../../lib/fib/mpls.ts";
import type { Ipv4 } from "../../../lib/net/address.ts";
import type { Prefix } from "../../../lib/net/prefix.ts";
import type { Ledger } from "../../../lib/nonstop/history.ts";
import { LargeMap } from "../../../lib/time/large-map.ts";

export type Mapping = Message<"mapping">;

const SUMMARY_VERSION = 1;
const PIECE_LENGTH = 32 << 10;
const ADDRESSES_PER_MESSAGE = 1000;
/** A piece of the summary is its version, a side, and entries: one of these, and a message as on the wire. */
const Entry = { fact: 0, mapping: 1, withdrawn: 2, request: 3, lastId: 4, partial: 5, released: 6 } as const;

/** Mappings by prefix. On demand there can be several for one. */
class Mappings extends LargeMap<Prefix, readonly Mapping[]> {
  add(prefix: Prefix, mapping: Mapping): void {
    this.set(prefix, this.get(prefix)?.concat(mapping) ?? [mapping]);
  }

  /** Removes those that a withdrawal or a release names, up to `most` for each prefix, and gives them. */
  remove(fec: FecElements, label: Label | undefined, most: number = Number.POSITIVE_INFINITY): [Prefix, Mapping][] {
    const removed: [Prefix, Mapping][] = [];
    for (const prefix of typeof fec === "string" ? this.keys() : fec) {
      let left = most;
      const kept = (this.get(prefix) ?? []).filter((mapping) => {
        const goes = (label ?? mapping.label) === mapping.label && left-- > 0;
        if (goes) removed.push([prefix, mapping]);
        return !goes;
      });
      if (kept.length > 0) this.set(prefix, kept);
      else this.delete(prefix);
    }
    return removed;
  }
}

/** What one side has said. */
export class Side {
  readonly reader = new PduReader();
  lastId = 0;
  /** With the capabilities that it has announced or withdrawn since. */
  initialization: Message<"initialization"> | undefined;
  /** The last Notification of each status that has a lasting effect. */
  readonly notifications = new Map<number, Message<"notification">>();
  readonly addresses = new Set<Ipv4>();
  readonly mappings = new Mappings();
  /** Withdrawn, and not yet released. Only ours are kept, since we release at once. */
  readonly withdrawn = new Mappings();
  /** Our unsolicited mappings that the peer did not want, and is not to be sent again. */
  readonly released = new Mappings();
  /** Not yet answered, by message id. */
  readonly requests = new Map<number, Message<"request">>();

  private readonly tables = new Map<number, Mappings>([
    [Entry.mapping, this.mappings],
    [Entry.withdrawn, this.withdrawn],
    [Entry.released, this.released],
  ]);

  /** Takes a message whose meaning does not depend on the other side. */
  takeFact(message: Message): void {
    if (message.type === "initialization") this.initialization ??= message;
    if (message.type === "capability" && this.initialization)
      this.initialization = { ...this.initialization, ...message, type: "initialization" };
    if (message.type === "address") for (const address of message.addresses) this.addresses.add(address);
    if (message.type === "address-withdraw") for (const address of message.addresses) this.addresses.delete(address);
    if (message.type !== "notification") return;
    const { code, fatal } = message.status;
    if (code === Status.labelResourcesAvailable) this.notifications.delete(Status.noLabelResources);
    if (fatal) this.notifications.set(Status.shutdown, message);
    else if (code === Status.endOfLib || code === Status.noLabelResources) this.notifications.set(code, message);
  }

  *entries(isRouted: (prefix: Prefix) => boolean): Iterable<readonly [entry: number, Message]> {
    yield [Entry.lastId, { type: "keepalive", id: this.lastId }];
    for (const fact of [this.initialization, ...this.notifications.values()]) if (fact) yield [Entry.fact, fact];
    for (const addresses = [...this.addresses]; addresses.length > 0; )
      yield [Entry.fact, { type: "address", id: 0, addresses: addresses.splice(0, ADDRESSES_PER_MESSAGE) }];
    for (const request of this.requests.values()) yield [Entry.request, request];
    for (const [entry, table] of this.tables) {
      for (const [prefix, mappings] of table) {
        // Nothing on the wire ever ends a released mapping.
        if (table === this.released && !isRouted(prefix)) continue;
        for (const mapping of mappings) yield [entry, mapping.fec.length > 1 ? { ...mapping, fec: [prefix] } : mapping];
      }
    }
  }

  load(entry: number, message: Message): void {
    if (entry === Entry.lastId) this.lastId = message.id;
    else if (message.type === "request") this.requests.set(message.id, message);
    else if (message.type !== "mapping") this.takeFact(message);
    else this.tables.get(entry)?.add(message.fec[0] as Prefix, message);
  }
}

export class SessionLedger implements Ledger {
  readonly ours = new Side();
  readonly theirs = new Side();

  constructor(private readonly isRouted: (prefix: Prefix) => boolean = () => true) {}

  /** By a fatal Notification from either side. */
  get hasEnded(): boolean {
    return [this.ours, this.theirs].some(({ notifications }) => notifications.has(Status.shutdown));
  }

  enter(kind: "input" | "output" | "reply", bytes: Buffer): void {
    const [speaker, hearer] = kind === "input" ? [this.theirs, this.ours] : [this.ours, this.theirs];
    for (const pdu of speaker.reader.read(bytes)) {
      if (pdu instanceof LdpError) throw new Error(`its journal holds a bad PDU: ${pdu.detail}`);
      for (const message of pdu.messages) {
        speaker.lastId = message.id;
        // Such a release is of what the input had already ended, and later input may have brought the same label again.
        const isSpent = kind === "reply" && message.type === "release" && !message.status;
        if (message.type !== "bad" && !isSpent) this.take(speaker, hearer, message);
      }
    }
  }

  *summarize(): Iterable<Buffer> {
    for (const [index, side] of [this.ours, this.theirs].entries()) {
      const begin = (): Writer => new Writer(PIECE_LENGTH).u8(SUMMARY_VERSION).u8(index);
      let writer = begin();
      for (const [entry, message] of side.entries(this.isRouted)) {
        writeMessage(writer.u8(entry), message.id, message);
        if (writer.length < PIECE_LENGTH - 256) continue;
        yield writer.finish();
        writer = begin();
      }
      yield writer.u8(Entry.partial).bytes(side.reader.partial).finish();
    }
  }

  load(piece: Buffer): void {
    if (piece[0] !== SUMMARY_VERSION) throw new Error("its journal is from a newer version");
    const [side, reader] = [piece[1] === 0 ? this.ours : this.theirs, new Reader(piece, 2)];
    while (reader.remaining > 0) {
      const entry = reader.u8();
      if (entry === Entry.partial) {
        side.reader.partial = Buffer.from(reader.bytes(reader.remaining));
        return;
      }
      const message = readMessage(reader);
      if (!message || message.type === "bad") throw new Error("its journal's summary is damaged");
      side.load(entry, message);
    }
  }

  get onDemand(): boolean {
    const flagsOf = ({ initialization }: Side): number => initialization?.session.flags ?? 0;
    return (flagsOf(this.ours) & flagsOf(this.theirs) & SessionFlag.onDemand) !== 0;
  }

  private take(speaker: Side, hearer: Side, message: Message): void {
    switch (message.type) {
      case "mapping":
        this.takeMapping(speaker, hearer, message);
        break;
      case "request":
        speaker.requests.set(message.id, message);
        break;
      case "abort":
        speaker.requests.delete(message.requestId);
        break;
      case "withdraw":
        this.takeWithdrawal(speaker, message);
        break;
      case "release":
        this.takeRelease(hearer, message);
        break;
      case "notification":
        takeAnswer(hearer, message);
        speaker.takeFact(message);
        break;
      default:
        speaker.takeFact(message);
    }
  }

  private takeMapping({ mappings, released }: Side, { requests }: Side, mapping: Mapping): void {
    if (typeof mapping.fec === "string") return;
    const request = mapping.requestId === undefined ? undefined : requests.get(mapping.requestId);
    for (const prefix of mapping.fec) {
      const isAnswer = request !== undefined && typeof request.fec !== "string" && request.fec.includes(prefix);
      if (isAnswer) requests.delete(request.id);
      if (!this.onDemand) {
        mappings.set(prefix, [mapping]);
        released.delete(prefix);
        continue;
      }
      // On demand, one that answers nothing is news of a label's path, or it is not kept.
      const updated =
        isAnswer || (mapping.requestId !== undefined && !request) ? [] : mappings.remove([prefix], mapping.label);
      const count = isAnswer ? 1 : Math.max(updated.length, request?.fec === "typed-wildcard" ? 1 : 0);
      for (let copy = 0; copy < count; copy++) mappings.add(prefix, mapping);
    }
  }

  /** We withdraw each hold on a label by itself, and take a withdrawal to be of them all. */
  private takeWithdrawal(speaker: Side, { fec, label }: Message<"withdraw">): void {
    if (speaker === this.theirs) speaker.mappings.remove(fec, label);
    else for (const [prefix, mapping] of speaker.mappings.remove(fec, label, 1)) speaker.withdrawn.add(prefix, mapping);
  }

  /** As A.1.4: it answers our withdrawal, or else it undoes one mapping. */
  private takeRelease(giver: Side, { fec, label }: Message<"release">): void {
    const isSweeping = typeof fec === "string" || label === undefined;
    const most = isSweeping ? undefined : 1;
    for (const elements of typeof fec === "string" ? [fec] : fec.map((prefix) => [prefix])) {
      if (giver.withdrawn.remove(elements, label, most).length > 0 && !isSweeping) continue;
      for (const [prefix, mapping] of giver.mappings.remove(elements, label, most))
        if (giver === this.ours && !this.onDemand) giver.released.set(prefix, [mapping]);
    }
  }
}

/** A refusal ends the request that it is about, and End-of-LIB one for every label. */
function takeAnswer({ requests }: Side, { status, requestId }: Message<"notification">): void {
  const isAboutRequest = status.messageType === typeNumber("request") || status.messageType === 0;
  requests.delete(requestId ?? (isAboutRequest ? status.messageId : 0));
  if (status.code !== Status.endOfLib) return;
  for (const { id, fec } of requests.values()) if (fec === "typed-wildcard") requests.delete(id);
}
