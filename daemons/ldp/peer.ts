import { isDeepStrictEqual } from "node:util";
import type { Message } from "../../lib/codec/ldp/message.ts";
import { HelloFlag } from "../../lib/codec/ldp/parameters.ts";
import { LDP_PORT } from "../../lib/codec/ldp/pdu.ts";
import { LdpError, Status } from "../../lib/codec/ldp/status.ts";
import { formatAddress, type Ipv4 } from "../../lib/net/address.ts";
import { type Connection, sameKey } from "../../lib/net/transport.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Adjacency } from "./discovery.ts";
import { Exchange } from "./exchange.ts";
import type { Downstream, Upstream } from "./fec.ts";
import type { Ldp } from "./instance.ts";
import type { Survivor } from "./nonstop/nonstop.ts";
import { type Ending, Session, type SessionState } from "./session.ts";
import { type Terms, termsFor } from "./terms.ts";

/** After TCP has failed. A Hello, which shows that the peer is there, cuts it short. */
const RECONNECT = { first: 100, last: seconds(5) } as const;
/** RFC 5036 §2.5.3: after a session was rejected, and after one that an error ended early. */
const BACK_OFF = { first: seconds(15), last: seconds(120) } as const;
const STABLE_SESSION = seconds(15);

/** Another LSR, from its first Hello until neither an adjacency nor a graceful restart keeps it. */
export class Peer {
  readonly name: string;
  readonly adjacencies = new Set<Adjacency>();
  /** The names of the interfaces that it was heard on, which a graceful restart remembers. */
  readonly interfaces = new Set<string>();
  session: Session | undefined;
  /** There while the session is operational. */
  exchange: Exchange | undefined;
  /** Of its last operational session. `reconnectTimeout` is 0 if it keeps no forwarding state. */
  last: { onDemand: boolean; reconnectTimeout: number; recoveryTime: number } | undefined;
  /** Its bindings from before a restart that have not been confirmed yet. */
  readonly stale = new Set<Downstream | Upstream>();
  /** How many records the FECs hold for it. */
  records = 0;
  /** Why the last session ended, or did not begin. */
  problem: string | undefined;
  private retries = 0;
  private rejections = 0;
  private readonly retryTimer: Timer;

  constructor(
    readonly ldp: Ldp,
    readonly id: Ipv4,
    readonly transportAddress: Ipv4,
  ) {
    this.name = formatAddress(id);
    this.retryTimer = new Timer(ldp.host.clock, () => this.establish());
    ldp.acceptor.setKey(transportAddress, this.terms.key);
  }

  get terms(): Terms {
    return termsFor(this.ldp.config, this.ldp.routerId, this.id);
  }

  get state(): SessionState {
    return this.session?.state ?? "nonexistent";
  }

  get isOperational(): boolean {
    return this.exchange !== undefined;
  }

  get onDemand(): boolean {
    return this.last?.onDemand ?? false;
  }

  /** §2.5.2. */
  get role(): Session["role"] {
    return this.ldp.transportAddress > this.transportAddress ? "active" : "passive";
  }

  hear(adjacency: Adjacency): void {
    const { kind, name } = adjacency.discovery;
    if (!this.adjacencies.has(adjacency)) {
      this.adjacencies.add(adjacency);
      if (kind === "link") this.interfaces.add(name);
      this.ldp.neighborsChanged();
    }
    if (this.rejections === 0) this.retryTimer.stop();
    this.establish();
  }

  /**
   * §3.5.2.1: its configuration has changed, so a session that it rejected is worth another try. It may also be a new
   * process that has lost our connection, which a KeepAlive finds out.
   */
  reconsider(): void {
    this.rejections = 0;
    this.exchange?.send({ type: "keepalive" });
  }

  /** §2.5.5. */
  loseAdjacency(adjacency: Adjacency, reason: LdpError): void {
    this.adjacencies.delete(adjacency);
    if (this.adjacencies.size === 0) this.session?.refuse(reason);
    this.review();
  }

  /** Forgets the interfaces that nothing ties it to any more, and then itself. */
  review(): void {
    const { ldp } = this;
    const isAway = ldp.helper.isHelping(this) && !this.isOperational;
    const heardOn = new Set([...this.adjacencies].map(({ discovery }) => discovery.name));
    for (const name of this.interfaces) {
      if (!heardOn.has(name) && !(isAway && ldp.interfaces.get(name)?.state === "up")) this.interfaces.delete(name);
    }
    if (this.adjacencies.size === 0 && !ldp.helper.isHelping(this) && ldp.peers.get(this.id) === this) {
      this.retryTimer.stop();
      ldp.peers.delete(this.id);
      ldp.acceptor.setKey(this.transportAddress, undefined);
    }
    ldp.neighborsChanged();
  }

  /** It has opened a connection. If it has lost the one that we still hold, a KeepAlive finds that out. */
  knock(): void {
    if (this.isOperational) this.session?.send({ type: "keepalive" });
    else this.establish();
  }

  /** Whether these terms would end its session. A journal can be given up at any time, but not begun. */
  isResetBy(terms: Terms): boolean {
    const old = this.session?.terms;
    return old !== undefined && !isDeepStrictEqual({ ...old, nonStop: old.nonStop && terms.nonStop }, terms);
  }

  /** Where the bindings stay good, the connection is closed without a word, so that both sides keep them. */
  reconfigure(): void {
    const { session, terms } = this;
    const detail = "the configuration has changed";
    this.ldp.acceptor.setKey(this.transportAddress, terms.key);
    if (session && !isDeepStrictEqual(session.terms.modes, terms.modes))
      session.refuse(new LdpError(Status.shutdown, detail));
    else if (this.isResetBy(terms)) session?.close({ detail });
    else if (session) session.terms = terms;
    if (!terms.nonStop) this.session?.guard?.unprotect();
    this.rejections = 0;
    if (!this.session) this.retryTimer.start(RECONNECT.first);
  }

  sessionBegan(session: Session): void {
    const { ldp, name } = this;
    const mode = session.onDemand ? "on demand" : "unsolicited";
    ldp.host.log.info(
      { event: "neighbor", id: name, state: "operational" },
      `The session with ${name} is up (${mode}).`,
    );
    ldp.helper.welcome(this, session);
    this.beginExchange(session);
    this.review();
  }

  /** Takes up a session that the last process left. */
  revive(survivor: Survivor): Exchange {
    const { guard, note } = survivor;
    this.session = new Session(this, guard, note.role, this.terms, note.gtsm);
    this.session.resume(survivor);
    return this.beginExchange(this.session, survivor);
  }

  sessionEnded(session: Session, reached: SessionState, { code, detail }: Ending): void {
    const { ldp, name } = this;
    const { log, clock } = ldp.host;
    this.session = undefined;
    const { exchange } = this;
    this.exchange = undefined;
    exchange?.close();
    this.problem = detail;
    if (ldp.isLeaving) return;
    const failed = code === undefined || code === Status.holdTimerExpired || code === Status.keepaliveTimerExpired;
    const wasStable = reached === "operational" && clock.now() - session.since > STABLE_SESSION;
    if (reached === "operational") {
      ldp.counters.sessionLosses++;
      log.warn({ event: "neighbor", id: name, state: "nonexistent" }, `The session with ${name} is down: ${detail}.`);
      for (const adjacency of this.adjacencies) adjacency.promptedAt = Number.NEGATIVE_INFINITY;
      ldp.helper.lose(this, failed);
    } else if (!ldp.helper.isHelping(this)) {
      log.warnSeldom(`session ${name}`, { id: name }, `No session with ${name}: ${detail}.`);
    }
    const wasRejected = !failed && !wasStable && !(reached === "operational" && code === Status.shutdown);
    this.rejections = wasRejected ? this.rejections + 1 : 0;
    const [delays, count] = wasRejected ? [BACK_OFF, this.rejections - 1] : [RECONNECT, this.retries++];
    this.retryTimer.start(this.role === "active" ? Math.min(delays.first * 2 ** count, delays.last) : 0);
    this.review();
  }

  receive(message: Message): void {
    this.exchange?.receive(message);
  }

  resume(): void {
    this.exchange?.resume();
  }

  /** Opens or takes a connection, if it is time for one. */
  establish(): void {
    if (this.session || this.adjacencies.size === 0 || this.ldp.isLeaving || this.ldp.helper.isBusyWith(this)) return;
    const { terms, usesGtsm, role, transportAddress: remote } = this;
    let connection: Connection | undefined;
    if (role === "passive") connection = this.ldp.acceptor.take(remote);
    else if (!this.retryTimer.running)
      connection = this.ldp.host.transport.connect({
        local: terms.transportAddress,
        remote,
        port: LDP_PORT,
        key: terms.key,
      });
    if (!connection) return;
    if (!sameKey(connection.key, terms.key))
      this.turnAway(connection, "its connection is not signed with our password");
    else if (usesGtsm && !connection.requireAdjacent())
      this.turnAway(connection, "GTSM needs it to be one hop away, and its route to us is longer");
    else this.session = new Session(this, this.ldp.nonStop.protect(connection), role, terms, usesGtsm);
  }

  private beginExchange(session: Session, survivor?: Survivor): Exchange {
    const { reconnectTimeout = 0, recoveryTime = 0 } = session.faultTolerance ?? {};
    this.last = { onDemand: session.onDemand, reconnectTimeout, recoveryTime };
    this.problem = undefined;
    this.retries = 0;
    this.exchange = new Exchange(this.ldp, this, session, survivor);
    this.ldp.bindings.welcome(this.exchange);
    return this.exchange;
  }

  /** RFC 6720 §2.2. */
  private get usesGtsm(): boolean {
    return (
      this.terms.gtsm &&
      [...this.adjacencies].some(({ discovery, flags }) => discovery.offersGtsm && flags & HelloFlag.gtsm)
    );
  }

  private turnAway(connection: Connection, problem: string): void {
    connection.close();
    this.problem = problem;
    this.ldp.host.log.warnSeldom(
      `session ${this.name}`,
      { id: this.name },
      `No session with ${this.name}: ${problem}.`,
    );
  }
}
