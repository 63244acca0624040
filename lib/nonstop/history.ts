import type { Steps } from "../time/job.ts";
import { decodeBase, type JournalRecord, readRecords } from "./journal.ts";

/** A protocol's account of a connection, made from its two streams alone. */
export interface Ledger {
  /** Input is cut anywhere. Output comes as it was written, and a `reply` is to the input just before it. */
  enter(kind: "input" | "output" | "reply", bytes: Buffer): void;
  /** All that still matters, in pieces that take a few milliseconds each. */
  summarize(): Iterable<Buffer>;
  load(piece: Buffer): void;
}

/** A journal, read into a ledger. */
export class History {
  /** The stream positions at its end. */
  read = 0;
  written = 0;
  /** Of its whole records, and of those that are the summary. */
  length = 0;
  summaryLength = 0;
  note: Buffer | undefined;
  /** The last input, which the ledger lacks because nothing shows that it was dealt with. */
  readonly unhandled: Buffer[] = [];
  /** The successors that took the connection over and ended before they had settled. */
  failures = 0;
  endedInReplay = false;
  private readonly output: Buffer[] = [];

  constructor(private readonly ledger: Ledger) {}

  /** Throws what is wrong with the journal. */
  *study(journal: Buffer | undefined): Steps {
    for (const record of readRecords(journal ?? Buffer.alloc(0))) {
      if (this.length === 0) ({ read: this.read, written: this.written } = decodeBase(record));
      else if (record.kind === "output" || record.kind === "reply") yield* this.enterUnhandled();
      this.take(record);
      yield;
    }
    if (this.length === 0) throw new Error("its journal is missing");
  }

  *enterUnhandled(): Steps {
    for (const bytes of this.unhandled.splice(0)) {
      this.ledger.enter("input", bytes);
      yield;
    }
  }

  /** The last bytes of the output, or fewer if the journal lacks them. */
  lastOutput(count: number): Buffer {
    const parts: Buffer[] = [];
    for (let index = this.output.length - 1, left = count; index >= 0 && left > 0; index--) {
      const part = (this.output[index] as Buffer).subarray(-left);
      parts.push(part);
      left -= part.length;
    }
    return Buffer.concat(parts.reverse());
  }

  private take({ kind, payload, end }: JournalRecord): void {
    this.length = end;
    switch (kind) {
      case "summary":
        this.ledger.load(payload);
        this.summaryLength = end;
        break;
      case "note":
        this.note = payload;
        break;
      case "input":
        this.unhandled.push(payload);
        this.read += payload.length;
        break;
      case "output":
      case "reply":
        this.ledger.enter(kind, payload);
        this.written += payload.length;
        this.output.push(payload);
        break;
      case "unsent":
        this.output.push(payload);
        break;
      default:
        this.endedInReplay = kind === "replaying";
        if (kind === "adopted") this.failures++;
        if (kind === "trusted") this.failures = 0;
    }
  }
}
