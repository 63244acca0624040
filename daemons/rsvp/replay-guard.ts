/** The sequence numbers that each sender has used with each key (RFC 2747 §4.2, §4.3). */
import type { Clock } from "../../lib/time/clock.ts";
import { RecentMap } from "../../lib/time/recent-map.ts";

const MOST_ASSOCIATIONS = 8192;
const CHALLENGE_INTERVAL = 400;

/** Sequence numbers count modulo 2^64. */
const isAfter = (a: bigint, b: bigint): boolean => BigInt.asIntN(64, a - b) > 0n;

interface Window {
  /** The last ones that were accepted, in ascending order. */
  readonly seen: bigint[];
  /** It cannot be asked where it has got to, so the restart record has to say. */
  readonly recorded: boolean;
}

export class ReplayGuard {
  private readonly windows = new RecentMap<string, Window>(MOST_ASSOCIATIONS);
  private readonly challenges = new RecentMap<string, { readonly cookie: bigint; readonly sentAt: number }>(
    MOST_ASSOCIATIONS,
  );

  constructor(
    private readonly clock: Clock,
    private readonly windowSize: () => number,
    recalled: readonly (readonly [string, string])[] = [],
  ) {
    for (const [association, highest] of recalled)
      this.windows.set(association, { seen: [BigInt(highest)], recorded: true });
  }

  /** The first number from a sender that cannot do the handshake is taken on trust. */
  judge(association: string, sequence: bigint, canShake: boolean): "fresh" | "replayed" | "unknown" {
    const window = this.windows.get(association) ?? (canShake ? undefined : { seen: [], recorded: true });
    if (!window) return "unknown";
    const { seen } = window;
    const before = seen.findLastIndex((other) => !isAfter(other, sequence));
    if (seen.length > 0 && (before < 0 || seen[before] === sequence)) return "replayed";
    seen.splice(before + 1, 0, sequence);
    while (seen.length > this.windowSize()) seen.shift();
    this.windows.set(association, window);
    // The sender has not lost its place, and an answer that came late could only set the window back.
    this.challenges.delete(association);
    return "fresh";
  }

  /** Nothing, if a challenge has only just gone out. A repeat has the same cookie, since the answer may be on its way. */
  cookieToSend(association: string, fresh: () => bigint): bigint | undefined {
    const [last, sentAt] = [this.challenges.get(association), this.clock.now()];
    if (last && sentAt - last.sentAt < CHALLENGE_INTERVAL) return undefined;
    const cookie = last?.cookie ?? fresh();
    this.challenges.set(association, { cookie, sentAt });
    return cookie;
  }

  answered(association: string, cookie: bigint, sequence: bigint): void {
    if (this.challenges.get(association)?.cookie !== cookie) return;
    if (this.judge(association, sequence, true) === "fresh") return;
    this.challenges.delete(association);
    this.windows.set(association, { seen: [sequence], recorded: false });
  }

  memory(): [string, string][] {
    return [...this.windows].flatMap(([association, { seen, recorded }]) =>
      recorded ? [[association, `${seen.at(-1)}`]] : [],
    );
  }
}
