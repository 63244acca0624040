import { existsSync } from "node:fs";
import type { Cancel } from "../../time/clock.ts";
import { RESUBSCRIBE_DELAY, type Subscriber } from "../feed.ts";
import { ask, type Request } from "./client.ts";
import { controlPath } from "./messages.ts";

/** A daemon that has been away this long is probably not configured, and looking for it would be half of our idle cost. */
const PROMPT_TRIES = 300;
const SLOW_RETRY = 1000;

/** Follows another daemon's feed, through any number of its restarts. */
export const subscribe = (runDir: string, daemon: string, feed: string, subscriber: Subscriber): Cancel =>
  keepAsking(runDir, daemon, () => ({ command: "follow", feed }), subscriber);

/** Makes a request whose answer has no end, and makes it again whenever the process has been away. */
export function keepAsking(runDir: string, daemon: string, request: () => Request, subscriber: Subscriber): Cancel {
  let connection: AbortController | undefined;
  let cancelled = false;
  let retryTimer: NodeJS.Timeout | undefined;
  let tries = 0;
  const retry = (): void => {
    if (!cancelled) retryTimer = setTimeout(connect, ++tries > PROMPT_TRIES ? SLOW_RETRY : RESUBSCRIBE_DELAY);
  };
  // The subscriber is called from outside the socket's handlers, which would take its exception for a lost connection.
  const deliver = (call: () => void): void => queueMicrotask(() => cancelled || call());
  const connect = (): void => {
    if (!existsSync(controlPath(runDir, daemon))) {
      retry();
      return;
    }
    let heard = false;
    const onRow = (message: unknown): void => {
      heard = true;
      tries = 0;
      deliver(() => subscriber.message(message));
    };
    connection = new AbortController();
    ask(runDir, daemon, request(), { patience: 0, onRow, signal: connection.signal }).catch(() => {
      retry();
      if (heard) deliver(() => subscriber.lost());
    });
  };
  connect();
  return () => {
    cancelled = true;
    clearTimeout(retryTimer);
    connection?.abort();
  };
}
