import { type Key, maySend, sendingKey } from "../../lib/daemon/config/keys.ts";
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
