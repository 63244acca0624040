import { LSA_HEADER_LENGTH, type LsaHeader } from "../../lib/codec/ospf/lsa.ts";
import { type Description, DescriptionFlag as Flag } from "../../lib/codec/ospf/packet.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import { compareInstances, type Lsa } from "./lsa.ts";
import type { Neighbor } from "./neighbor.ts";

/** In retransmissions of the master. */
const SLAVE_PATIENCE = 4;
const FIRST = Flag.init | Flag.more | Flag.master;

/** One exchange of Database Descriptions with a neighbor, from ExStart on (RFC 2328 §10.6, §10.8). */
export class Exchange {
  private master = true;
  private sequence: number;
  private lastSent: Description;
  private lastReceived: Description | undefined;
  /** The Database summary list. It follows the database as that changes, which spares a copy. */
  private summary: Iterator<Lsa> | undefined;
  private upcoming: Lsa | undefined;
  private readonly timer: Timer;

  constructor(
    private readonly neighbor: Neighbor,
    previous: Exchange | undefined,
  ) {
    const { host } = neighbor.iface.ospf;
    this.sequence = previous ? (previous.sequence + 1) >>> 0 : Math.floor(host.random() * 2 ** 31);
    this.timer = new Timer(host.clock, () =>
      this.master ? this.transmit() : neighbor.startExchange("the exchange has stalled"),
    );
    this.lastSent = this.description(FIRST, []);
    this.transmit();
  }

  end(): void {
    this.timer.stop();
  }

  receive(packet: Description): void {
    const { neighbor, lastReceived: last } = this;
    if (neighbor.state === "exstart") {
      if (this.negotiate(packet)) this.accept(packet);
    } else if (packet.flags === last?.flags && packet.options === last.options && packet.sequence === last.sequence) {
      if (!this.master) this.transmit();
    } else {
      const fault = this.fault(packet);
      if (!fault) this.accept(packet);
      else neighbor.startExchange(fault);
      // Answer its opening packet now, so that it need not send that again.
      if (fault && packet.flags & Flag.init && neighbor.id > neighbor.iface.ospf.routerId)
        neighbor.exchange?.receive(packet);
    }
  }

  private negotiate(packet: Description): boolean {
    const { neighbor } = this;
    const weAreHigher = neighbor.iface.ospf.routerId > neighbor.id;
    const isOpening = (packet.flags & FIRST) === FIRST && packet.headers.length === 0;
    if (isOpening && weAreHigher) {
      // A neighbor that was Full took our first packet only as a mismatch, and has not answered it.
      this.transmit();
      return false;
    }
    const isAnswer =
      (packet.flags & (Flag.init | Flag.master)) === 0 && packet.sequence === this.sequence && weAreHigher;
    if (!isOpening && !isAnswer) return false;
    this.master = isAnswer;
    neighbor.options = packet.options;
    neighbor.setState("exchange");
    this.summary = this.listDatabase();
    this.upcoming = this.summary.next().value;
    return true;
  }

  private fault(packet: Description): string | undefined {
    if (packet.flags & Flag.init) return "it has begun a new database exchange";
    if (this.neighbor.state !== "exchange") return "it sent a Database Description after the exchange";
    if (Boolean(packet.flags & Flag.master) === this.master) return "we disagree on who is master";
    if (packet.options !== this.neighbor.options) return "its options have changed";
    const expected = this.master ? this.sequence : (this.sequence + 1) >>> 0;
    return packet.sequence === expected ? undefined : "a Database Description is out of sequence";
  }

  private accept(packet: Description): void {
    const { neighbor } = this;
    const { iface } = neighbor;
    const now = iface.ospf.host.clock.now();
    this.lastReceived = { ...packet, headers: [] };
    for (const header of packet.headers) {
      const database = iface.databaseFor(header.type);
      if (!database && iface.virtual) continue; // some routers list externals there, though they never flood them
      if (!database) {
        iface.refuse(neighbor.address, {
          reason: "lsa-scope",
          detail: `an LSA of type ${header.type} cannot be in this area`,
        });
        neighbor.startExchange("it described an LSA that cannot be here");
        return;
      }
      const ours = database.lsas.get(header);
      if (ours ? compareInstances(header, ours.header(now)) > 0 : iface.ospf.capacity.admits(header, neighbor))
        neighbor.requests.add(header);
    }

    const theyAreDone = (packet.flags & Flag.more) === 0;
    const weAreDone = (): boolean => (this.lastSent.flags & Flag.more) === 0;
    this.sequence = this.master ? (this.sequence + 1) >>> 0 : packet.sequence;
    const masterIsDone = this.master && theyAreDone && weAreDone();
    if (!masterIsDone) this.describeMore(now);
    if (masterIsDone || (!this.master && theyAreDone && weAreDone())) {
      this.timer.stop();
      neighbor.setState(neighbor.requests.size > 0 ? "loading" : "full");
    }
    neighbor.requests.proceed();
  }

  /** RFC 2328 §10.3, RFC 5250 §3.2. */
  private *listDatabase(): Iterator<Lsa> {
    const { neighbor } = this;
    const { iface } = neighbor;
    const { version, external } = iface.ospf;
    const databases = [iface.database, iface.area.database, ...(iface.carriesExternals ? [external] : [])];
    for (const lsa of databases.flatMap((database) => [...database.flushing])) {
      if (version.understands(neighbor, lsa.type)) neighbor.retransmissions.add(lsa);
    }
    for (const database of databases) {
      for (const lsa of database.lsas.values()) if (!lsa.flushed && version.understands(neighbor, lsa.type)) yield lsa;
    }
  }

  private describeMore(now: number): void {
    const { iface } = this.neighbor;
    const capacity = Math.floor((iface.room - iface.ospf.version.codec.descriptionLength) / LSA_HEADER_LENGTH);
    const headers: LsaHeader[] = [];
    for (; this.upcoming && headers.length < capacity; this.upcoming = this.summary?.next().value) {
      headers.push(this.upcoming.header(now));
    }
    this.lastSent = this.description((this.master ? Flag.master : 0) | (this.upcoming ? Flag.more : 0), headers);
    this.transmit();
  }

  private description(flags: number, headers: readonly LsaHeader[]): Description {
    const { iface } = this.neighbor;
    const mtu = iface.virtual ? 0 : Math.min(iface.attachment?.link.mtu ?? 0, 0xffff);
    return {
      mtu,
      options: iface.ospf.version.packetOptions(iface, "description"),
      flags,
      sequence: this.sequence,
      headers,
    };
  }

  private transmit(): void {
    this.neighbor.send({ type: "description", body: this.lastSent });
    // A stray copy of an old opening packet can leave a slave waiting on a master that has long finished.
    if (this.master) this.timer.start(this.neighbor.patience);
    else if (this.neighbor.state === "exchange")
      this.timer.start(SLAVE_PATIENCE * seconds(this.neighbor.iface.config.retransmitInterval));
  }
}

/** RFC 2328 §10.6. */
export function receiveDescription(neighbor: Neighbor, packet: Description): void {
  const { iface } = neighbor;
  const mtu = iface.attachment?.link.mtu ?? 0;
  if (packet.mtu > mtu && !iface.config.mtuIgnore && !iface.virtual) {
    const detail = `its MTU is ${packet.mtu} and ours is ${mtu}. Make them equal, or set mtu-ignore`;
    iface.refuse(neighbor.address, { reason: "mtu", detail });
    return;
  }
  neighbor.twoWayReceived();
  neighbor.exchange?.receive(packet);
}
