import { HELLO_ACK, HELLO_REQUEST } from "../../lib/codec/rsvp/objects.ts";
import { type Address, formatAddress, type Ipv4 } from "../../lib/net/address.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Hop } from "./hop.ts";
import type { Rsvp } from "./instance.ts";
import type { Interface } from "./interface.ts";
import type { Hello } from "./requests.ts";

/** `away` is the waiting period of RFC 3473 §9.3. */
export const NEIGHBOR_STATES = ["down", "up", "away"] as const;

export type NeighborState = (typeof NEIGHBOR_STATES)[number];

/** RFC 3209 §5.3. */
export const deadInterval = (rsvp: Rsvp): number => 3.5 * seconds(rsvp.config.helloInterval);

/** A Hello session (RFC 3209 §5): with a Node-ID over any link (RFC 4558), or with one interface's address. */
export class Neighbor {
  readonly name: string;
  state: NeighborState = "down";
  since: number;
  /** The hops that it vouches for, and those that Hellos to it can go through. */
  hops: Hop[] = [];
  carriers: Hop[] = [];
  /** Its last Hello. */
  last: Hello | undefined;
  /** Its Src_Instance before our restart, if the record has it. */
  recalledInstance: number | undefined;
  /** It has restarted too, for all that we know, and so has no RecoveryPath for us. */
  mayBeRecovering = false;
  readonly heardOn = new Set<Interface>();
  readonly deadTimer: Timer;
  private instance: number;
  private formerInstance = 0;
  private synchronized = false;
  private greetings = 0;
  private readonly helloTimer: Timer;

  constructor(
    private readonly rsvp: Rsvp,
    readonly address: Ipv4,
    readonly byNodeId: boolean,
  ) {
    const { clock } = rsvp.host;
    this.name = formatAddress(address);
    this.since = clock.now();
    this.instance = this.freshInstance();
    this.helloTimer = new Timer(clock, () => this.greet());
    this.deadTimer = new Timer(clock, () => this.lose("its Hellos stopped"));
    this.helloTimer.start(0);
  }

  offers(capability: number): boolean {
    return ((this.last?.capabilities ?? 0) & capability) !== 0;
  }

  /** Sends a request. Over parallel links they take turns, so that one dead link does not end the session. */
  greet(): void {
    this.helloTimer.start(seconds(this.rsvp.config.helloInterval));
    const carrier = this.carriers[this.greetings++ % this.carriers.length];
    if (carrier) this.send(HELLO_REQUEST, carrier.iface, carrier.address);
    else if (this.state === "down") this.rsvp.neighbors.forget(this);
  }

  greetSoon(): void {
    this.helloTimer.within(0);
  }

  receive(iface: Interface, hello: Hello): void {
    const { source, destination, isRequest } = hello;
    if (source !== 0 && source === this.formerInstance) return; // overtaken by its successor's
    const mistaken = destination !== 0 && destination !== this.instance;
    const before = { state: this.state, instance: this.state === "down" ? undefined : this.last?.source };
    const restarted = before.instance !== undefined && source !== before.instance;
    if (source === 0 || (mistaken && !isRequest && !restarted)) {
      this.lose("it sent a wrong instance");
      return;
    }

    this.last = hello;
    if (restarted) this.formerInstance = before.instance ?? 0;
    if (restarted || before.state === "down") {
      this.synchronized = false;
      // One that still reflects our former instance has not restarted since.
      const isNew = restarted || (source !== this.recalledInstance && !mistaken);
      this.mayBeRecovering = isNew && (hello.restart?.recoveryTime ?? 0) > 0;
    }
    // A neighbor that goes on reflecting a wrong instance is as good as silent.
    if (!mistaken || restarted || before.state === "down") {
      this.deadTimer.start(deadInterval(this.rsvp));
      this.enter("up");
    }
    if (isRequest) this.send(HELLO_ACK, iface, this.carriers.find((hop) => hop.iface === iface)?.address);
    else if (restarted) this.greetSoon();
    if (before.state === "down" || !this.heardOn.has(iface)) {
      this.heardOn.add(iface);
      this.rsvp.neighbors.bind();
    }
    if (restarted) this.rsvp.helping.restarted(this);
    else if (before.state === "away" && this.state === "up") this.rsvp.helping.returned(this);
    if (destination === this.instance && !this.synchronized) this.synchronize();
    if (restarted || before.state === "down") this.rsvp.restart.neighborHeard();
  }

  /** Ends the session and what we share with the neighbor. A new one has another instance (RFC 3209 §5.3). */
  giveUp(reason: string): void {
    this.instance = this.freshInstance();
    this.deadTimer.stop();
    this.enter("down");
    this.dropState(reason);
  }

  dropState(reason: string): void {
    if (this.hops.length === 0) return;
    this.rsvp.counters.adjacencyLosses++;
    this.rsvp.host.log.warn({ event: "neighbor", id: this.name, state: this.state }, `Lost ${this.name}: ${reason}.`);
    for (const hop of this.hops) {
      this.rsvp.sessions.dropThrough(hop, `lost ${this.name}: ${reason}`);
      hop.resume();
    }
  }

  close(): void {
    this.helloTimer.stop();
    this.deadTimer.stop();
  }

  /** It has seen our instance, so it is listening, and knows of any restart of ours. */
  private synchronize(): void {
    this.synchronized = true;
    const { restart, tunnels } = this.rsvp;
    for (const hop of this.hops)
      hop.resend(({ acknowledged, hint }) => !acknowledged || (restart.wasGraceful && hint !== undefined));
    tunnels.retryPathless();
  }

  private lose(reason: string): void {
    if (this.state !== "up") return;
    this.deadTimer.stop();
    if (this.rsvp.helping.waitsFor(this)) this.enter("away");
    else this.giveUp(reason);
  }

  private enter(state: NeighborState): void {
    if (state === this.state) return;
    const fields = { event: "neighbor", id: this.name, state };
    if (this.state === "down") this.rsvp.host.log.info(fields, `The Hello session with ${this.name} is up.`);
    this.state = state;
    this.since = this.rsvp.host.clock.now();
    this.rsvp.restart.save();
  }

  private freshInstance(): number {
    return 1 + Math.floor(this.rsvp.host.random() * 0xfffffffe);
  }

  private send(kind: typeof HELLO_ACK, iface: Interface, through: Address | undefined): void {
    const { rsvp, address } = this;
    const destination = this.state === "up" ? (this.last?.source ?? 0) : 0;
    iface.send(through ?? address, {
      type: "hello",
      envelope: { source: this.byNodeId ? rsvp.routerId : iface.address, destination: address, routerAlert: false },
      ttl: 1,
      objects: [kind.make({ source: this.instance, destination }), ...rsvp.restart.helloObjects()],
    });
  }
}
