import type { Cancel } from "../time/clock.ts";

/**
 * What only one daemon knows, for the others of its router. A new subscriber is first sent the present state, and then
 * each change. Messages are JSON, and carry a version of their own.
 */
export type Feed = (send: (message: object) => void) => Cancel;

export interface Subscriber {
  /** It may be from another version of hitless, so check it. */
  message(message: unknown): void;
  /** The daemon has gone. The subscription resumes by itself when the daemon is back. */
  lost(): void;
}

export const RESUBSCRIBE_DELAY = 200;
