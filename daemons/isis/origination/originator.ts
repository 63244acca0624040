import type { Octets } from "../../../lib/codec/cursor.ts";
import { authenticationLength } from "../../../lib/codec/isis/authentication.ts";
import {
  formatId,
  fragmentOf,
  type LspId,
  lspIdOf,
  type NodeId,
  nodeIdOf,
  pseudonodeOf,
} from "../../../lib/codec/isis/ids.ts";
import { emptyContent, encodeItems, type Item, itemsOf, type LspContent } from "../../../lib/codec/isis/lsp-content.ts";
import { encodeLsp, HEADER_LENGTH, isSameInstance } from "../../../lib/codec/isis/pdu.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import { inSteps, Job, type Steps } from "../../../lib/time/job.ts";
import { JITTER } from "../channel.ts";
import type { Level } from "../level.ts";
import { type Lsp, ZERO_AGE_LIFETIME } from "../lsp.ts";
import { Bulletin, isBulletin, LARGEST_PIECE } from "./bulletin.ts";
import { describeRouter, ownFlags, ownPseudonodes, typeFlags } from "./describe.ts";
import { Layout, MOST_FRAGMENTS } from "./fragments.ts";

const MAX_SEQUENCE = 0xffffffff;
/** Lets the changes that one event makes go out together. */
const GATHERING_TIME = 5;
/** When the fragments are full, this many of the first items still get in: our links and networks are among them. */
const VITAL_ITEMS = 10_000;

interface Draft {
  readonly flags: number;
  readonly tlvs: Buffer;
}

/** Keeps our LSPs at one level equal to what they should say. The database holds the only copy of what they do say. */
export class Originator {
  /** How many prefixes or links the fragments have no room for. */
  leftOut = 0;
  readonly bulletin = new Bulletin();
  /** From a restart until the kernel's table is current: our notice, which only the database has, must stay. */
  private keepsOldBulletin: boolean;
  /** The highest sequence numbers that others hold for our LSPs. */
  private readonly rivals = new Map<LspId, number>();
  /** LSPs that have used up their sequence numbers, and when they may begin again. */
  private readonly resting = new Map<LspId, number>();
  private lastIssueAt = Number.NEGATIVE_INFINITY;
  private mustLiveUntil = 0;
  private stopped = false;
  private readonly refreshShare: number;
  private readonly timer: Timer;
  private readonly refreshTimer: Timer;
  private readonly job: Job;

  constructor(private readonly level: Level) {
    const { clock, random } = level.isis.host;
    this.refreshShare = 1 - JITTER * random();
    this.keepsOldBulletin = level.isis.restart.restarting;
    this.job = new Job(clock, () => this.generate());
    this.timer = new Timer(clock, () => this.job.request());
    this.refreshTimer = new Timer(clock, () => this.schedule());
  }

  get busy(): boolean {
    return this.timer.running || this.job.busy;
  }

  get alarm(): string | undefined {
    if (this.leftOut === 0) return undefined;
    return `Our level-${this.level.number} LSP is full at ${MOST_FRAGMENTS} fragments, and ${this.leftOut} prefixes are not advertised. Filter what is redistributed or leaked, or raise lsp-size.`;
  }

  /** About how many bytes of pieces the unused fragments hold. */
  get bulletinRoom(): number {
    const used = this.level.database
      .fragmentsOf(nodeIdOf(this.level.isis.systemId))
      .filter(({ isTopology }) => isTopology);
    return (MOST_FRAGMENTS - used.length) * Math.floor(this.room / (LARGEST_PIECE + 2)) * LARGEST_PIECE * 0.9;
  }

  /** Issues pieces of loop avoidance at once, since each step of it waits for the last. */
  say(pieces: readonly Octets[]): void {
    const { level, bulletin } = this;
    const wasCapable = bulletin.capability.length;
    bulletin.set(pieces);
    if (bulletin.capability.length !== wasCapable) this.schedule();
    if (this.keepsOldBulletin || this.stopped) return;
    const drafts = this.draftBulletin((id) => !level.database.get(id)?.isTopology);
    const { lastIssueAt } = this;
    for (const [id, draft] of drafts) this.issue(id, draft);
    this.lastIssueAt = lastIssueAt;
    for (const { id, sequence, content, purged } of level.ownLsps())
      if (!purged && isBulletin(content) && !drafts.has(id)) level.purge(id, sequence);
  }

  dropOldBulletin(): void {
    this.keepsOldBulletin = false;
    this.schedule();
  }

  schedule(): void {
    const { held, config } = this.level.isis;
    if (held || this.timer.running) return;
    this.timer.start(Math.max(GATHERING_TIME, this.lastIssueAt + seconds(config.lspInterval) - this.now));
  }

  /** Someone holds a newer instance of an LSP of ours. It is to be replaced or purged (ISO 10589 §7.3.16.1). */
  outbid(id: LspId, sequence: number): void {
    this.rivals.set(id, Math.max(sequence, this.rivals.get(id) ?? 0));
    this.schedule();
  }

  /** Refreshes whatever would not outlive that much downtime. */
  provideFor(downtime: number): void {
    this.mustLiveUntil = this.now + Math.min(downtime, seconds(this.level.isis.config.lspLifetime - 1));
    this.schedule();
  }

  /** Purges our LSPs for good. Those of pseudonodes may be spared, since a LAN's other routers depend on them. */
  withdraw(what: "router" | "all"): void {
    const spared = this.level.ownLsps().filter(({ id }) => what === "router" && pseudonodeOf(id) !== 0);
    this.stop();
    this.purgeAllBut(new Set(spared.map(({ id }) => id)));
  }

  stop(): void {
    this.stopped = true;
    this.timer.stop();
    this.refreshTimer.stop();
    this.job.cancel();
  }

  /** All fragments that change are issued in one step, so that others never see half of a change for long. */
  *generate(): Steps {
    const { level } = this;
    const { isis } = level;
    const drafts = new Map<LspId, Draft>();
    const content = emptyContent();
    const wasComplete = this.leftOut === 0;
    yield* describeRouter(level, content);
    this.leftOut = yield* this.draft(nodeIdOf(isis.systemId), content, ownFlags(level), drafts);
    for (const [node, neighbors] of ownPseudonodes(level))
      yield* this.draft(node, { ...emptyContent(), neighbors }, typeFlags(isis), drafts);
    if (isis.held) return;
    if (this.alarm && wasComplete) isis.host.log.error({ event: "alarm", isisLevel: level.number }, this.alarm);
    const kept = this.keepsOldBulletin ? level.ownLsps().filter(({ content }) => isBulletin(content)) : [];
    if (!this.keepsOldBulletin)
      for (const [id, draft] of this.draftBulletin((id) => !drafts.has(id))) drafts.set(id, draft);
    for (const [id, draft] of drafts) this.issue(id, draft);
    this.purgeAllBut(new Set([...drafts.keys(), ...kept.map(({ id }) => id)]));
    const live = level.ownLsps().filter(({ id, purged }) => !purged && drafts.has(id));
    const next = Math.min(...live.map((lsp) => this.refreshTime(lsp)), ...this.resting.values());
    if (Number.isFinite(next)) this.refreshTimer.start(next - this.now);
  }

  private get now(): number {
    return this.level.isis.host.clock.now();
  }

  /** What one fragment has for TLVs, whichever key signs it. */
  private get room(): number {
    return (
      this.level.isis.config.lspSize - HEADER_LENGTH.lsp - Math.max(0, ...this.level.keys.map(authenticationLength))
    );
  }

  private draftBulletin(isFree: (id: LspId) => boolean): Map<LspId, Draft> {
    const { isis } = this.level;
    const fragments = this.bulletin.fragments(isis.systemId, this.room, isFree);
    return new Map([...fragments].map(([id, tlvs]) => [id, { flags: typeFlags(isis), tlvs }]));
  }

  /** Gives how many items found no room. */
  private *draft(node: NodeId, content: LspContent, flags: number, drafts: Map<LspId, Draft>): Steps<number> {
    const { database, isis } = this.level;
    const { room } = this;
    const homes = new Map<string, number>();
    for (const lsp of database.between(lspIdOf(node, 0), lspIdOf(node, MOST_FRAGMENTS - 1))) {
      for (const { key } of lsp.isTopology ? itemsOf(lsp.content) : []) homes.set(key, fragmentOf(lsp.id));
      yield;
    }
    const items: Item[] = [];
    yield* inSteps(itemsOf(content), (item) => items.push(item));

    let layout = new Layout(room);
    yield* layout.place(items, homes);
    if (layout.leftOut.length > 0) {
      layout = new Layout(room);
      yield* layout.place(items.slice(0, VITAL_ITEMS), homes);
      yield* layout.place(items.slice(VITAL_ITEMS), homes);
    }
    for (const [number, placed] of layout.filled()) {
      drafts.set(lspIdOf(node, number), { flags: number === 0 ? flags : typeFlags(isis), tlvs: encodeItems(placed) });
      yield;
    }
    return layout.leftOut.length;
  }

  private refreshTime({ expiresAt }: Lsp): number {
    const { lspLifetime, lspRefresh } = this.level.isis.config;
    return expiresAt < this.mustLiveUntil ? 0 : expiresAt - seconds(lspLifetime - lspRefresh * this.refreshShare);
  }

  /** An instance that already says the same stays, even one from before a restart. */
  private issue(id: LspId, { flags, tlvs }: Draft): void {
    const { level } = this;
    const { config, host } = level.isis;
    const encode = (sequence: number): Buffer =>
      encodeLsp({ level: level.number, id, sequence, lifetime: config.lspLifetime, flags }, tlvs, level.signingKey);
    const [stored, rival] = [level.database.get(id), this.rivals.get(id)];
    this.rivals.delete(id);
    if (this.now < (this.resting.get(id) ?? 0)) return;
    this.resting.delete(id);
    const isFresh = stored && !stored.purged && rival === undefined && this.now < this.refreshTime(stored);
    if (isFresh && isSameInstance(stored.bytes, encode(stored.sequence))) return;
    const sequence = Math.max(stored?.sequence ?? 0, rival ?? 0) + 1;
    this.lastIssueAt = this.now;
    if (sequence <= MAX_SEQUENCE) {
      level.installOwn(encode(sequence));
      return;
    }
    const rest = seconds(config.lspLifetime) + ZERO_AGE_LIFETIME; // §7.3.16.1
    host.log.error(
      { event: "alarm" },
      `LSP ${formatId(id)} has used up its sequence numbers, and is withdrawn for ${rest / 1000} s. Look for a router with our system id.`,
    );
    this.resting.set(id, this.now + rest);
    level.purge(id, MAX_SEQUENCE);
  }

  private purgeAllBut(wanted: ReadonlySet<LspId>): void {
    const { level } = this;
    const live = level.ownLsps().filter(({ purged }) => !purged);
    const instances = new Map([...live.map(({ id, sequence }) => [id, sequence] as const), ...this.rivals]);
    this.rivals.clear();
    for (const [id, sequence] of instances) if (!wanted.has(id)) level.purge(id, sequence);
    for (const id of this.resting.keys()) if (!wanted.has(id)) this.resting.delete(id);
  }
}
