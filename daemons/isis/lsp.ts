import type { LspId } from "../../lib/codec/isis/ids.ts";
import type { LspContent } from "../../lib/codec/isis/lsp-content.ts";
import { HEADER_LENGTH, type LspPdu } from "../../lib/codec/isis/pdu.ts";
import type { LspEntry } from "../../lib/codec/isis/tlvs.ts";
import { seconds } from "../../lib/time/clock.ts";
import { isBulletin } from "./origination/bulletin.ts";

/** How long a purge is remembered (ISO 10589 §7.3.16.4). */
export const ZERO_AGE_LIFETIME: number = seconds(60);

/** One instance of a link-state PDU. It is flooded as it was received. */
export class Lsp {
  readonly id: LspId;
  readonly sequence: number;
  readonly checksum: number;
  readonly flags: number;
  readonly content: LspContent;
  readonly bytes: Buffer;
  readonly purged: boolean;
  /** When it is to be purged, or if it is a purge, forgotten. */
  readonly expiresAt: number;
  /** Where its TLVs begin, past a leading signature, which differs in every instance. */
  private readonly bodyOffset: number;

  constructor(pdu: LspPdu, now: number) {
    ({ id: this.id, sequence: this.sequence, checksum: this.checksum, flags: this.flags, content: this.content } = pdu);
    this.bytes = Buffer.allocUnsafeSlow(pdu.bytes.length); // a slice of Node's pool would keep all of it alive
    pdu.bytes.copy(this.bytes);
    this.purged = pdu.lifetime === 0;
    this.expiresAt = now + (this.purged ? ZERO_AGE_LIFETIME : seconds(pdu.lifetime));
    const { authentication: signature } = pdu;
    this.bodyOffset =
      signature?.offset === HEADER_LENGTH.lsp + 2 ? signature.offset + signature.value.length : HEADER_LENGTH.lsp;
  }

  lifetime(now: number): number {
    return this.purged ? 0 : Math.max(1, Math.floor((this.expiresAt - now) / 1000));
  }

  entry(now: number): LspEntry {
    return { id: this.id, sequence: this.sequence, checksum: this.checksum, lifetime: this.lifetime(now) };
  }

  /** Whether routes can depend on it. */
  get isTopology(): boolean {
    return !this.purged && !isBulletin(this.content);
  }

  /** Whether the topology is not as it was: false for a mere refresh. */
  differsFrom(old: Lsp | undefined): boolean {
    if (!old?.isTopology || !this.isTopology) return this.isTopology !== (old?.isTopology ?? false);
    return this.flags !== old.flags || !this.bytes.subarray(this.bodyOffset).equals(old.bytes.subarray(old.bodyOffset));
  }
}

/**
 * Above 0 if the entry is newer than what we hold, and below if it is older (ISO 10589 §7.3.16). Of two live instances
 * with one sequence number, the higher checksum wins, and so reaches the originator, which outbids it.
 */
export function compare(entry: LspEntry, stored: Lsp | undefined): number {
  if (!stored) return 1;
  const purged = entry.lifetime === 0;
  return (
    entry.sequence - stored.sequence ||
    Number(purged) - Number(stored.purged) ||
    (purged ? 0 : entry.checksum - stored.checksum)
  );
}
