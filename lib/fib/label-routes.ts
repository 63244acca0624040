/**
 * Where LDP's entries lead, as an IGP sees it. They hide the IGP's routes, so a change of route has taken effect only
 * once they have followed it.
 */
import * as z from "zod";
import type { Host } from "../daemon/host.ts";
import type { Prefix } from "../net/prefix.ts";
import { type Cancel, seconds, Timer } from "../time/clock.ts";
import type { NextHops } from "./next-hops.ts";

export const LABEL_ROUTES_FEED = "label-routes";

const messageSchema = z.object({
  version: z.literal(1),
  /** Each a prefix and the gateways of all its entries. A prefix alone has none. */
  routes: z.array(z.array(z.number())),
  /** Every prefix has been reported to this subscriber by now. */
  complete: z.boolean(),
  /** For how many seconds the entries may outlive LDP's daemon. */
  goodFor: z.number(),
});

export type LabelRoutesMessage = z.output<typeof messageSchema>;

/** `frozen` entries lead elsewhere, and no daemon is there to move them. */
export type Following = "followed" | "pending" | "frozen";

export class LabelRoutes {
  private readonly gateways = new Map<Prefix, readonly number[]>();
  /** What an earlier process reported, and the present one has not. */
  private readonly unconfirmed = new Set<Prefix>();
  private isAway = false;
  private goodFor = 0;
  private readonly expiry: Timer;
  private readonly unsubscribe: Cancel;

  constructor(
    host: Pick<Host, "clock" | "subscribe">,
    private readonly changed: () => void,
  ) {
    this.expiry = new Timer(host.clock, () => this.take({ version: 1, routes: [], complete: true, goodFor: 0 }));
    this.unsubscribe = host.subscribe("ldp", LABEL_ROUTES_FEED, {
      message: (message) => {
        const parsed = messageSchema.safeParse(message, { jitless: true });
        if (parsed.success) this.take(parsed.data);
      },
      lost: () => {
        this.isAway = true;
        for (const prefix of this.gateways.keys()) this.unconfirmed.add(prefix);
        this.expiry.start(seconds(this.goodFor));
        changed();
      },
    });
  }

  /** Whether no label entry for the prefix leads anywhere but to these next hops. Without LDP, none does. */
  following(prefix: Prefix, hops: NextHops): Following {
    const gateways = this.gateways.get(prefix) ?? [];
    if (gateways.every((address) => hops.some(({ gateway }) => gateway === address))) return "followed";
    return this.isAway ? "frozen" : "pending";
  }

  close(): void {
    this.expiry.stop();
    this.unsubscribe();
  }

  private take({ routes, complete, goodFor }: LabelRoutesMessage): void {
    this.isAway = false;
    this.goodFor = goodFor;
    this.expiry.stop();
    for (const [key, ...gateways] of routes) {
      const prefix = key as Prefix;
      this.unconfirmed.delete(prefix);
      if (gateways.length > 0) this.gateways.set(prefix, gateways);
      else this.gateways.delete(prefix);
    }
    for (const prefix of complete ? this.unconfirmed : []) {
      this.unconfirmed.delete(prefix);
      this.gateways.delete(prefix);
    }
    this.changed();
  }
}
