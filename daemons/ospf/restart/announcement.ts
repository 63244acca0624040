import { encodeOctets } from "../../../lib/codec/field.ts";
import { graceLsa } from "../../../lib/codec/ospf/grace.ts";
import { type LsaHeader, sealLsa } from "../../../lib/codec/ospf/lsa.ts";
import type { Packet } from "../../../lib/codec/ospf/packet.ts";
import type { Address } from "../../../lib/net/address.ts";
import { Timer } from "../../../lib/time/clock.ts";
import { INITIAL_SEQUENCE, MAX_SEQUENCE, SAFE_ARRIVAL_GAP } from "../constants.ts";
import type { Interface } from "../interface.ts";
import { compareInstances, Lsa } from "../lsa.ts";
import type { GraceMemory } from "./memory.ts";

/** A helper may delay its acknowledgment of a new LSA for seconds, but answers a duplicate at once. So we repeat early. */
const FIRST_REPEAT = 10;
const LONGEST_REPEAT = 160;
/** Long enough for a helper's MinLSArrival to pass twice: once for its old copy, and once if we have to outbid it. */
const RETRY_LIMIT = 2 * SAFE_ARRIVAL_GAP + 300;

export const nextSequence = (sequence: number | undefined): number =>
  sequence === undefined || sequence === MAX_SEQUENCE ? INITIAL_SEQUENCE : sequence + 1;

/** Puts our grace-LSA in the link's database, without flooding it. */
export function installGrace(iface: Interface, { sequence, period, reason, sentAt }: GraceMemory): Lsa {
  const { version, routerId, host } = iface.ospf;
  const address = iface.attachment?.address;
  const interfaceAddress = !iface.hasOneNeighbor && typeof address === "number" ? address : undefined;
  const key = { ...version.graceKey(iface), router: routerId };
  const options = version.lsaOptions(iface.area);
  const lsa = new Lsa(
    iface.database,
    sealLsa(key, options, sequence, encodeOctets(graceLsa, { period, reason, interfaceAddress })),
    Math.min(sentAt, host.clock.now()), // a damaged record must not give it a negative age
  );
  const old = iface.database.put(lsa);
  for (const neighbor of iface.neighbors.values()) if (old) neighbor.retransmissions.delete(old);
  iface.ospf.aging.track(lsa);
  return lsa;
}

export interface AnnouncementOptions {
  readonly grace: GraceMemory;
  /** Who has to acknowledge it. Absent when we do not know our neighbors. */
  readonly helpers: readonly { readonly id: number; readonly address: Address }[] | undefined;
  /** A new instance is about to be sent. */
  readonly issuing: (grace: GraceMemory) => void;
  readonly done: (acknowledged: boolean) => void;
}

/** Repeats a grace-LSA on one interface until it is acknowledged, or a short limit passes (RFC 3623 §2.1, §5). */
export class Announcement {
  private lsa: Lsa;
  private awaited = new Set<number>();
  private heardFromAny = false;
  private repeatAfter = FIRST_REPEAT;
  private readonly repeatTimer: Timer;
  private readonly limitTimer: Timer;

  constructor(
    private readonly iface: Interface,
    private readonly options: AnnouncementOptions,
  ) {
    const { clock } = iface.ospf.host;
    this.repeatTimer = new Timer(clock, () => this.send());
    this.limitTimer = new Timer(clock, () => this.finish(this.awaited.size === 0));
    this.lsa = this.issue(options.grace);
    this.send();
    if (options.helpers) this.limitTimer.start(options.helpers.length > 0 ? RETRY_LIMIT : 0);
    else this.limitTimer.start(SAFE_ARRIVAL_GAP + LONGEST_REPEAT);
  }

  /** Looks for acknowledgments, outright or implied, and for a copy that beats ours. */
  observe(routerId: number, packet: Packet): void {
    if (packet.type === "acknowledgment") for (const header of packet.body) this.compare(routerId, header, false);
    else if (packet.type === "update")
      for (const lsa of packet.body) if (lsa.checksumValid) this.compare(routerId, lsa.header, true);
    const allKnown = this.options.helpers !== undefined || this.iface.hasOneNeighbor;
    if (allKnown && this.heardFromAny && this.awaited.size === 0) this.finish(true);
  }

  cancel(): void {
    this.repeatTimer.stop();
    this.limitTimer.stop();
  }

  private compare(routerId: number, header: LsaHeader, isCopy: boolean): void {
    const { lsa } = this;
    if (header.type !== lsa.type || header.id !== lsa.id || header.router !== lsa.router) return;
    const order = compareInstances(header, lsa.header(this.iface.ospf.host.clock.now()));
    if (order === 0) {
      this.awaited.delete(routerId);
      this.heardFromAny = true;
    } else if (order > 0 && isCopy) {
      this.lsa = this.issue({ ...this.options.grace, sequence: nextSequence(header.sequence) });
      this.send();
    }
  }

  private issue(grace: GraceMemory): Lsa {
    this.options.issuing(grace);
    this.awaited = new Set(this.options.helpers?.map(({ id }) => id));
    this.heardFromAny = false;
    this.repeatAfter = FIRST_REPEAT;
    return installGrace(this.iface, grace);
  }

  private send(): void {
    const { iface } = this;
    const everyone = iface.hellos.everyone();
    const multicast = everyone.includes(iface.ospf.version.allSpfRouters) || iface.virtual;
    const known = multicast ? [] : (this.options.helpers ?? []).map(({ address }) => address);
    iface.outbox.sendUpdates([...new Set([...everyone, ...known])], [this.lsa]);
    this.repeatTimer.start(this.repeatAfter);
    this.repeatAfter = Math.min(this.repeatAfter * 2, LONGEST_REPEAT);
  }

  private finish(acknowledged: boolean): void {
    this.cancel();
    this.options.done(acknowledged);
  }
}
