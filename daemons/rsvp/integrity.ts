/** Signed messages (RFC 2747, with the message types of RFC 3097). */
import { timingSafeEqual } from "node:crypto";
import { attempt, DecodeError, fromOctets } from "../../lib/codec/cursor.ts";
import { encode } from "../../lib/codec/field.ts";
import type { Datagram } from "../../lib/codec/rsvp/datagram.ts";
import {
  encodeMessage,
  HEADER_LENGTH,
  type Message,
  messageLength,
  type Objects,
  objectList,
  type ReceivedMessage,
  type RsvpObject,
} from "../../lib/codec/rsvp/message.ts";
import {
  CHALLENGE,
  Class,
  HOST_SESSION,
  INTEGRITY,
  IntegrityFlag,
  type IntegritySpec,
  ofClass,
  POLICY_DATA,
  RSVP_HOP,
} from "../../lib/codec/rsvp/objects.ts";
import type { PolicyData } from "../../lib/codec/rsvp/policy.ts";
import { digestLength, hmac } from "../../lib/codec/signature.ts";
import { type Key, mayAccept, maySend, sendingKey } from "../../lib/daemon/config/keys.ts";
import type { CryptoClock } from "../../lib/grace/crypto-clock.ts";
import { type Address, isLinkLocal, parseAddress } from "../../lib/net/address.ts";
import type { RsvpConfig } from "./config.ts";
import type { Refusal } from "./drops.ts";
import type { Rsvp } from "./instance.ts";
import type { Interface } from "./interface.ts";
import type { ReplayGuard } from "./replay-guard.ts";

/** From the start of an INTEGRITY object. */
const DIGEST_OFFSET = 20;
export const LONGEST_INTEGRITY: number = DIGEST_OFFSET + digestLength("sha512");

const digestOf = (key: Key, ...parts: Buffer[]): Buffer => hmac(key.algorithm, key.key.reveal(), ...parts);

const blanked = (spec: IntegritySpec): RsvpObject =>
  INTEGRITY.make({ ...spec, digest: "\0".repeat(spec.digest.length) });

function agrees({ digest }: IntegritySpec, expected: Buffer): boolean {
  return digest.length === expected.length && timingSafeEqual(fromOctets(digest), expected);
}

/** The message as it was signed: with zeros for its checksum and its digest (§4.2). */
function asSigned({ bytes, objects }: ReceivedMessage, { digest }: IntegritySpec): Buffer {
  const start = messageLength(objects.slice(0, objects.findIndex(INTEGRITY.is))) + DIGEST_OFFSET;
  return Buffer.from(bytes)
    .fill(0, 2, 4)
    .fill(0, start, start + digest.length);
}

const refusal = (detail: string): Refusal => ({ reason: "authentication", detail });

export class Integrity {
  private byNeighbor = new Map<Address, readonly Key[]>();

  constructor(
    private readonly rsvp: Rsvp,
    readonly sequence: CryptoClock,
    readonly guard: ReplayGuard,
  ) {}

  configure({ neighbors }: RsvpConfig): void {
    this.byNeighbor = new Map(
      neighbors.flatMap(({ addresses, authentication }) =>
        addresses.map((address) => [parseAddress(address), authentication]),
      ),
    );
  }

  mayBeUsedOn(iface: Interface): boolean {
    return this.byNeighbor.size > 0 || iface.config.authentication.length > 0;
  }

  /** A neighbor's own keys, by any address that it is known by, or else the interface's. */
  keysFor(iface: Interface, neighbor: Address): readonly Key[] {
    if (this.byNeighbor.size === 0) return iface.config.authentication;
    const aliases = this.rsvp.neighbors.otherAddressesOf(iface, neighbor);
    return (
      [neighbor, ...aliases].map((address) => this.byNeighbor.get(address)).find(Boolean) ?? iface.config.authentication
    );
  }

  /** Encodes a message for a neighbor, signed if there is a key for it (§4.1). */
  seal(iface: Interface, neighbor: Address, message: Message): Buffer {
    const keys = message.type === "challenge" ? [] : this.keysFor(iface, neighbor);
    if (keys.length === 0) return encodeMessage(message);
    const { clock, log } = this.rsvp.host;
    const asked = message.type === "response" ? CHALLENGE.need(message.objects).keyId : undefined;
    const key = keys.find(({ keyId }) => keyId === asked) ?? (sendingKey(keys, clock.wall()) as Key);
    if (asked === undefined && !maySend(key, clock.wall())) {
      const text = `No key for ${iface.name} is valid now, so key ${key.keyId} stays in use. Add one that is.`;
      log.warnSeldom(`key ${iface.name}`, { interface: iface.name }, text); // §5.3
    }
    const digest = "\0".repeat(digestLength(key.algorithm));
    const object = INTEGRITY.make({
      flags: IntegrityFlag.handshake,
      keyId: key.keyId,
      sequence: this.sequence.next(),
      digest,
    });
    return encodeMessage({ ...message, objects: [object, ...message.objects] }, (bytes) => {
      digestOf(key, bytes).copy(bytes, HEADER_LENGTH + DIGEST_OFFSET);
    });
  }

  /** Gives true for a message to act on, and false for one that the handshake has used up or has to come before (§4.2). */
  check(iface: Interface, sender: Address, datagram: Datagram, message: ReceivedMessage): Refusal | boolean {
    const { type, objects } = message;
    const keys = this.keysFor(iface, sender);
    const isHandshake = type === "challenge" || type === "response";
    if (keys.length === 0) return isHandshake ? refusal("it uses keys, and there is none for it here") : true;
    const read = attempt(() => ({ spec: INTEGRITY.find(objects), challenge: isHandshake && CHALLENGE.need(objects) }));
    if (read instanceof DecodeError)
      return { reason: "malformed", detail: `a ${type} message is malformed: ${read.problem}` };
    const { spec, challenge } = read;
    const keyId = type === "challenge" && challenge ? challenge.keyId : spec?.keyId;
    if (keyId === undefined) return refusal("it is not signed, and there is a key for it here");
    const key = keys.find((candidate) => candidate.keyId === keyId);
    if (!key)
      return refusal(`it uses key-id ${keyId}, and there is only ${keys.map((own) => own.keyId).join(", ")} here`);
    if (!mayAccept(keys, key, this.rsvp.host.clock.wall())) return refusal(`key-id ${keyId} is not valid at this time`);
    if (type === "challenge" || !spec) {
      if (this.reply(iface, sender, datagram, message, "response", ofClass(objects, Class.challenge)))
        this.makeUpTo(iface, sender);
      return false;
    }
    if (!agrees(spec, digestOf(key, asSigned(message, spec))))
      return refusal(`its digest is wrong for key-id ${keyId}, which is ${key.algorithm} here`);

    const association = `${isLinkLocal(sender) ? iface.name : ""} ${sender} ${keyId}`;
    if (challenge) {
      this.guard.answered(association, challenge.cookie, spec.sequence);
      return false;
    }
    const canShake = (spec.flags & IntegrityFlag.handshake) !== 0 && this.rsvp.config.integrity.handshake;
    const verdict = this.guard.judge(association, spec.sequence, canShake);
    // A sender that has lost its clock looks like a replay, and the handshake tells them apart.
    if (verdict !== "fresh" && canShake) this.challenge(iface, sender, datagram, message, association, key);
    if (verdict === "replayed") return { reason: "replay", detail: "its sequence number has been seen, or is too old" };
    if (verdict === "unknown") iface.drops.count("handshake");
    return verdict === "fresh";
  }

  /** RFC 2750 Appendix B. A POLICY_DATA from a node that we share no key with is for others to check. */
  vouchesForPolicy(origin: Address | undefined, { options, elements }: PolicyData, message: Objects): boolean {
    const keys = this.byNeighbor.get(origin ?? RSVP_HOP.need(message).address);
    if (!keys?.length) return true;
    const spec = INTEGRITY.need(options);
    const key = keys.find(({ keyId }) => keyId === spec.keyId);
    if (!key || !mayAccept(keys, key, this.rsvp.host.clock.wall())) return false;
    const signed = POLICY_DATA.make({
      options: options.map((option) => (INTEGRITY.is(option) ? blanked(spec) : option)),
      elements,
    });
    const session = HOST_SESSION.find(message);
    const appended = session ? [HOST_SESSION.make({ ...session, flags: 0 })] : ofClass(message, Class.session);
    return agrees(spec, digestOf(key, encode(objectList, [signed, ...appended])));
  }

  /** §4.3. Nobody without the key can guess the cookie. */
  private challenge(
    iface: Interface,
    sender: Address,
    datagram: Datagram,
    cause: Message,
    association: string,
    key: Key,
  ): void {
    const fresh = (): bigint =>
      digestOf(key, Buffer.from(`cookie ${this.sequence.next()} ${association}`)).readBigUInt64BE();
    const cookie = this.guard.cookieToSend(association, fresh);
    if (cookie !== undefined)
      this.reply(iface, sender, datagram, cause, "challenge", [CHALLENGE.make({ keyId: key.keyId, cookie })]);
  }

  /** It comes from the address that the cause went to, since our Node-ID and our interface are two senders. */
  private reply(
    iface: Interface,
    sender: Address,
    { destination, udpPort }: Datagram,
    cause: Message,
    type: "challenge" | "response",
    objects: Objects,
  ): boolean {
    if (!iface.answers.take()) return false;
    const isDirect = (cause.type === "hello" || cause.type === "challenge") && this.rsvp.ownAddresses.has(destination);
    const envelope = {
      source: isDirect ? destination : iface.addressFor(sender),
      destination: sender,
      routerAlert: false,
    };
    iface.send(sender, { type, envelope, ttl: Math.max(1, cause.ttl), objects, inUdp: udpPort !== undefined });
    return true;
  }

  /** Whoever challenges us has thrown away what we sent until now. */
  private makeUpTo(iface: Interface, challenger: Address): void {
    iface.hops.get(challenger)?.repeatUnheard();
    this.rsvp.neighbors.at(challenger)?.greetSoon();
  }
}
