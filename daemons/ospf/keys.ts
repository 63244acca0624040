import { digestLength } from "../../lib/codec/signature.ts";
import { type Key, mayAccept, maySend, sendingKey } from "../../lib/daemon/config/keys.ts";
import type { Problem } from "./drops.ts";
import type { Interface } from "./interface.ts";

/** The key to send with now. Using one outside its time is worth a warning (RFC 5709 §3.2). */
export function signingKey({ config, name, ospf }: Interface): Key | undefined {
  const wall = ospf.host.clock.wall();
  const key = sendingKey(config.authentication, wall);
  if (key && !maySend(key, wall)) {
    ospf.host.log.warnSeldom(
      `${name} key`,
      { interface: name },
      `No key of ${name} is valid now, so key ${key.keyId} stays in use. Add a new key.`,
    );
  }
  return key;
}

export const refused = (detail: string): Problem => ({ reason: "authentication", detail });

/** The key that a packet names, if it may be used now and makes a digest of that length. */
export function acceptedKey({ config, ospf }: Interface, keyId: number, length: number): Key | Problem {
  const keys = config.authentication;
  const key = keys.find((candidate) => candidate.keyId === keyId);
  if (!key)
    return refused(
      `its key id is ${keyId} and ours ${keys.length > 1 ? "are" : "is"} ${keys.map((own) => own.keyId).join(", ")}`,
    );
  if (!mayAccept(keys, key, ospf.host.clock.wall())) return refused(`key ${keyId} is not accepted at this time`);
  const expected = digestLength(key.algorithm);
  return length === expected
    ? key
    : refused(`its digest has ${length} bytes, and key ${keyId} is ${key.algorithm}, with ${expected}`);
}
