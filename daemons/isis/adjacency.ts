import { isDeepStrictEqual } from "node:util";
import { formatId, type LevelNumber, type NodeId, type SystemId } from "../../lib/codec/isis/ids.ts";
import type { Hello } from "../../lib/codec/isis/pdu.ts";
import type { AdjacencyState } from "../../lib/codec/isis/tlvs.ts";
import { hopVia, type NextHop } from "../../lib/fib/next-hops.ts";
import { type Family, type Ipv4, type Ipv6, isLinkLocal } from "../../lib/net/address.ts";
import { isOnLink } from "../../lib/net/link.ts";
import { formatMac, type Mac } from "../../lib/net/llc-socket.ts";
import { Timer } from "../../lib/time/clock.ts";
import type { Channel } from "./channel.ts";
import type { Circuit } from "./circuit.ts";
import { nameOfLevels } from "./config.ts";

/** What a neighbor's Hellos say of it. */
export interface Traits {
  readonly ipv4Addresses: Ipv4[];
  readonly ipv6Addresses: Ipv6[];
  readonly priority: number;
  readonly lanId?: NodeId;
  /** Its extended local circuit id (RFC 5303). */
  readonly circuitId?: number;
  /** Whether it sends the Restart TLV. */
  readonly signalsRestart: boolean;
}

export class Adjacency {
  state: AdjacencyState = "down";
  stateSince: number;
  traits: Traits = { ipv4Addresses: [], ipv6Addresses: [], priority: 0, signalsRestart: false };
  /** In seconds, from its last Hello. */
  holdingTime = 0;
  /** Its restart mode or planned-restart state (RFC 8706 §3.2.1 and §3.2.3). */
  mode: "running" | "restart" | "planned" = "running";
  /** It has asked not to be advertised (§3.2.2). */
  suppressed = false;
  readonly circuit: Circuit;
  readonly holdTimer: Timer;

  constructor(
    readonly channel: Channel,
    readonly system: SystemId,
    public mac: Mac,
    readonly levels: readonly LevelNumber[],
  ) {
    const { clock } = channel.isis.host;
    this.circuit = channel.circuit;
    this.stateSince = clock.now();
    this.holdTimer = new Timer(clock, () => {
      channel.isis.helper.manager.end(this, "expired", "its holding time has passed");
      channel.remove(this, "its holding time has passed");
    });
  }

  get name(): string {
    return formatId(this.system);
  }

  get isUp(): boolean {
    return this.state === "up";
  }

  /** Whether it belongs in our LSPs and in SPF at that level. */
  isUsableAt(level: LevelNumber): boolean {
    return this.isUp && !this.suppressed && this.levels.includes(level);
  }

  nextHops(family: Family): NextHop[] {
    const { link, families } = this.circuit;
    if (!link || !families.includes(family)) return [];
    const { ipv4Addresses, ipv6Addresses } = this.traits;
    const gateway =
      family === 6
        ? ipv6Addresses.find(isLinkLocal)
        : (ipv4Addresses.find((address) => isOnLink(link, address)) ?? ipv4Addresses[0]);
    return gateway === undefined ? [] : [hopVia(link, gateway)];
  }

  /** Gives whether anything is new. The LAN id of a restarting router is ignored (RFC 8706 §3.3.1). */
  learn({ ipv4Addresses, ipv6Addresses, lan, threeWay, restart, holdingTime }: Hello, isRestarting: boolean): boolean {
    const before = this.traits;
    this.holdingTime = holdingTime;
    this.traits = {
      ipv4Addresses,
      ipv6Addresses,
      priority: lan?.priority ?? 0,
      lanId: isRestarting ? before.lanId : lan?.id,
      circuitId: threeWay?.circuit,
      signalsRestart: restart !== undefined,
    };
    return !isDeepStrictEqual(before, this.traits);
  }

  moveTo(state: AdjacencyState, reason: string): void {
    const { isis, name: interfaceName, drops } = this.circuit;
    const wasUp = this.isUp;
    this.state = state;
    this.stateSince = isis.host.clock.now();
    const fields = { event: "neighbor", id: this.name, interface: interfaceName, state };
    const subject = `The ${nameOfLevels(this.levels)} adjacency with ${this.name} on ${interfaceName}`;
    if (this.isUp) {
      drops.forget(formatMac(this.mac));
      isis.host.log.info(fields, `${subject} is up: ${reason}.`);
    } else if (wasUp) {
      this.mode = "running";
      isis.counters.adjacencyLosses++;
      isis.helper.manager.end(this, "adjacency-lost", reason);
      isis.restart.adjacencyLost(this, reason);
      isis.host.log.warn(fields, `${subject} is down: ${reason}.`);
    }
  }
}
