/** What RSVP and the IGPs tell each other. Bandwidths are in bits a second, and addresses are numbers. */
import * as z from "zod";
import type { Feed } from "../daemon/feed.ts";
import type { Host } from "../daemon/host.ts";
import { Listeners } from "../net/listeners.ts";
import { type Clock, Timer } from "../time/clock.ts";

const VERSION = 1;
export const PRIORITIES = 8;

const u32 = z.int().min(0).max(0xffffffff);

const attributes = z.object({
  /** Absent where the IGP's own metric serves. */
  metric: u32.max(0xffffff).optional(),
  bandwidth: z.number(),
  reservable: z.number(),
  /** For each setup priority. */
  unreserved: z.array(z.number()).length(PRIORITIES),
  groups: u32,
});

const link = attributes.extend({
  from: z.string(),
  to: z.string(),
  /** `to` names a LAN, and not a router. */
  lan: z.boolean(),
  metric: u32,
  local: u32,
  remote: u32.optional(),
});

/** A router has the name that its IGP knows it by, and its Node-ID as its address. */
const topology = z.object({
  routers: z.array(z.object({ name: z.string(), address: u32, transit: z.boolean() })),
  links: z.array(link),
});

export type TeAttributes = z.output<typeof attributes>;
export type TeLink = z.output<typeof link>;
export type TeTopology = z.output<typeof topology>;

interface FeedFormat<State> {
  readonly name: string;
  readonly schema: z.ZodType<State, unknown>;
}

/** From RSVP: its interfaces, each with its name. */
export const TE_INTERFACES: FeedFormat<[string, TeAttributes][]> = {
  name: "te-interfaces",
  schema: z.array(z.tuple([z.string(), attributes])),
};

/** From an IGP. */
export const TE_DATABASE: FeedFormat<TeTopology> = { name: "te-database", schema: topology };

/** Gathers a burst of changes into one message. */
const PUBLISH_DELAY = 200;

export interface Snapshot<State> {
  readonly state: State;
  /** How long it stays good once its daemon has gone. */
  readonly holdTime: number;
}

/** Serves a state whole, whenever it has changed. A daemon that is restarting has none, and says nothing. */
export class Publisher<State> {
  private readonly subscribers = new Listeners<[object]>();
  private readonly timer: Timer;
  private count = 0;
  private published = "";

  constructor(
    clock: Clock,
    private readonly snapshot: () => Snapshot<State> | undefined,
  ) {
    this.timer = new Timer(clock, () => this.publish());
  }

  readonly feed: Feed = (send) => {
    const cancel = this.subscribers.add(send);
    this.count++;
    this.published = "";
    this.timer.within(0);
    return () => {
      this.count--;
      cancel();
    };
  };

  changed(): void {
    if (this.count > 0) this.timer.within(PUBLISH_DELAY);
  }

  publish(): void {
    const snapshot = this.snapshot();
    const text = JSON.stringify(snapshot);
    if (!snapshot || text === this.published) return;
    this.published = text;
    this.subscribers.notify({ version: VERSION, ...snapshot });
  }
}

/** Follows another daemon's state, and keeps it through that daemon's restart. Once it is too old, gives undefined. */
export function follow<State>(
  host: Pick<Host, "clock" | "log" | "subscribe">,
  daemon: string,
  { name, schema }: FeedFormat<State>,
  take: (state: State | undefined) => void,
): void {
  const envelope = z.object({ version: z.literal(VERSION), holdTime: z.number(), state: schema });
  const expiry = new Timer(host.clock, () => take(undefined));
  let holdTime = 0;
  host.subscribe(daemon, name, {
    message(message: unknown): void {
      const { data } = envelope.safeParse(message, { jitless: true });
      if (!data) {
        host.log.warnSeldom(name, { daemon }, `Cannot read ${name} from ${daemon}. Run one version of both daemons.`);
        return;
      }
      holdTime = data.holdTime;
      expiry.stop();
      take(data.state);
    },
    lost: () => expiry.within(holdTime),
  });
}
