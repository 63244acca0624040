import type { Octets } from "../../codec/cursor.ts";
import type { Clock } from "../../time/clock.ts";
import { type Document, type Kind, type Piece, readDocument, readPiece, splitDocument } from "./messages.ts";

/** A protocol's flooding, as a carrier of pieces that it does not read. */
export interface Medium {
  readonly largestPiece: number;
  /** Floods these, and withdraws any other of ours. A new piece must not wait on a timer that an earlier one set. */
  say(pieces: readonly Octets[]): void;
  /** The other routers' pieces that are in the database now. */
  heard(): Iterable<{ readonly router: string; readonly piece: Octets }>;
}

export interface Posting<K extends Kind> {
  readonly router: string;
  readonly serial: number;
  readonly document: Document<K>;
  readonly firstSeenAt: number;
}

/** What each router of an area says: at most one document of each kind. */
export class Board {
  private postings = new Map<Kind, Map<string, Posting<Kind>>>();
  private readonly own = new Map<Kind, { text: string; pieces: Octets[]; posting: Posting<Kind> }>();
  private lastSerial = 0;

  constructor(
    private readonly clock: Clock,
    private readonly self: string,
    private readonly medium: Medium,
  ) {}

  /** Ours too. */
  all<K extends Kind>(kind: K): Posting<K>[] {
    const own = this.own.get(kind)?.posting;
    return [...(this.postings.get(kind)?.values() ?? []), ...(own ? [own] : [])] as Posting<K>[];
  }

  of<K extends Kind>(kind: K, router: string): Posting<K> | undefined {
    return (router === this.self ? this.own.get(kind)?.posting : this.postings.get(kind)?.get(router)) as
      | Posting<K>
      | undefined;
  }

  /** Replaces our document of that kind, or withdraws it. */
  post<K extends Kind>(kind: K, document: Document<K> | undefined): void {
    const text = JSON.stringify(document);
    if (text === this.own.get(kind)?.text) return;
    if (document) {
      // The capability never changes, so that a restart finds it as it left it.
      const serial = kind === "capability" ? 0 : this.nextSerial();
      const posting = { router: this.self, serial, document, firstSeenAt: this.clock.now() };
      this.own.set(kind, { text, posting, pieces: splitDocument(kind, serial, document, this.medium.largestPiece) });
    } else {
      this.own.delete(kind);
    }
    this.medium.say([...this.own.values()].flatMap(({ pieces }) => pieces));
  }

  /** Puts the pieces together. A router whose latest document is not whole yet has none. */
  read(): void {
    const latest = new Map<string, { router: string; first: Piece; parts: Map<number, Octets> }>();
    for (const { router, piece: octets } of this.medium.heard()) {
      const piece = readPiece(octets);
      if (!piece) continue;
      const key = `${piece.kind} ${router}`;
      if (piece.serial > (latest.get(key)?.first.serial ?? -1))
        latest.set(key, { router, first: piece, parts: new Map() });
      const entry = latest.get(key);
      if (entry?.first.serial === piece.serial && entry.first.count === piece.count)
        entry.parts.set(piece.index, piece.data);
    }
    const before = this.postings;
    this.postings = new Map();
    for (const { router, first, parts } of latest.values()) {
      const known = before.get(first.kind)?.get(router);
      const posting = known?.serial === first.serial ? known : this.assemble(router, first, parts);
      if (posting) this.postings.set(first.kind, (this.postings.get(first.kind) ?? new Map()).set(router, posting));
    }
  }

  private assemble(
    router: string,
    { kind, serial, count }: Piece,
    parts: Map<number, Octets>,
  ): Posting<Kind> | undefined {
    const document =
      parts.size === count &&
      readDocument(kind, Array.from({ length: count }, (_, index) => parts.get(index)).join(""));
    return document ? { router, serial, document, firstSeenAt: this.clock.now() } : undefined;
  }

  /** The time since boot outbids what an earlier process left. */
  private nextSerial(): number {
    this.lastSerial = Math.max(this.lastSerial + 1, Math.floor(this.clock.now()));
    return this.lastSerial;
  }
}
