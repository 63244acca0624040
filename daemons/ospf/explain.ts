import { fromOctets } from "../../lib/codec/cursor.ts";
import { formatAddress } from "../../lib/net/address.ts";
import { formatPrefix } from "../../lib/net/prefix.ts";
import type { Lsa } from "./lsa.ts";
import type { Version } from "./version.ts";

/** For `show`: the body of an LSA that stands for one destination, and of any other its bytes. */
export function explainRoute(version: Version, lsa: Lsa): object {
  const kind = version.kindOf(lsa.type);
  const network = kind === "summary" && version.summaries.read(lsa);
  const router = kind === "asbr-summary" && version.asbrSummaries.read(lsa);
  const external = (kind === "external" || kind === "nssa") && version.externals.read(lsa);
  if (network) return { prefix: formatPrefix(network.destination), metric: network.metric };
  if (router) return { boundaryRouter: formatAddress(router.destination), metric: router.metric };
  if (!external) return { bytes: fromOctets(lsa.body).toString("hex") };
  const { prefix, forwarding } = external;
  return {
    ...external,
    prefix: formatPrefix(prefix),
    forwarding: forwarding === undefined ? undefined : formatAddress(forwarding),
  };
}
