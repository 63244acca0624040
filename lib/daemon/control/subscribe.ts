import { existsSync } from "node:fs";
import type { Cancel } from "../../time/clock.ts";
import { RESUBSCRIBE_DELAY, type Subscriber } from "../feed.ts";
import { ask, type Request } from "./client.ts";
import { controlPath } from "./messages.ts";

/** Follows another daemon's feed, through any number of its restarts. */
export const subscribe = (runDir: string, daemon: string, feed: string, subscriber: Subscriber): Cancel =>
  keepAsking(runDir, daemon, () => ({ command: "follow", feed }), subscriber);

/** Makes a request whose answer has no end, and makes it again whenever the process has been away. */
export function keepAsking(runDir: string, daemon: string, request: () => Request, subscriber: Subscriber): Cancel {
  let connection: AbortController | undefined;
  let cancelled = false;
  // The subscriber is called from outside the socket's handlers, which would take its exception for a lost connection.
  const deliver = (call: () => void): void => queueMicrotask(() => cancelled || call());
  const connect = (): void => {
    if (connection || !existsSync(controlPath(runDir, daemon))) return;
    let heard = false;
    const onRow = (message: unknown): void => {
      heard = true;
      deliver(() => subscriber.message(message));
    };
    connection = new AbortController();
    ask(runDir, daemon, request(), { patience: 0, onRow, signal: connection.signal }).catch(() => {
      connection = undefined;
      if (heard) deliver(() => subscriber.lost());
    });
  };
  const retries = setInterval(connect, RESUBSCRIBE_DELAY);
  connect();
  return () => {
    cancelled = true;
    clearInterval(retries);
    connection?.abort();
  };
}
