import type { Feed } from "../daemon/feed.ts";
import type { Host } from "../daemon/host.ts";
import { Timer } from "../time/clock.ts";
import {
  follow,
  Publisher,
  type Snapshot,
  TE_DATABASE,
  TE_INTERFACES,
  type TeAttributes,
  type TeTopology,
} from "./feeds.ts";

export interface IgpOptions {
  /** How long to wait for RSVP's first word. After a cold start there is nothing to keep, and it is 0. */
  readonly patience: number;
  readonly topology: () => Snapshot<TeTopology> | undefined;
  /** `interfaces` has changed. */
  readonly advertise: () => void;
}

/** An IGP's side of both feeds. */
export class IgpFeeds {
  /** RSVP's interfaces. While they are unknown, what the last process advertised of them should stand. */
  interfaces: ReadonlyMap<string, TeAttributes> | undefined;
  readonly database: Publisher<TeTopology>;
  readonly feeds: Readonly<Record<string, Feed>>;

  constructor(host: Pick<Host, "clock" | "log" | "subscribe">, { patience, topology, advertise }: IgpOptions) {
    this.database = new Publisher(host.clock, topology);
    this.feeds = { [TE_DATABASE.name]: this.database.feed };
    const take = (interfaces: Iterable<[string, TeAttributes]> | undefined): void => {
      deadline.stop();
      this.interfaces = new Map(interfaces);
      advertise();
    };
    const deadline: Timer = new Timer(host.clock, () => take(undefined));
    if (patience > 0) deadline.start(patience);
    else this.interfaces = new Map();
    follow(host, "rsvp", TE_INTERFACES, take);
  }
}
