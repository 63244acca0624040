/** One TCP connection with a peer: its initialization, its keepalives and its errors (RFC 5036 §2.5). */

import { type BadMessage, type Body, type Message, typeNumber } from "../../lib/codec/ldp/message.ts";
import { type FaultTolerance, LEARN_FROM_NETWORK, SessionFlag } from "../../lib/codec/ldp/parameters.ts";
import { LDP_VERSION, MAX_PDU_LENGTH, type Pdu, PduReader, PduWriter } from "../../lib/codec/ldp/pdu.ts";
import { isFatal, LdpError, Status, statusName } from "../../lib/codec/ldp/status.ts";
import { formatAddress } from "../../lib/net/address.ts";
import type { Connection } from "../../lib/net/transport.ts";
import { Guard } from "../../lib/nonstop/guard.ts";
import type { Parting } from "../../lib/nonstop/host.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Survivor } from "./nonstop/nonstop.ts";
import type { Peer } from "./peer.ts";
import type { Terms } from "./terms.ts";

export const SESSION_STATES = [
  "nonexistent",
  "connecting",
  "initialized",
  "opensent",
  "openrec",
  "operational",
] as const;

export type SessionState = (typeof SESSION_STATES)[number];

/** Why a session ended. `code` is that of the Notification that ended it, if one did. */
export interface Ending {
  readonly detail: string;
  readonly code?: number;
}

const CONNECT_PATIENCE = seconds(5);
const INITIALIZATION_PATIENCE = seconds(15);
const KEEPALIVES_PER_TIME = 3;
/** §3.5.3: a proposal below this stands for the default. */
const SHORTEST_MAX_PDU = 256;
/** With this much unsent, whatever can wait does. With the second, the peer has stopped reading. */
const CONGESTED = 64 << 10;
const LARGEST_BACKLOG = 8 << 20;
const FLUSH_AT = 16 << 10;

export function notification(code: number, about?: Message | BadMessage): Body<"notification"> {
  const messageType = about?.type === "bad" ? about.typeNumber : about && typeNumber(about.type);
  return {
    type: "notification",
    status: { code, fatal: isFatal(code), messageId: about?.id ?? 0, messageType: messageType ?? 0 },
  };
}

export class Session {
  state: SessionState;
  since: number;
  /** As agreed. */
  onDemand = false;
  keepaliveTime: number;
  /** The peer's FT Session TLV, if it asks for RFC 3478. */
  faultTolerance: FaultTolerance | undefined;
  readonly capabilities = { typedWildcard: false, unrecognizedNotification: false, checkpoints: false };
  private readonly reader = new PduReader();
  private readonly writer: PduWriter;
  private readonly holdTimer: Timer;
  private readonly keepaliveTimer: Timer;
  private readonly flushTimer: Timer;

  constructor(
    readonly peer: Peer,
    private readonly connection: Connection,
    readonly role: "active" | "passive",
    public terms: Terms,
    readonly gtsm: boolean,
  ) {
    const { host, routerId } = peer.ldp;
    this.state = role === "active" ? "connecting" : "initialized";
    this.since = host.clock.now();
    this.keepaliveTime = terms.keepaliveTime;
    this.writer = new PduWriter(routerId);
    this.holdTimer = new Timer(host.clock, () => this.timeOut());
    this.keepaliveTimer = new Timer(host.clock, () => this.send({ type: "keepalive" }));
    this.flushTimer = new Timer(host.clock, () => this.flush());
    this.holdTimer.start(role === "active" ? CONNECT_PATIENCE : INITIALIZATION_PATIENCE);
    connection.start({
      connected: () => this.initialize("opensent"),
      data: (bytes) => this.receive(bytes),
      flush: () => this.handOver(),
      drained: () => peer.resume(),
      closed: (reason) =>
        this.close({ detail: `${this.state === "connecting" ? this.unreachable : "TCP"}: ${reason}` }),
    });
  }

  /** There if it is a non-stop session, or began as one. */
  get guard(): Guard | undefined {
    return this.connection instanceof Guard ? this.connection : undefined;
  }

  get isCongested(): boolean {
    return this.connection.backlog > CONGESTED;
  }

  get backlog(): number {
    return this.connection.backlog + this.writer.length;
  }

  get maxPduLength(): number {
    return this.writer.maxLength;
  }

  /** Gives the message's id, or nothing if it is too long for a PDU. It never ends the session from within the call. */
  send(body: Body): number | undefined {
    if (this.state === "nonexistent") return undefined;
    const id = this.writer.add(body);
    const { sent, notificationsSent } = this.peer.ldp.counters;
    if (id !== undefined) sent.add(body.type);
    if (body.type === "notification") notificationsSent.add(statusName(body.status.code));
    if (this.writer.length >= FLUSH_AT) this.handOver();
    this.flushTimer.within(0);
    return id;
  }

  /** Answers an error with its Notification, and ends the session if the error is fatal. */
  refuse({ code, detail }: LdpError, about?: Message | BadMessage): void {
    const { name, ldp } = this.peer;
    const answer = notification(code, about);
    const returnedTlvs = about?.type === "bad" ? about.returnedTlvs : undefined;
    if (this.send({ ...answer, returnedTlvs }) === undefined) this.send(answer);
    // Without a good Initialization there is no session to go on with.
    if (isFatal(code) || this.state !== "operational") this.close({ code, detail });
    else
      ldp.host.log.warnSeldom(`refusal ${name} ${code}`, { id: name }, `Ignoring a message from ${name}: ${detail}.`);
  }

  close(ending: Ending): void {
    if (this.state === "nonexistent") return;
    const reached = this.state;
    this.handOver();
    this.connection.close();
    this.halt();
    this.peer.sessionEnded(this, reached, ending);
  }

  /** Goes on from where the last process was, even in the middle of a PDU. */
  resume({ ledger: { ours, theirs }, note }: Survivor): void {
    if (theirs.initialization) this.agree(theirs.initialization);
    this.state = "operational";
    this.since = note.since;
    this.reader.partial = theirs.reader.partial;
    this.writer.lastId = ours.lastId;
    this.holdTimer.start(seconds(this.keepaliveTime));
    this.send({ type: "keepalive" });
  }

  /** Leaves it to the next process. */
  entrust(parting: Parting): void {
    this.send({ type: "keepalive" });
    this.handOver();
    if (!this.guard?.isProtected) return;
    this.guard.entrust(parting);
    this.halt();
  }

  private halt(): void {
    this.state = "nonexistent";
    for (const timer of [this.holdTimer, this.keepaliveTimer, this.flushTimer]) timer.stop();
  }

  private handOver(): void {
    if (this.writer.length > 0) this.connection.write(this.writer.take());
  }

  private get unreachable(): string {
    const { peer, terms } = this;
    return `cannot connect from ${formatAddress(terms.transportAddress)} to ${formatAddress(peer.transportAddress)}`;
  }

  private flush(): void {
    this.handOver();
    if (this.connection.backlog > LARGEST_BACKLOG)
      this.close({ code: Status.shutdown, detail: "it has stopped reading" });
    else if (this.state === "operational") this.keepaliveTimer.start(seconds(this.keepaliveTime) / KEEPALIVES_PER_TIME);
  }

  private timeOut(): void {
    const causes = `the routes both ways${this.gtsm ? ", that they are one hop long for GTSM," : ""} and the password`;
    if (this.state === "connecting") this.close({ detail: `${this.unreachable}: no answer. Check ${causes}` });
    else this.refuse(new LdpError(Status.keepaliveTimerExpired, "it has fallen silent"));
  }

  private initialize(next: SessionState): void {
    const { terms, peer } = this;
    const { onDemand, pathVectorLimit } = terms.modes;
    const { reconnectTimeout } = terms;
    this.state = next;
    this.holdTimer.start(INITIALIZATION_PATIENCE);
    this.send({
      type: "initialization",
      session: {
        version: LDP_VERSION,
        keepaliveTime: terms.keepaliveTime,
        flags: (onDemand ? SessionFlag.onDemand : 0) | (pathVectorLimit > 0 ? SessionFlag.loopDetection : 0),
        pathVectorLimit,
        maxPduLength: MAX_PDU_LENGTH,
        receiver: peer.id,
        receiverLabelSpace: 0,
      },
      faultTolerance:
        reconnectTimeout === undefined
          ? undefined
          : { flags: LEARN_FROM_NETWORK, reconnectTimeout, recoveryTime: peer.ldp.restart.recoveryTimeFor(peer) },
      dynamicCapabilities: true,
      typedWildcard: true,
      unrecognizedNotification: true,
      checkpoints: true,
    });
  }

  private receive(bytes: Buffer): void {
    for (const pdu of this.reader.read(bytes)) {
      if (pdu instanceof LdpError) this.refuse(pdu);
      else this.receivePdu(pdu);
      if (this.state === "nonexistent") return;
    }
  }

  private receivePdu({ lsrId, labelSpace, messages }: Pdu): void {
    if (lsrId !== this.peer.id || labelSpace !== 0) {
      const code = this.state === "initialized" ? Status.noHello : Status.badLdpIdentifier;
      const detail = `its PDU is from ${formatAddress(lsrId)}:${labelSpace}, and its Hellos from ${this.peer.name}:0`;
      this.refuse(new LdpError(code, detail));
      return;
    }
    for (const message of messages) {
      if (message.type === "bad") this.refuse(message.error, message);
      else this.receiveMessage(message);
      if (this.state === "nonexistent") return;
    }
    if (this.state === "operational") this.holdTimer.start(seconds(this.keepaliveTime));
  }

  /** §2.5.4. */
  private receiveMessage(message: Message): void {
    const { state, peer } = this;
    const { received, notificationsReceived } = peer.ldp.counters;
    received.add(message.type);
    if (message.type === "notification") notificationsReceived.add(statusName(message.status.code));
    if (message.type === "notification" && message.status.fatal) {
      this.close({ code: message.status.code, detail: `it sent ${statusName(message.status.code)}` });
    } else if (message.type === "initialization" && (state === "initialized" || state === "opensent")) {
      this.negotiate(message);
    } else if (message.type === "keepalive" && state === "openrec") {
      this.state = "operational";
      this.since = peer.ldp.host.clock.now();
      peer.sessionBegan(this);
    } else if (state === "operational" && message.type !== "initialization") {
      if (message.type === "capability") this.learnCapabilities(message);
      else peer.receive(message);
    } else if (message.type !== "notification") {
      this.refuse(new LdpError(Status.shutdown, `it sent a ${message.type} in state ${state}`), message);
    }
  }

  /** §3.5.3. */
  private negotiate(message: Message<"initialization">): void {
    const error = this.refusalOf(message);
    if (error) {
      this.refuse(error, message);
      return;
    }
    this.agree(message);
    if (this.role === "passive") this.initialize("openrec");
    this.state = "openrec";
    this.send({ type: "keepalive" });
  }

  private agree(message: Message<"initialization">): void {
    const { session, faultTolerance } = message;
    const { modes, reconnectTimeout } = this.terms;
    const { name, ldp } = this.peer;
    this.onDemand = modes.onDemand && (session.flags & SessionFlag.onDemand) !== 0;
    this.keepaliveTime = Math.min(this.keepaliveTime, session.keepaliveTime);
    if (session.maxPduLength >= SHORTEST_MAX_PDU)
      this.writer.maxLength = Math.min(session.maxPduLength, MAX_PDU_LENGTH);
    this.reader.maxLength = this.writer.maxLength;
    if (reconnectTimeout !== undefined && faultTolerance && faultTolerance.flags & LEARN_FROM_NETWORK)
      this.faultTolerance = faultTolerance;
    if (session.pathVectorLimit !== modes.pathVectorLimit) {
      const limits = `its path vector limit is ${session.pathVectorLimit}, and ours ${modes.pathVectorLimit}`;
      ldp.host.log.warnSeldom(`loops ${name}`, { id: name }, `Loop detection differs from ${name}'s: ${limits}.`);
    }
    this.learnCapabilities(message);
  }

  private refusalOf({ session }: Message<"initialization">): LdpError | undefined {
    const { version, receiver, receiverLabelSpace, keepaliveTime } = session;
    const { routerId } = this.peer.ldp;
    if (version !== LDP_VERSION)
      return new LdpError(Status.badProtocolVersion, `its version is ${version}, and ours 1`);
    if (keepaliveTime === 0) return new LdpError(Status.badKeepaliveTime, "its KeepAlive time is 0");
    if (receiver === routerId && receiverLabelSpace === 0) return undefined;
    const names = `${formatAddress(receiver)}:${receiverLabelSpace}, and we are ${formatAddress(routerId)}:0`;
    return new LdpError(Status.noHello, `it wants a session with ${names}`);
  }

  /** RFC 5561 §5 and §6. */
  private learnCapabilities({ typedWildcard, unrecognizedNotification, checkpoints }: Message): void {
    const { capabilities } = this;
    capabilities.typedWildcard = typedWildcard ?? capabilities.typedWildcard;
    capabilities.unrecognizedNotification = unrecognizedNotification ?? capabilities.unrecognizedNotification;
    capabilities.checkpoints = checkpoints ?? capabilities.checkpoints;
  }
}
