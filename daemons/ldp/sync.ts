import type { Feed } from "../../lib/daemon/feed.ts";
import { periodFor } from "../../lib/grace/settings.ts";
import { Listeners } from "../../lib/net/listeners.ts";
import type { SyncMessage } from "../../lib/policy/ldp-sync.ts";
import { graceSettings } from "./config.ts";
import type { Ldp } from "./instance.ts";
import type { Interface } from "./interface.ts";

/** Tells the IGPs on which links LDP is not yet fully operational (RFC 5443). */
export class IgpSync {
  private message: SyncMessage = { version: 1, interfaces: [], waiting: [], goodFor: 0 };
  private readonly listeners = new Listeners<[SyncMessage]>();

  constructor(private readonly ldp: Ldp) {}

  readonly feed: Feed = (send) => {
    send(this.message);
    return this.listeners.add(send);
  };

  get waiting(): readonly string[] {
    return this.message.waiting;
  }

  update(): void {
    const { ldp } = this;
    const synced = ldp.isLeaving ? [] : [...ldp.interfaces.values()].filter(({ igpSync }) => igpSync);
    const message: SyncMessage = {
      version: 1,
      interfaces: synced.map(({ name }) => name),
      waiting: synced.filter((iface) => !this.isOperational(iface)).map(({ name }) => name),
      goodFor: periodFor(graceSettings(ldp.config), "planned"),
    };
    if (JSON.stringify(message) === JSON.stringify(this.message)) return;
    for (const name of message.interfaces) {
      const waits = message.waiting.includes(name);
      if (waits === this.waiting.includes(name)) continue;
      const news = waits ? `LDP is not ready on ${name}, so the IGP avoids it.` : `LDP is ready on ${name}.`;
      ldp.host.log.info({ event: "igp-sync", interface: name, waits }, news);
    }
    this.message = message;
    this.listeners.notify(message);
    ldp.restart.save();
  }

  /** Labels flow throughout a graceful restart, ours or a neighbor's. On a LAN, one ready neighbor is enough. */
  private isOperational({ name, state }: Interface): boolean {
    const { peers, helper, restart } = this.ldp;
    if (state !== "up") return false;
    const neighbors = [...peers.values()].filter(({ interfaces }) => interfaces.has(name));
    if (neighbors.some(({ exchange }) => exchange?.isComplete)) return true;
    if (restart.isRestarting) return !restart.wasWaitingOn(name);
    return (
      !this.waiting.includes(name) && neighbors.some((peer) => helper.isHelping(peer) || helper.hasRecovered(peer))
    );
  }
}
