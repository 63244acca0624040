/**
 * A TCP connection that survives the end of its process. TCPR acknowledges input only once the application has saved
 * it. Here the kernel stays, so input is only taken from it once it is in a journal, and output is in the journal
 * before the kernel has it. A successor then finds the rest from how many bytes the kernel has passed each way.
 */

import type { Host } from "../daemon/host.ts";
import { messageOf } from "../daemon/text.ts";
import { formatAddress, type Ipv4 } from "../net/address.ts";
import type { Connection, Positions, StreamEvents } from "../net/transport.ts";
import { Timer } from "../time/clock.ts";
import { Job, runToEnd, type Steps } from "../time/job.ts";
import { History, type Ledger } from "./history.ts";
import type { Custody, NonStopHost, Parting } from "./host.ts";
import { encodeBase, encodeRecord, type Kind } from "./journal.ts";

const JOURNAL_GROWTH = 1 << 20;
/** A compaction waits for a pause this long, so as not to slow a burst, unless the journal has grown this many times more. */
const LULL = 500;
const LONGEST_BURST = 4;
/** A successor that is killed may be the victim of its input too, as when that takes all memory. */
const MOST_FAILURES = { crashed: 2, killed: 8 } as const;

/** The most that a compaction reads or writes without a pause. */
const PIECE = 1 << 20;
const TAMPERED = "its journal was changed by another hand";

const draftOf = (name: string): string => `${name}.draft`;

export interface GuardOptions {
  readonly host: Pick<Host, "clock" | "log"> & NonStopHost & { readonly custody: Custody };
  /** Of the journal, and of the connection in custody. */
  readonly name: string;
  readonly newLedger: () => Ledger;
  readonly counters: { journalBytes: number; compactions: number };
}

export class Guard implements Connection {
  readonly remote: Ipv4;
  readonly key: Buffer | undefined;
  /** Why it has lost its protection. */
  problem: string | undefined;
  private state: "new" | "on-trial" | "protected" | "unprotected" = "new";
  private events: StreamEvents | undefined;
  /** Collects what is written while input is dealt with, since that has to reach the journal all or not at all. */
  private replies: Buffer[] | undefined;
  private replyBytes = 0;
  private inherited: { readonly unsent: Buffer; readonly unhandled: Buffer } | undefined;
  private lastNote: Buffer | undefined;
  private length = 0;
  private summaryLength = 0;
  private readonly compaction: Job;
  private readonly lullTimer: Timer;

  constructor(
    private readonly options: GuardOptions,
    private readonly inner: Connection,
  ) {
    this.remote = inner.remote;
    this.key = inner.key;
    this.compaction = new Job(options.host.clock, () => this.compact());
    this.lullTimer = new Timer(options.host.clock, () => this.requestCompaction());
  }

  get isProtected(): boolean {
    return this.state === "protected" || this.state === "on-trial";
  }

  get backlog(): number {
    return this.inner.backlog + this.replyBytes;
  }

  /**
   * Takes over an inherited connection: fills the ledger and gives the last note, or throws why it cannot. The
   * protocol then rebuilds its state, and calls `start` and `resume`.
   */
  recover(ledger: Ledger, predecessorCrashed: boolean): Buffer | undefined {
    const { host, name } = this.options;
    const [history, journal, kernel] = [new History(ledger), host.files.read(name), this.inner.positions()];
    if (!kernel) throw new Error("its connection was closed meanwhile");
    runToEnd(history.study(journal));
    const most = MOST_FAILURES[predecessorCrashed ? "crashed" : "killed"];
    if ((predecessorCrashed && history.endedInReplay) || history.failures >= most)
      throw new Error("its input has crashed the daemon again");
    const unsent = history.lastOutput(history.written - kernel.written);
    const [unhandled, unconsumed] = [Buffer.concat(history.unhandled), history.read - kernel.read];
    const fits = unsent.length === history.written - kernel.written && unconsumed >= 0;
    if (!fits || unconsumed > unhandled.length || this.inner.discard(unconsumed) !== unconsumed)
      throw new Error("its journal does not match the connection");
    if (journal && journal.length > history.length) host.files.replace(name, [journal.subarray(0, history.length)]);
    this.state = "on-trial";
    this.inherited = { unsent, unhandled };
    this.replies = [];
    this.length = history.length;
    this.summaryLength = history.summaryLength;
    this.lastNote = history.note && Buffer.from(history.note);
    this.append("adopted");
    return history.note;
  }

  start(events: StreamEvents): void {
    this.events = events;
    this.inner.start({
      connected: () => {
        this.begin();
        events.connected();
      },
      peeked: (bytes) => {
        events.flush?.();
        this.append("input", bytes);
      },
      data: (bytes) => this.handle(bytes),
      drained: () => events.drained(),
      closed: (reason) => {
        this.unprotect();
        events.closed(reason);
      },
    });
    this.begin();
  }

  /** Finishes what the last process had begun. Unlike any other call, it delivers data. */
  resume(): void {
    const { inherited } = this;
    if (!inherited) return;
    this.inherited = undefined;
    if (inherited.unsent.length > 0) this.inner.write(inherited.unsent);
    this.append("replaying");
    this.handle(inherited.unhandled);
    this.append("replayed");
  }

  /** The protocol has worked through all that it recovered. */
  trust(): void {
    if (this.state !== "on-trial") return;
    this.state = "protected";
    this.append("trusted");
  }

  note(bytes: Buffer): void {
    if (this.lastNote?.equals(bytes)) return;
    this.lastNote = bytes;
    this.append("note", bytes);
  }

  write(bytes: Buffer): void {
    if (this.replies) {
      this.replies.push(bytes);
      this.replyBytes += bytes.length;
    } else {
      this.append("output", bytes);
      this.inner.write(bytes);
    }
  }

  /** Leaves the connection open for the next process. */
  entrust(parting: Parting): void {
    this.trust();
    this.options.host.custody.entrust(this.options.name, parting);
    this.abandon();
  }

  /** From now on it is an ordinary connection. */
  unprotect(): void {
    const wasProtected = this.isProtected;
    this.state = "unprotected";
    this.compaction.cancel();
    if (wasProtected) forget(this.options);
  }

  abandon(): void {
    this.state = "unprotected";
    this.compaction.cancel();
    this.inner.abandon();
  }

  close(): void {
    this.sendReplies();
    this.inner.close();
    this.unprotect();
  }

  requireAdjacent(): boolean {
    return this.inner.requireAdjacent();
  }

  positions(): Positions | undefined {
    return this.inner.positions();
  }

  discard(count: number): number {
    return this.inner.discard(count);
  }

  private begin(): void {
    const { host, name } = this.options;
    const positions = this.state === "new" && this.inner.positions();
    if (!positions) return;
    this.state = "protected";
    try {
      host.files.replace(name, [encodeBase(positions)]);
      host.custody.keep(name, this.inner);
      this.length = encodeBase(positions).length;
    } catch (error) {
      this.giveUp(error);
    }
  }

  private handle(bytes: Buffer): void {
    this.replies ??= [];
    this.events?.data(bytes);
    this.events?.flush?.();
    this.sendReplies();
  }

  private sendReplies(): void {
    const bytes = this.replies?.length ? Buffer.concat(this.replies) : undefined;
    this.replies = undefined;
    this.replyBytes = 0;
    if (!bytes) return;
    this.append("reply", bytes);
    this.inner.write(bytes);
  }

  private append(kind: Kind, payload?: Buffer): void {
    if (!this.isProtected) return;
    const { host, name, counters } = this.options;
    const record = encodeRecord(kind, payload);
    try {
      host.files.append(name, record);
    } catch (error) {
      this.giveUp(error);
      return;
    }
    this.length += record.length;
    counters.journalBytes += record.length;
    const growth =
      (this.length - this.summaryLength) / Math.max(this.summaryLength, host.journalGrowth ?? JOURNAL_GROWTH);
    if (growth > LONGEST_BURST) this.requestCompaction();
    else if (growth > 1 && !this.compaction.busy) this.lullTimer.start(LULL);
  }

  private requestCompaction(): void {
    this.lullTimer.stop();
    if (this.state === "protected" && !this.compaction.busy) this.compaction.request();
  }

  /** Replaces the journal so far by its summary. It is read back for that, so the protocol's own state is not in play. */
  private *compact(): Steps {
    const { host, name, newLedger, counters } = this.options;
    const [{ files }, draft, ledger, { backlog }] = [host, draftOf(name), newLedger(), this.inner];
    const history = new History(ledger);
    let length = 0;
    const write = (bytes: Buffer): void => {
      files.append(draft, bytes);
      length += bytes.length;
    };
    try {
      const journal = Buffer.allocUnsafe(this.length);
      for (let offset = 0; offset < journal.length; offset += PIECE) {
        this.readBack(journal.subarray(offset, offset + PIECE), offset);
        yield;
      }
      yield* history.study(journal);
      yield* history.enterUnhandled();
      files.replace(draft, []);
      write(encodeBase({ read: history.read, written: history.written }));
      for (const piece of ledger.summarize()) yield write(encodeRecord("summary", piece));
      write(encodeRecord("unsent", history.lastOutput(backlog)));
      if (history.note) write(encodeRecord("note", history.note));
      const summaryLength = length;
      for (let offset = history.length; offset < this.length; offset += PIECE) {
        write(this.readBack(Buffer.allocUnsafe(Math.min(PIECE, this.length - offset)), offset));
        if (offset + PIECE < this.length) yield;
      }
      if (files.readInto(Buffer.alloc(1), name, this.length) > 0) throw new Error(TAMPERED);
      files.rename(draft, name);
      this.summaryLength = summaryLength;
      this.length = length;
      counters.compactions++;
    } catch (error) {
      this.giveUp(error);
    }
  }

  private readBack(bytes: Buffer, offset: number): Buffer {
    const { host, name } = this.options;
    if (host.files.readInto(bytes, name, offset) < bytes.length) throw new Error(TAMPERED);
    return bytes;
  }

  private giveUp(error: unknown): void {
    const [id, problem] = [formatAddress(this.remote), messageOf(error)];
    const message = `The connection with ${id} goes on, but will not survive a crash: ${problem}. Check state-dir.`;
    this.options.host.log.warnSeldom(`journal ${id}`, { event: "non-stop", id }, message);
    this.problem = problem;
    this.unprotect();
  }
}

/** Has the copy of a connection closed, and removes its journal. */
export function forget({ host, name }: Pick<GuardOptions, "host" | "name">): void {
  host.custody.release(name);
  try {
    host.files.remove(name);
    host.files.remove(draftOf(name));
  } catch {
    // Without its connection, a journal is never read.
  }
}
