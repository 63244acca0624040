import { describeAuthentication, isMadeLike } from "../../lib/codec/isis/authentication.ts";
import { LspTlv } from "../../lib/codec/isis/lsp-content.ts";
import { isSignedWith, type LspPdu, type Pdu } from "../../lib/codec/isis/pdu.ts";
import { type Key, mayAccept, maySend, sendingKey } from "../../lib/daemon/config/keys.ts";
import type { Isis } from "./instance.ts";

export const describeKey = ({ algorithm, keyId }: Key): string =>
  algorithm.startsWith("hmac") ? `${algorithm} key ${keyId}` : algorithm;

/** The key to send with now. `owner` names the interface or the level. */
export function signingKey({ host }: Isis, keys: readonly Key[], owner: string): Key | undefined {
  const key = sendingKey(keys, host.clock.wall());
  if (key && !maySend(key, host.clock.wall()))
    host.log.warnSeldom(
      `${owner} key`,
      {},
      `Every key of ${owner} is out of date, so key ${key.keyId} stays in use. Add a new key.`,
    );
  return key;
}

/** Anyone can zero the lifetime of a signed LSP, so a purge has to be bare (RFC 5304 §2), but for its sender's name. */
function isForgeablePurge({ lifetime, content }: LspPdu): boolean {
  const { areas, protocols, addresses, neighbors, prefixes, others } = content;
  const hasBody = [areas, protocols, addresses, neighbors, prefixes].some((items) => items.length > 0);
  return lifetime === 0 && (hasBody || others.some(({ type }) => type !== LspTlv.purgeOriginator));
}

/** Why the PDU is not authentic, if it is not. Without keys, every PDU is. */
export function authenticationFailure(pdu: Pdu, keys: readonly Key[], wall: number): string | undefined {
  if (keys.length === 0) return undefined;
  const value = pdu.authentication?.value;
  const theirs = `its ${pdu.type === "hello" ? "Hello" : pdu.type.toUpperCase()} has ${describeAuthentication(value)}`;
  const valid = keys.filter((key) => mayAccept(keys, key, wall));
  const candidates = valid.filter((key) => value && isMadeLike(value, key));
  if (candidates.length === 0) return `${theirs}, and we expect ${valid.map(describeKey).join(" or ")}`;
  if (!candidates.some((key) => isSignedWith(pdu, key))) return `${theirs}, but its key differs from ours`;
  return pdu.type === "lsp" && isForgeablePurge(pdu) ? "its purge still has a body" : undefined;
}
