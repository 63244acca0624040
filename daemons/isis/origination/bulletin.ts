import type { Octets } from "../../../lib/codec/cursor.ts";
import { type LspId, lspIdOf, nodeIdOf } from "../../../lib/codec/isis/ids.ts";
import { encodeItems, type LspContent, type RawTlv } from "../../../lib/codec/isis/lsp-content.ts";
import { isOurPiece, readPiece } from "../../../lib/grace/avoidance/messages.ts";
import { MOST_FRAGMENTS } from "./fragments.ts";

const PIECE_TLV = 250;
export const LARGEST_PIECE = 252;

const isPiece = ({ type, value }: RawTlv): boolean => type === PIECE_TLV && isOurPiece(value);

export const piecesIn = ({ others }: LspContent): Octets[] => others.filter(isPiece).map(({ value }) => value);

/** Whether a fragment holds pieces and nothing else, and so says nothing of the topology. */
export const isBulletin = ({ areas, neighbors, prefixes, others }: LspContent): boolean =>
  areas.length + neighbors.length + prefixes.length === 0 && others.length > 0 && others.every(isPiece);

/**
 * Our pieces of loop avoidance. The capability is in fragment 0. The others get fragments of their own, from the last
 * one down, so that they never move a prefix or start a route calculation.
 */
export class Bulletin {
  capability: RawTlv[] = [];
  private passing: RawTlv[] = [];

  set(pieces: readonly Octets[]): void {
    const tlvs = pieces.toSorted().map((value) => ({ type: PIECE_TLV, value }));
    this.capability = tlvs.filter(({ value }) => readPiece(value)?.kind === "capability");
    this.passing = tlvs.filter((tlv) => !this.capability.includes(tlv));
  }

  /** The TLVs of each fragment. What finds no room goes unsaid, which makes the others fall back. */
  fragments(system: string, room: number, isFree: (id: LspId) => boolean): Map<LspId, Buffer> {
    const fragments = new Map<LspId, Buffer>();
    const perFragment = Math.floor(room / (LARGEST_PIECE + 2));
    for (let number = MOST_FRAGMENTS - 1, at = 0; number > 0 && perFragment > 0 && at < this.passing.length; number--) {
      const id = lspIdOf(nodeIdOf(system), number);
      if (!isFree(id)) continue;
      fragments.set(id, encodeItems(this.passing.slice(at, at + perFragment)));
      at += perFragment;
    }
    return fragments;
  }
}
