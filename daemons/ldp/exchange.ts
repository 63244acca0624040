import type { Body, Message } from "../../lib/codec/ldp/message.ts";
import { LdpError, Status } from "../../lib/codec/ldp/status.ts";
import type { Ipv4 } from "../../lib/net/address.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import { receiveMapping, receiveRefusal, receiveWithdraw } from "./downstream.ts";
import type { Downstream, Fec } from "./fec.ts";
import type { Ldp } from "./instance.ts";
import type { Survivor } from "./nonstop/nonstop.ts";
import type { Peer } from "./peer.ts";
import { notification, type Session } from "./session.ts";
import { receiveAbort, receiveRelease, receiveRequest } from "./upstream.ts";

/** After No Route or Loop Detected (RFC 5036 A.1.15). */
const RETRY = { first: seconds(1), last: seconds(16) } as const;
/** An Address message's bytes that are not addresses, with its PDU's. */
const ADDRESS_OVERHEAD = 24;

/** The distribution of labels over one operational session. */
export class Exchange {
  /** Our outstanding Label Requests, by message id. */
  readonly requests = new Map<number, Downstream>();
  /** FECs that have something to tell the peer once it has read what it was sent. */
  readonly postponed = new Set<Fec>();
  /** Refused requests, which wait for the retry timer. */
  readonly deferred = new Set<Downstream>();
  /** The peer has no label resources, so nothing is asked of it (A.1.9). */
  isStarved = false;
  /** We told it that we have none (SL.12). */
  knowsWeAreStarved = false;
  owesEndOfLib: boolean;
  /** It has advertised, or on demand answered, all that it had to at the start. */
  isComplete = false;
  /** It began in an earlier process. */
  readonly isResumed: boolean;
  /** It was resumed, and had no restart to recover from, so its ledger told all that there is. */
  readonly isWhole: boolean;
  private hasEndOfLib = false;
  private retryDelay: number = RETRY.first;
  private readonly retryTimer: Timer;
  private readonly endOfLibTimer: Timer;
  private lastAdvertisement: number;

  constructor(
    readonly ldp: Ldp,
    readonly peer: Peer,
    readonly session: Session,
    survivor?: Survivor,
  ) {
    const { clock } = ldp.host;
    this.owesEndOfLib = !session.onDemand;
    this.lastAdvertisement = clock.now();
    this.retryTimer = new Timer(clock, () => this.retry());
    this.endOfLibTimer = new Timer(clock, () => this.awaitEndOfLib());
    this.isResumed = survivor !== undefined;
    this.isWhole = survivor?.note.isRecovering === false;
    this.isComplete = survivor?.note.isComplete ?? false;
    this.updateAddresses(survivor?.ledger.ours.addresses ?? new Set());
    if (!session.onDemand && !this.isComplete) this.awaitEndOfLib();
  }

  /** Nothing that was preserved through a restart has to stand in for its labels any more. */
  get isRecovered(): boolean {
    return this.isComplete || this.isWhole;
  }

  /** Whether the FEC's messages may go now. If not, it is taken up again later. */
  hasRoomFor(fec: Fec): boolean {
    if (this.session.isCongested) this.postponed.add(fec);
    return !this.session.isCongested;
  }

  send(body: Body): number | undefined {
    return this.session.send(body);
  }

  /** Tells the peer how our addresses differ from those that it knows. */
  updateAddresses(known: ReadonlySet<Ipv4>): void {
    const { own } = this.ldp.addresses;
    const most = Math.floor((this.session.maxPduLength - ADDRESS_OVERHEAD) / 4);
    const tell = (type: "address" | "address-withdraw", all: ReadonlySet<Ipv4>, but: ReadonlySet<Ipv4>): void => {
      const addresses = [...all].filter((address) => !but.has(address));
      while (addresses.length > 0) this.send({ type, addresses: addresses.splice(0, most) });
    };
    tell("address", own, known);
    tell("address-withdraw", known, own);
  }

  receive(message: Message): void {
    const { ldp, peer } = this;
    ldp.checkpoints.receive(this, message);
    if (message.type === "address" || message.type === "address-withdraw") ldp.addresses.receive(this, message);
    else if (message.type === "notification") this.receiveNotification(message);
    else if (message.type === "request") receiveRequest(this, message);
    else if (message.type === "abort") receiveAbort(this, message);
    else if (message.type === "release") receiveRelease(this, message);
    else if (message.type === "withdraw") receiveWithdraw(this, message);
    else if (message.type === "mapping") receiveMapping(this, message);
    if (message.type === "mapping" && !this.hasEndOfLib) this.lastAdvertisement = ldp.host.clock.now();
    if (peer.records > ldp.config.maxBindings) {
      const detail = `it has more than ${ldp.config.maxBindings} bindings. Filter them, or raise max-bindings`;
      this.session.refuse(new LdpError(Status.internalError, detail));
    }
  }

  resume(): void {
    for (const fec of this.postponed) this.ldp.bindings.touch(fec);
    this.postponed.clear();
    this.ldp.bindings.wake();
  }

  defer(downstream: Downstream): void {
    this.deferred.add(downstream);
    this.retryTimer.within(this.retryDelay);
  }

  /** Every FEC has been dealt with for now. */
  settle(): void {
    const { session, postponed, ldp } = this;
    if (!session.isCongested && postponed.size > 0) this.resume();
    if (postponed.size > 0 || ldp.bindings.isBusy) return;
    if (this.owesEndOfLib && !ldp.restart.hasUnadvertised) {
      this.owesEndOfLib = false;
      if (session.capabilities.unrecognizedNotification)
        this.send({ ...notification(Status.endOfLib), fec: "typed-wildcard" });
    }
    const hasAnswered = this.requests.size === 0 && ldp.addresses.areKnown(this.peer);
    this.isComplete ||= session.onDemand ? hasAnswered : this.hasEndOfLib;
  }

  close(): void {
    this.retryTimer.stop();
    this.endOfLibTimer.stop();
    this.ldp.checkpoints.lose(this);
  }

  private receiveNotification(message: Message<"notification">): void {
    const { code } = message.status;
    if (code === Status.endOfLib && message.fec === "typed-wildcard") {
      this.receiveEndOfLib();
    } else if (code === Status.labelResourcesAvailable) {
      this.isStarved = false;
      this.ldp.bindings.touchAll();
    } else {
      receiveRefusal(this, message);
    }
  }

  /** RFC 5919 §4.1. */
  private awaitEndOfLib(): void {
    const left = this.lastAdvertisement + seconds(this.ldp.config.endOfLibTimeout) - this.ldp.host.clock.now();
    if (left > 0) this.endOfLibTimer.start(left);
    else this.receiveEndOfLib(false);
  }

  /** Only the peer's own word ends its recovery: silence may mean that it waits for its next hops. */
  private receiveEndOfLib(isExplicit = true): void {
    if (this.session.onDemand) return;
    this.hasEndOfLib = true;
    this.endOfLibTimer.stop();
    if (isExplicit) this.ldp.helper.complete(this.peer);
    this.ldp.bindings.wake();
  }

  private retry(): void {
    const waiting = [...this.deferred];
    this.deferred.clear();
    this.retryDelay = Math.min(this.retryDelay * 2, RETRY.last);
    for (const { lsp } of waiting) this.ldp.bindings.touch(lsp.fec);
    this.ldp.host.clock.after(RETRY.first, () => {
      if (this.deferred.size === 0) this.retryDelay = RETRY.first;
    });
  }
}
