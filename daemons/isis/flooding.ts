import { authenticationLength } from "../../lib/codec/isis/authentication.ts";
import {
  FIRST_LSP_ID,
  formatId,
  LAST_LSP_ID,
  type LspId,
  lspIdAfter,
  lspIdOf,
  nodeIdOf,
} from "../../lib/codec/isis/ids.ts";
import { encodeSnp, HEADER_LENGTH, type Snp, withLifetime } from "../../lib/codec/isis/pdu.ts";
import { entriesFitting, type LspEntry } from "../../lib/codec/isis/tlvs.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import type { Channel } from "./channel.ts";
import type { Level } from "./level.ts";

/** 4,000 LSPs a second, in bursts that a default socket buffer holds. */
const BURST = 20;
const BURST_GAP = 5;
const PSNP_DELAY = 20;

/** What one circuit is owed at one level: the SRM and SSN flags of ISO 10589 §7.3.15. */
export class Flooder {
  private readonly unsent = new Set<LspId>();
  /** On a point-to-point link: when each is to be sent again, the earliest first. */
  private readonly unacknowledged = new Map<LspId, number>();
  private readonly toReport = new Map<LspId, LspEntry>();
  private nextBurstAt = 0;
  private readonly sendTimer: Timer;
  private readonly retransmitTimer: Timer;
  private readonly psnpTimer: Timer;

  constructor(
    readonly channel: Channel,
    readonly level: Level,
  ) {
    const { clock } = level.isis.host;
    this.sendTimer = new Timer(clock, () => this.sendBurst());
    this.retransmitTimer = new Timer(clock, () => this.retransmit());
    this.psnpTimer = new Timer(clock, () => this.sendPsnps());
  }

  get backlog(): number {
    return this.unsent.size + this.unacknowledged.size;
  }

  /** Sets SRM and clears SSN. */
  send(id: LspId): void {
    this.toReport.delete(id);
    this.unacknowledged.delete(id);
    this.unsent.add(id);
    if (!this.sendTimer.running) this.sendTimer.start(this.nextBurstAt - this.now);
  }

  sendAll(): void {
    for (const { id } of this.level.database.values()) this.send(id);
  }

  /** Clears SRM: the neighbor has this LSP. */
  settle(id: LspId): void {
    this.unsent.delete(id);
    this.unacknowledged.delete(id);
  }

  /** Sets SSN. An entry acknowledges the instance that it names, and asks for any newer one. */
  report(entry: LspEntry): void {
    this.settle(entry.id);
    if (this.toReport.size < this.level.isis.config.maxLsps) this.toReport.set(entry.id, entry);
    this.psnpTimer.within(PSNP_DELAY);
  }

  /** A point-to-point adjacency is new (§7.3.17). Its CSNPs will say what it lacks; should they be lost, it gets all. */
  introduce(): void {
    for (const { id } of this.level.database.values()) this.awaitAcknowledgment(id);
    this.sendOwnFirstFragment();
    this.sendCsnps();
  }

  /** A starting router's overload bit goes before any CSNP (RFC 8706 §3.4.1.2). */
  sendOwnFirstFragment(): void {
    this.transmit(lspIdOf(nodeIdOf(this.level.isis.systemId), 0));
  }

  /** A complete set, whose ranges leave no gap. */
  sendCsnps(): void {
    const lsps = this.level.database.between(FIRST_LSP_ID, LAST_LSP_ID);
    const count = this.entriesPer("csnp");
    for (let at = 0, first = FIRST_LSP_ID; at === 0 || at < lsps.length; at += count) {
      const entries = lsps.slice(at, at + count).map((lsp) => lsp.entry(this.now));
      const last = at + count < lsps.length ? (entries.at(-1) as LspEntry).id : LAST_LSP_ID;
      this.sendSnp({ type: "csnp", range: [first, last], entries });
      first = lspIdAfter(last);
    }
  }

  sendPsnps(): void {
    const entries = [...this.toReport.values()];
    const count = this.entriesPer("psnp");
    this.toReport.clear();
    for (let at = 0; at < entries.length; at += count)
      this.sendSnp({ type: "psnp", entries: entries.slice(at, at + count) });
  }

  reset(): void {
    for (const flags of [this.unsent, this.unacknowledged, this.toReport]) flags.clear();
    for (const timer of [this.sendTimer, this.retransmitTimer, this.psnpTimer]) timer.stop();
  }

  private get now(): number {
    return this.level.isis.host.clock.now();
  }

  private entriesPer(type: Snp["type"]): number {
    return entriesFitting(
      this.level.isis.config.lspSize - HEADER_LENGTH[type] - authenticationLength(this.level.signingKey),
    );
  }

  private sendSnp(snp: Omit<Snp, "level" | "source">): void {
    const { number, isis, signingKey } = this.level;
    this.channel.circuit.send(
      snp.type,
      number,
      encodeSnp({ ...snp, level: number, source: isis.systemId }, signingKey),
    );
  }

  sendBurst(): void {
    let count = 0;
    this.nextBurstAt = this.now + BURST_GAP;
    for (const id of this.unsent) {
      if (count++ === BURST) break;
      this.transmit(id);
    }
    if (this.unsent.size > 0) this.sendTimer.start(BURST_GAP);
  }

  private transmit(id: LspId): void {
    const { circuit, isis } = this.channel;
    const lsp = this.level.database.get(id);
    this.settle(id);
    if (!lsp || (isis.restart.isReacquiring && isis.owns(id))) return; // RFC 8706 §3.4.1.1
    if (lsp.bytes.length > circuit.room) {
      const message = `LSP ${formatId(id)} has ${lsp.bytes.length} bytes, and ${circuit.name} carries only ${circuit.room}. Have its router make smaller LSPs.`;
      circuit.drops.count("mtu");
      isis.host.log.warnSeldom(`${circuit.name} large LSP`, { interface: circuit.name }, message);
      return;
    }
    circuit.send("lsp", this.level.number, withLifetime(lsp.bytes, lsp.lifetime(this.now)));
    if (!circuit.isBroadcast) this.awaitAcknowledgment(id);
  }

  private awaitAcknowledgment(id: LspId): void {
    const delay = seconds(this.channel.circuit.config.retransmitInterval);
    this.unacknowledged.set(id, this.now + delay);
    this.retransmitTimer.within(delay);
  }

  private retransmit(): void {
    for (const [id, dueAt] of this.unacknowledged) {
      if (dueAt > this.now) {
        this.retransmitTimer.start(dueAt - this.now);
        return;
      }
      this.level.isis.counters.retransmissions++;
      this.send(id);
    }
  }
}
