import { isDeepStrictEqual } from "node:util";
import { camelCased } from "../../../lib/daemon/config/values.ts";
import { isMulticast } from "../../../lib/net/address.ts";
import { Timer } from "../../../lib/time/clock.ts";
import type { RsvpConfig } from "../config.ts";
import type { Rsvp } from "../instance.ts";
import { MOST_ENDPOINTS, parsed, receiverId, receiverSchema, senderId, senderSchema } from "./config.ts";
import type { Endpoint } from "./endpoint.ts";
import { Receiver } from "./receiver.ts";
import { Sender } from "./sender.ts";

export type Role = "sender" | "receiver";

/** The senders and receivers on this host. */
export class Endpoints {
  readonly byId = new Map<string, Endpoint>();
  private commanded = 0;
  private readonly joinTimer: Timer;

  constructor(private readonly rsvp: Rsvp) {
    this.joinTimer = new Timer(rsvp.host.clock, () => this.join());
  }

  configure({ senders, receivers }: Pick<RsvpConfig, "senders" | "receivers">): void {
    const wanted = new Map<string, Endpoint>();
    for (const config of senders)
      wanted.set(senderId(config), new Sender(this.rsvp, senderId(config), config, undefined));
    for (const config of receivers)
      wanted.set(receiverId(config), new Receiver(this.rsvp, receiverId(config), config, undefined));
    for (const endpoint of this.byId.values())
      if (endpoint.command === undefined && !wanted.has(endpoint.id)) this.remove(endpoint);
    for (const endpoint of wanted.values()) {
      const old = this.byId.get(endpoint.id);
      if (old?.command !== undefined || !isDeepStrictEqual(old?.config, endpoint.config)) this.put(endpoint);
    }
    this.join();
  }

  /** Makes or changes one, as a command says. */
  command(role: Role, written: unknown): Endpoint {
    const { rsvp } = this;
    const endpoint = role === "sender" ? this.senderFrom(written) : this.receiverFrom(written);
    const [old, named] = [this.byId.get(endpoint.id), endpoint.config.interface];
    if (rsvp.stopping) throw new Error("rsvp is exiting.");
    if (old && old.command === undefined) throw new Error(`The configuration has ${endpoint.id}. Change it there.`);
    if (!old && this.commanded >= MOST_ENDPOINTS)
      throw new Error(`Commands have made ${MOST_ENDPOINTS} senders and receivers, which is the limit. Release some.`);
    if (named && !rsvp.interfaces.some(({ name }) => name === named))
      throw new Error(`${named} is not one of RSVP's interfaces.`);
    // A session has one style, so a new one replaces all that was asked for in another.
    for (const other of endpoint instanceof Receiver ? (rsvp.flows.find(endpoint.name)?.receivers ?? []) : [])
      if (other.command !== undefined && other.config.style !== (endpoint as Receiver).config.style) this.remove(other);
    this.put(endpoint);
    return endpoint;
  }

  /** The RELEASE call of RFC 2205 §3.11.1. Gives what was released. */
  release(session: string): string[] {
    const all = [...this.byId.values()].filter(({ config }) => config.session === session);
    const commanded = all.filter(({ command }) => command !== undefined);
    if (commanded.length === 0)
      throw new Error(
        all[0]
          ? `The configuration has ${all[0].id}. Remove it there.`
          : `Nothing here sends to ${session} or reserves for it.`,
      );
    for (const endpoint of commanded) this.remove(endpoint);
    return commanded.map(({ id }) => id);
  }

  releaseAll(): void {
    for (const endpoint of this.byId.values()) this.remove(endpoint);
  }

  /** Routes, addresses or the policy have changed. */
  review(): void {
    const senders = [...this.byId.values()].filter((endpoint) => endpoint instanceof Sender);
    this.rsvp.chores.each(senders, (sender) => this.byId.get(sender.id) === sender && sender.apply());
  }

  private senderFrom(written: unknown): Sender {
    const config = camelCased(parsed(senderSchema, written));
    return new Sender(this.rsvp, senderId(config), config, written);
  }

  private receiverFrom(written: unknown): Receiver {
    const config = camelCased(parsed(receiverSchema, written));
    return new Receiver(this.rsvp, receiverId(config), config, written);
  }

  private put(endpoint: Endpoint): void {
    const old = this.byId.get(endpoint.id);
    if (old) this.remove(old, endpoint);
    this.byId.set(endpoint.id, endpoint);
    this.noteChange(endpoint, 1);
    endpoint.apply();
  }

  private remove(endpoint: Endpoint, successor?: Endpoint): void {
    this.byId.delete(endpoint.id);
    this.noteChange(endpoint, -1);
    endpoint.release(successor);
  }

  private noteChange({ id, name, command }: Endpoint, change: number): void {
    if (isMulticast(name.destination)) this.joinTimer.within(0);
    if (command === undefined) return;
    this.commanded += change;
    this.rsvp.flows.memory.noteEndpoint(id);
  }

  private join(): void {
    const receivers = [...this.byId.values()].filter(
      (endpoint) => endpoint instanceof Receiver && isMulticast(endpoint.name.destination),
    );
    this.rsvp.flows.multicast.join(
      receivers.map(({ name, config }) => ({ group: name.destination, on: config.interface })),
    );
  }
}
