/** Hellos and their adjacencies (RFC 5036 §2.4, §3.5.2). */

import type { Message } from "../../lib/codec/ldp/message.ts";
import { decodeDatagram, LDP_PORT, PduWriter } from "../../lib/codec/ldp/pdu.ts";
import { LdpError, Status } from "../../lib/codec/ldp/status.ts";
import { Drops, type Problem } from "../../lib/daemon/drops.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import { formatAddress, type Ipv4, isHostLocal, isMulticast } from "../../lib/net/address.ts";
import type { UdpOptions, UdpSocket } from "../../lib/net/transport.ts";
import type { Greeting } from "../../lib/nonstop/host.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Ldp } from "./instance.ts";
import type { Peer } from "./peer.ts";

export type HelloRefusal =
  | "malformed"
  | "wrong-kind"
  | "duplicate-id"
  | "label-space"
  | "transport-address"
  | "not-configured"
  | "too-many-neighbors"
  | "too-many-connections";

const MOST_PEERS = 1000;
const DEFAULT_HOLD_TIME = { link: 15, targeted: 45 } as const;
const HELLOS_PER_HOLD_TIME = 3;
/** A neighbor without a session is answered at once, but no more often than this. */
const PROMPT_INTERVAL = seconds(1);

export interface HelloTimes {
  readonly helloInterval: number;
  readonly holdTime?: number | undefined;
}

export const holdTimeOf = ({ helloInterval, holdTime }: HelloTimes): number =>
  holdTime ?? Math.ceil(HELLOS_PER_HOLD_TIME * helloInterval);

export class Adjacency {
  /** As agreed, in seconds. */
  holdTime = 0;
  flags = 0;
  configurationSequence: number | undefined;
  promptedAt: number = Number.NEGATIVE_INFINITY;
  readonly holdTimer: Timer;

  constructor(
    readonly discovery: Discovery,
    readonly peer: Peer,
    public source: Ipv4,
  ) {
    this.holdTimer = new Timer(peer.ldp.host.clock, () => this.end("its Hellos have stopped"));
  }

  /** With Shutdown for `code`, the end is meant, and the peer keeps none of our bindings. */
  end(reason: string, code: number = Status.holdTimerExpired): void {
    this.holdTimer.stop();
    this.discovery.adjacencies.delete(this.peer.id);
    this.peer.loseAdjacency(this, new LdpError(code, reason));
  }
}

/** What link and targeted discovery share: a socket, a Hello timer, and the adjacencies heard through it. */
export abstract class Discovery {
  readonly adjacencies = new Map<Ipv4, Adjacency>();
  readonly drops: Drops<HelloRefusal>;
  /** Why it has no socket, when it should. */
  failure: string | undefined;
  protected socket: UdpSocket | undefined;
  private ownAddress: Ipv4 = 0;
  private readonly writer: PduWriter;
  private readonly helloTimer: Timer;

  constructor(
    protected readonly ldp: Ldp,
    readonly kind: "link" | "targeted",
    readonly name: string,
  ) {
    this.drops = new Drops(ldp.host, name, ldp.counters.drops);
    this.writer = new PduWriter(ldp.routerId);
    this.helloTimer = new Timer(ldp.host.clock, () => this.tick());
  }

  abstract get times(): HelloTimes;

  /** Whether our Hellos carry the G flag. */
  abstract get offersGtsm(): boolean;

  /** Opens or closes the socket, as the configuration and the links now call for. */
  abstract update(): void;

  get isOpen(): boolean {
    return this.socket !== undefined;
  }

  /** An adjacency that the last process had. The neighbor gets a whole hold time to confirm it. */
  recall(peer: Peer, { source, holdTime, flags }: Pick<Adjacency, "source" | "holdTime" | "flags">): void {
    const adjacency = Object.assign(new Adjacency(this, peer, source), { holdTime, flags });
    this.adjacencies.set(peer.id, adjacency);
    adjacency.holdTimer.start(seconds(holdTime));
    peer.hear(adjacency);
    this.greet(source);
  }

  /** Ends its adjacencies too. */
  close(reason: string, code?: number): void {
    this.mute();
    for (const adjacency of this.adjacencies.values()) adjacency.end(reason, code);
  }

  mute(): void {
    this.helloTimer.stop();
    this.socket?.close();
    this.socket = undefined;
  }

  /** Sends the next Hello now, since it has news. */
  hurry(): void {
    if (this.socket) this.helloTimer.within(0);
  }

  /** To everyone, or where Hellos are unicast, to that neighbor alone. */
  abstract greet(only?: Ipv4): Greeting[];

  protected abstract refusalOfSender(source: Ipv4, flags: number): Problem<HelloRefusal> | undefined;

  protected open(options: Pick<UdpOptions, "source" | "multicast">): void {
    const { transport, log } = this.ldp.host;
    try {
      this.socket = transport.openUdp({
        ...options,
        port: LDP_PORT,
        receive: (from, bytes) => this.receive(from, bytes),
      });
      this.ownAddress = options.source;
      this.failure = undefined;
    } catch (error) {
      this.failure = messageOf(error);
      log.warnSeldom(`socket ${this.name}`, { interface: this.name }, `No Hellos on ${this.name}: ${this.failure}.`);
    }
    this.helloTimer.start(this.socket ? 0 : seconds(this.times.helloInterval));
  }

  protected sendHello(destination: Ipv4, flags: number): Greeting {
    const { ldp, writer } = this;
    writer.add({
      type: "hello",
      hello: { holdTime: holdTimeOf(this.times), flags },
      transportAddress: ldp.transportAddress,
      configurationSequence: ldp.configurationSequence,
    });
    const payload = writer.take();
    this.socket?.send(destination, payload);
    ldp.counters.sent.add("hello");
    const link = this.kind === "link" ? this.name : undefined;
    return { link, source: this.ownAddress, destination, port: LDP_PORT, payload: payload.toString("hex") };
  }

  private tick(): void {
    if (!this.socket) {
      this.update();
      return;
    }
    this.greet();
    this.helloTimer.start(this.interval * (1 - this.ldp.host.random() / 10));
  }

  /** A neighbor that proposed a shorter hold time than ours needs Hellos more often. */
  private get interval(): number {
    const ours = holdTimeOf(this.times);
    const shorter = [...this.adjacencies.values()].filter(({ holdTime }) => holdTime < ours);
    return seconds(
      Math.min(this.times.helloInterval, ...shorter.map(({ holdTime }) => holdTime / HELLOS_PER_HOLD_TIME)),
    );
  }

  /** §3.5.1.2.1: a bad Hello gets no Notification. */
  private receive(source: Ipv4, bytes: Buffer): void {
    const refuse = (problem: Problem<HelloRefusal>): void => this.drops.report(formatAddress(source), problem);
    const pdu = decodeDatagram(bytes);
    if (pdu instanceof LdpError) {
      refuse({ reason: "malformed", detail: pdu.detail });
      return;
    }
    const [message] = pdu.messages;
    if (message?.type !== "hello") {
      refuse({ reason: "malformed", detail: message?.type === "bad" ? message.error.detail : "it is no Hello" });
      return;
    }
    const transportAddress = message.transportAddress ?? source;
    const problem =
      this.refusalOfSender(source, message.hello.flags) ??
      this.refusalOfPeer(pdu.lsrId, pdu.labelSpace, transportAddress);
    if (problem) refuse(problem);
    else this.accept(this.ldp.peerFor(pdu.lsrId, transportAddress), source, message);
  }

  private refusalOfPeer(id: Ipv4, labelSpace: number, address: Ipv4): Problem<HelloRefusal> | undefined {
    const { ldp } = this;
    const known = ldp.peers.get(id);
    if (id === ldp.routerId) return { reason: "duplicate-id", detail: `its LSR id ${formatAddress(id)} is ours too` };
    if (labelSpace !== 0)
      return { reason: "label-space", detail: `its label space is ${labelSpace}, and we use only 0` };
    if (!known && ldp.peers.size >= MOST_PEERS)
      return { reason: "too-many-neighbors", detail: `there are ${MOST_PEERS} neighbors already` };
    const mismatch = (why: string): Problem<HelloRefusal> => ({
      reason: "transport-address",
      detail: `its transport address ${formatAddress(address)} ${why}`,
    });
    if (address === ldp.transportAddress) return mismatch("is ours too");
    if (address === 0 || isMulticast(address) || isHostLocal(address)) return mismatch("cannot be connected to");
    if (known?.transportAddress === address) return undefined;
    if (known?.adjacencies.size)
      return mismatch(`differs from ${formatAddress(known.transportAddress)} in its other Hellos`);
    const holder = ldp.peerAt(address);
    return holder?.adjacencies.size ? mismatch(`is ${holder.name}'s`) : undefined;
  }

  private accept(peer: Peer, source: Ipv4, { hello, configurationSequence }: Message<"hello">): void {
    const now = this.ldp.host.clock.now();
    const adjacency = this.adjacencies.get(peer.id) ?? new Adjacency(this, peer, source);
    const isNew = !this.adjacencies.has(peer.id);
    this.ldp.counters.received.add("hello");
    this.adjacencies.set(peer.id, adjacency);
    adjacency.source = source;
    adjacency.flags = hello.flags;
    if (!isNew && configurationSequence !== adjacency.configurationSequence) peer.reconsider();
    adjacency.configurationSequence = configurationSequence;
    adjacency.holdTime = Math.min(hello.holdTime || DEFAULT_HOLD_TIME[this.kind], holdTimeOf(this.times));
    adjacency.holdTimer.start(seconds(adjacency.holdTime));
    this.helloTimer.within(this.interval);
    if ((isNew || !peer.isOperational) && now - adjacency.promptedAt >= PROMPT_INTERVAL) {
      adjacency.promptedAt = now;
      this.greet(source);
    }
    if (isNew) this.drops.forget(formatAddress(source));
    peer.hear(adjacency);
  }
}
