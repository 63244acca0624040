import { formatId, type LevelNumber, type LspId, lspIdOf, nodeIdOf, type SystemId } from "../../lib/codec/isis/ids.ts";
import { decodePdu, encodeLsp, LspFlag, type LspPdu } from "../../lib/codec/isis/pdu.ts";
import type { Key } from "../../lib/daemon/config/keys.ts";
import { Participant } from "../../lib/grace/avoidance/participant.ts";
import { seconds, Timer } from "../../lib/time/clock.ts";
import { signingKey } from "./authentication.ts";
import type { Channel } from "./channel.ts";
import { Database } from "./database.ts";
import type { Flooder } from "./flooding.ts";
import type { Isis } from "./instance.ts";
import { Lsp } from "./lsp.ts";
import { piecesIn } from "./origination/bulletin.ts";
import { Originator } from "./origination/originator.ts";
import { LevelCarrier } from "./restart/carrier.ts";
import type { Synchronization } from "./restart/synchronization.ts";
import type { Topology } from "./routing/topology.ts";
import { differsOnlyInTe } from "./traffic-engineering.ts";

/** One level of routing: its database, and what enters and leaves it. */
export class Level {
  readonly database = new Database();
  readonly originator: Originator;
  readonly participant: Participant;
  /** As of the last route calculation. */
  topology: Topology | undefined;
  /** Set while T2 runs. */
  synchronization: Synchronization | undefined;
  private readonly agingTimer: Timer;

  constructor(
    readonly isis: Isis,
    readonly number: LevelNumber,
  ) {
    this.originator = new Originator(this);
    this.participant = new Participant(isis.host, new LevelCarrier(this), isis.avoidance);
    this.agingTimer = new Timer(isis.host.clock, () => this.age());
  }

  get keys(): readonly Key[] {
    return this.number === 1 ? this.isis.config.areaAuthentication : this.isis.config.domainAuthentication;
  }

  get signingKey(): Key | undefined {
    return signingKey(this.isis, this.keys, `level ${this.number}`);
  }

  get isFull(): boolean {
    return this.database.size >= this.isis.config.maxLsps;
  }

  /** Whether every LSP has been sent, and acknowledged where that is done. */
  get isFlooded(): boolean {
    return this.flooders().every(({ backlog }) => backlog === 0);
  }

  channels(): Channel[] {
    return this.isis.circuits.flatMap((circuit) => circuit.channelAt(this.number) ?? []);
  }

  /** Of the circuits that have an adjacency at this level. */
  flooders(): Flooder[] {
    return this.channels().flatMap(
      (channel) => (channel.upAt(this.number).length > 0 && channel.flooders.get(this.number)) || [],
    );
  }

  /** Our own, including those of our pseudonodes. */
  ownLsps(): Lsp[] {
    return this.database.between(`${this.isis.systemId}0000`, `${this.isis.systemId}ffff`);
  }

  hostnameOf(system: SystemId): string | undefined {
    return this.database.get(lspIdOf(nodeIdOf(system), 0))?.content.hostname;
  }

  /** Stores a newer instance, and floods it everywhere but where it came from. */
  install(pdu: LspPdu, from?: Flooder): void {
    const { isis, database } = this;
    const now = isis.host.clock.now();
    const [lsp, old, wasFull] = [new Lsp(pdu, now), database.get(pdu.id), this.isFull];
    database.set(lsp);
    this.agingTimer.within(lsp.expiresAt - now);
    for (const flooder of this.flooders()) if (flooder !== from) flooder.send(lsp.id);
    if (this.isFull !== wasFull) this.originator.schedule();
    if ([lsp, old].some((instance) => instance && piecesIn(instance.content).length > 0)) this.participant.wake();
    if (!lsp.differsFrom(old)) return;
    const change = `LSP ${formatId(lsp.id)} ${lsp.purged ? "is purged" : "has changed"} at level ${this.number}.`;
    isis.host.log.debug({ sequence: lsp.sequence }, change);
    isis.trafficEngineering.databaseChanged();
    if (differsOnlyInTe(lsp, old)) return;
    this.participant.routesChanged();
    if (!isis.owns(lsp.id)) isis.routing.recalculate();
    isis.helper.lspChanged(this, lsp);
  }

  installOwn(bytes: Buffer): void {
    this.install(decodePdu(bytes) as LspPdu);
  }

  /** Only the header is kept, and we sign it (ISO 10589 §7.3.16.4, RFC 5304 §2). */
  purge(id: LspId, sequence: number): void {
    const flags = this.database.get(id)?.flags ?? LspFlag.level2;
    this.installOwn(
      encodeLsp({ level: this.number, id, sequence, lifetime: 0, flags }, Buffer.alloc(0), this.signingKey),
    );
  }

  close(): void {
    this.agingTimer.stop();
    this.participant.close();
    this.originator.stop();
    this.synchronization?.stop();
  }

  private age(): void {
    const [now, wasFull] = [this.isis.host.clock.now(), this.isFull];
    let next = Number.POSITIVE_INFINITY;
    for (const lsp of this.database.values()) {
      if (lsp.expiresAt > now) next = Math.min(next, lsp.expiresAt);
      else if (lsp.purged) this.database.delete(lsp.id);
      else this.purge(lsp.id, lsp.sequence);
    }
    if (this.isFull !== wasFull) this.originator.schedule();
    if (Number.isFinite(next)) this.agingTimer.within(Math.max(next - now, seconds(1)));
  }
}
