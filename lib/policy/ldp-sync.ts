/** LDP-IGP synchronization (RFC 5443), as an IGP sees it: the links that should cost the most until LDP is ready. */
import * as z from "zod";
import type { Host } from "../daemon/host.ts";
import { type Cancel, seconds, Timer } from "../time/clock.ts";

export const SYNC_FEED = "igp-sync";

const messageSchema = z.object({
  version: z.literal(1),
  /** The interfaces that synchronization is configured on, and those of them where LDP is not fully operational. */
  interfaces: z.array(z.string()),
  waiting: z.array(z.string()),
  /** For how many seconds this stays true once LDP's daemon has gone, as it does in a graceful restart. */
  goodFor: z.number(),
});

export type SyncMessage = z.output<typeof messageSchema>;

const storedSchema = z.object({ bootId: z.string(), message: messageSchema });

export class LdpSync {
  private last: SyncMessage | undefined;
  private readonly file: string;
  private readonly expiry: Timer;
  private readonly unsubscribe: Cancel;

  /** `changed` is never called from within the constructor. */
  constructor(
    private readonly host: Pick<Host, "clock" | "bootId" | "store" | "subscribe">,
    igp: string,
    private readonly changed: () => void,
  ) {
    this.file = `${igp}.ldp-sync.json`;
    this.expiry = new Timer(host.clock, () => this.last && this.take({ ...this.last, waiting: this.last.interfaces }));
    this.last = this.recall();
    this.awaitLdp();
    this.unsubscribe = host.subscribe("ldp", SYNC_FEED, {
      message: (message) => {
        const parsed = messageSchema.safeParse(message, { jitless: true });
        if (!parsed.success) return;
        this.expiry.stop();
        this.take(parsed.data);
      },
      lost: () => this.awaitLdp(),
    });
  }

  /** Whether the interface is to be advertised at the highest cost. */
  isWaiting(name: string): boolean {
    return this.last?.waiting.includes(name) ?? false;
  }

  close(): void {
    this.expiry.stop();
    this.unsubscribe();
  }

  private awaitLdp(): void {
    if (this.last?.interfaces.length) this.expiry.start(seconds(this.last.goodFor));
  }

  /** When both daemons restart together, ours goes on from what it was last told. */
  private recall(): SyncMessage | undefined {
    try {
      const { bootId, message } = storedSchema.parse(JSON.parse(this.host.store.read(this.file) ?? ""));
      return bootId === this.host.bootId ? message : undefined;
    } catch {
      return undefined;
    }
  }

  private take(message: SyncMessage): void {
    const before = this.last?.waiting.join() ?? "";
    this.last = message;
    try {
      this.host.store.write(this.file, JSON.stringify({ bootId: this.host.bootId, message }));
    } catch {
      // The restart record reports a state directory that cannot be written.
    }
    if (message.waiting.join() !== before) this.host.clock.after(0, this.changed);
  }
}
