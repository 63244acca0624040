import * as z from "zod";
import { attempt, DecodeError } from "../../../lib/codec/cursor.ts";
import { decode, encode } from "../../../lib/codec/field.ts";
import { type Objects, objectList } from "../../../lib/codec/rsvp/message.ts";
import { HOST_SESSION, MESSAGE_ID, RSVP_HOP, TIME_VALUES } from "../../../lib/codec/rsvp/objects.ts";
import { messageOf } from "../../../lib/daemon/text.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import type { Hop } from "../hop.ts";
import { MOST_STATES } from "../hosts/flows.ts";
import { descriptorObjects, type ResvMessage, readPath, readResv } from "../hosts/messages.ts";
import { receivePath } from "../hosts/path.ts";
import { receiveResv } from "../hosts/resv.ts";
import { Sender } from "../hosts/sender.ts";
import type { FlowPath, FlowSession } from "../hosts/session.ts";
import type { Rsvp } from "../instance.ts";
import { objectsOf } from "../policy/state.ts";
import type { Lease } from "../soft-state.ts";
import { Ledger } from "./ledger.ts";

const CHECK_INTERVAL = seconds(10);

const message = {
  interface: z.string(),
  udp: z.boolean(),
  /** In base64. */
  objects: z.string(),
  /** Set until the hop has refreshed it, so that one crash after another cannot keep it alive. */
  until: z.number().optional(),
};

const schema = z.discriminatedUnion("kind", [
  z.object({ kind: z.enum(["sender", "receiver"]), command: z.unknown() }),
  z.object({ kind: z.literal("path"), ...message, ttl: z.int().min(-1).max(255), crossedCloud: z.boolean() }),
  z.object({ kind: z.literal("resv"), ...message }),
]);

type Entry = z.output<typeof schema>;
type StoredMessage = Extract<Entry, { objects: string }>;

/**
 * Hosts know nothing of restarts, and refresh only twice a minute. So what they last sent is stored, and the next process
 * takes it in again. For what the store lacks, a Resv that comes before its Path waits, and gets no error.
 */
export class HostMemory {
  private readonly ledger: Ledger<Entry>;
  private readonly quietTimer: Timer;
  private readonly checkTimer: Timer;
  private readonly postponed = new Map<string, Map<string, { readonly hop: Hop; readonly resv: ResvMessage }>>();
  private postponedCount = 0;
  /** What was restored and has not been refreshed since. */
  private readonly unconfirmed = new Map<Lease, { readonly until: number; readonly note: () => void }>();

  constructor(private readonly rsvp: Rsvp) {
    const { host, restart, config } = rsvp;
    this.ledger = new Ledger(host, "hosts", schema, restart.wasGraceful);
    this.checkTimer = new Timer(host.clock, () => this.noteConfirmed());
    this.quietTimer = new Timer(host.clock, () => this.releaseAll());
    if (restart.wasGraceful) this.quietTimer.start(seconds(config.gracefulRestart.recoveryTime));
  }

  get expectsPaths(): boolean {
    return this.quietTimer.running;
  }

  restore(): void {
    const { flows, host } = this.rsvp;
    const entries = [...this.ledger.recalled];
    // Whatever comes back notes itself again.
    this.ledger.sweep(() => false);
    for (const [key, entry] of entries) {
      try {
        if ("command" in entry) flows.endpoints.command(entry.kind, entry.command);
      } catch (error) {
        host.log.warnSeldom("endpoint", { event: "record" }, `Cannot bring back ${key}: ${messageOf(error)}`);
      }
    }
    const deadlines = new Map<string, number>();
    for (const kind of ["path", "resv"]) {
      for (const [key, entry] of entries) {
        if (
          entry.kind !== kind ||
          !("objects" in entry) ||
          (entry.until ?? Number.POSITIVE_INFINITY) <= host.clock.now()
        )
          continue;
        if (!(attempt(() => this.replay(entry)) instanceof DecodeError) && entry.until) deadlines.set(key, entry.until);
      }
    }
    for (const session of flows.sessions.values()) {
      for (const path of session.paths.values())
        this.awaitRefresh(path.upstream?.lease, deadlines.get(`${session.key} ${path.key}`), () => this.notePath(path));
      for (const { key, downstream } of session.requests.values())
        this.awaitRefresh(downstream?.lease, deadlines.get(`${session.key} ${key}`), () =>
          this.noteRequest(session, key),
        );
    }
  }

  notePath({ session: { key: sessionKey }, key }: FlowPath): void {
    this.ledger.note(`${sessionKey} ${key}`, () => {
      const path = this.rsvp.flows.sessions.get(sessionKey)?.paths.get(key);
      if (!path?.upstream) return undefined;
      const { offer, policy, upstream } = path;
      const stored = this.stored(upstream.lease, upstream.handle, [...offer.objects, ...objectsOf(policy)]);
      return { kind: "path", ...stored, ttl: offer.ttl, crossedCloud: offer.crossedCloud };
    });
  }

  noteRequest({ key: sessionKey, name }: FlowSession, key: string): void {
    this.ledger.note(`${sessionKey} ${key}`, () => {
      const request = this.rsvp.flows.sessions.get(sessionKey)?.requests.get(key);
      if (!request?.downstream) return undefined;
      const { downstream, passedOn, policy } = request;
      const objects = [HOST_SESSION.make(name), ...passedOn, ...objectsOf(policy), ...descriptorObjects(request)];
      return { kind: "resv", ...this.stored(downstream.lease, downstream.iface.link?.index ?? 0, objects) };
    });
  }

  noteEndpoint(id: string): void {
    this.ledger.note(id, () => {
      const endpoint = this.rsvp.flows.endpoints.byId.get(id);
      if (endpoint?.command === undefined) return undefined;
      return { kind: endpoint instanceof Sender ? "sender" : "receiver", command: endpoint.command };
    });
  }

  flush(): void {
    this.ledger.flush();
  }

  /** Keeps a request until its Path has come, or its interface's bookings are right. */
  postpone(sessionKey: string, key: string, hop: Hop, resv: ResvMessage): void {
    if (this.postponedCount >= MOST_STATES) return;
    this.forget(sessionKey, key);
    this.postponedCount++;
    this.postponed.set(sessionKey, (this.postponed.get(sessionKey) ?? new Map()).set(key, { hop, resv }));
  }

  forget(sessionKey: string, key: string): void {
    const waiting = this.postponed.get(sessionKey);
    if (waiting?.delete(key)) this.postponedCount--;
    if (waiting?.size === 0) this.postponed.delete(sessionKey);
  }

  /** Takes the session's postponed requests in again. */
  release(sessionKey: string): void {
    for (const [key, { hop, resv }] of [...(this.postponed.get(sessionKey) ?? [])]) {
      this.forget(sessionKey, key);
      // A hop that has nothing here is closed after a while.
      const current = hop.iface.serves(hop.address) ? hop.iface.hopAt(hop.address) : undefined;
      current?.heardIn(hop.speaksUdp);
      if (current) receiveResv(current, resv);
    }
  }

  releaseAll(): void {
    this.rsvp.chores.each(this.postponed.keys(), (sessionKey) => this.release(sessionKey));
  }

  private stored(lease: Lease, handle: number, objects: Objects): Omit<StoredMessage, "kind"> {
    const { hop, id, refreshInterval, expiresAt } = lease;
    const upkeep = [
      RSVP_HOP.make({ address: hop.address, handle }),
      TIME_VALUES.make(refreshInterval),
      ...(id ? [MESSAGE_ID.make(id)] : []),
    ];
    return {
      interface: hop.iface.name,
      udp: hop.speaksUdp,
      objects: encode(objectList, [...upkeep, ...objects]).toString("base64"),
      until: this.unconfirmed.get(lease)?.until === expiresAt ? expiresAt : undefined,
    };
  }

  private replay(entry: StoredMessage): void {
    const objects = decode(objectList, Buffer.from(entry.objects, "base64"));
    if (objects instanceof DecodeError) return;
    const [iface, { address }] = [this.rsvp.interfaceNamed(entry.interface), RSVP_HOP.need(objects)];
    const isUsable = iface?.serves(address) && typeof address === typeof HOST_SESSION.need(objects).destination;
    const hop = isUsable ? iface?.hopAt(address) : undefined;
    if (!hop) return;
    hop.heardIn(entry.udp);
    if (entry.kind === "path") receivePath(hop, readPath(objects, entry.ttl, entry.crossedCloud));
    else receiveResv(hop, readResv(objects));
  }

  private awaitRefresh(lease: Lease | undefined, deadline: number | undefined, note: () => void): void {
    if (!lease) return;
    if (deadline !== undefined) lease.extend(deadline - this.rsvp.host.clock.now());
    this.unconfirmed.set(lease, { until: lease.expiresAt, note });
    this.checkTimer.within(CHECK_INTERVAL);
  }

  private noteConfirmed(): void {
    if (this.unconfirmed.size > 0) this.checkTimer.start(CHECK_INTERVAL);
    this.rsvp.chores.each(this.unconfirmed, ([lease, { until, note }]) => {
      if (lease.expiresAt === until && lease.hop.leases.has(lease)) return;
      this.unconfirmed.delete(lease);
      note();
    });
  }
}
