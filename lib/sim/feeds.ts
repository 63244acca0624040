import { type Feed, RESUBSCRIBE_DELAY, type Subscriber } from "../daemon/feed.ts";
import { Listeners } from "../net/listeners.ts";
import { type Cancel, type Clock, Timer } from "../time/clock.ts";
import type { Machine } from "./machine.ts";

/** A machine's control sockets, as far as feeds need them. */
class VirtualFeeds {
  private readonly publishers = new Map<string, { feeds: Readonly<Record<string, Feed>>; exits: Listeners }>();

  publish(daemon: string, feeds: Readonly<Record<string, Feed>>): Cancel {
    const exits = new Listeners();
    this.publishers.set(daemon, { feeds, exits });
    return () => {
      this.publishers.delete(daemon);
      exits.notify();
    };
  }

  subscribe(clock: Clock, daemon: string, name: string, subscriber: Subscriber): Cancel {
    let cancelled = false;
    let undo: Cancel[] = [];
    const deliver = (call: () => void): Cancel => clock.after(1, () => cancelled || call());
    const disconnect = (): void => {
      for (const cancel of undo.splice(0)) cancel();
    };
    const retry: Timer = new Timer(clock, () => {
      const publisher = this.publishers.get(daemon);
      const feed = publisher?.feeds[name];
      if (!publisher || !feed) return retry.start(RESUBSCRIBE_DELAY);
      const forward = (message: object): void => {
        const text = JSON.stringify(message);
        deliver(() => subscriber.message(JSON.parse(text)));
      };
      const onExit = (): void => {
        disconnect();
        deliver(() => subscriber.lost());
        retry.start(RESUBSCRIBE_DELAY);
      };
      undo = [feed(forward), publisher.exits.add(onExit)];
    });
    retry.start(1);
    return () => {
      cancelled = true;
      retry.stop();
      disconnect();
    };
  }
}

const byMachine = new WeakMap<Machine, VirtualFeeds>();

export function feedsOf(machine: Machine): VirtualFeeds {
  const feeds = byMachine.get(machine) ?? new VirtualFeeds();
  byMachine.set(machine, feeds);
  return feeds;
}
