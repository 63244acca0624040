import { formatAddress, type Ipv4, parseIpv4 } from "../../lib/net/address.ts";
import { seconds } from "../../lib/time/clock.ts";
import type { LdpConfig } from "./config.ts";

/** What the configuration says of the session with one neighbor. A change of any of it takes a new session. */
export interface Terms {
  readonly transportAddress: Ipv4;
  readonly key: Buffer | undefined;
  readonly gtsm: boolean;
  readonly keepaliveTime: number;
  readonly nonStop: boolean;
  /** In milliseconds: 0 if we only help, and nothing if we take no part in graceful restart. */
  readonly reconnectTimeout: number | undefined;
  /** The bindings made under one of these cannot be carried over to another. */
  readonly modes: {
    readonly onDemand: boolean;
    readonly conservative: boolean;
    readonly ordered: boolean;
    readonly merging: boolean;
    /** 0 without loop detection. */
    readonly pathVectorLimit: number;
  };
}

export const transportAddressOf = (config: LdpConfig, routerId: Ipv4): Ipv4 =>
  config.transportAddress === undefined ? routerId : parseIpv4(config.transportAddress);

export function termsFor(config: LdpConfig, routerId: Ipv4, neighbor: Ipv4): Terms {
  const name = formatAddress(neighbor);
  const own = config.neighbors.find(({ id }) => id === name);
  const { enabled, helper, reconnectTime } = config.gracefulRestart;
  return {
    transportAddress: transportAddressOf(config, routerId),
    key: (own?.password ?? config.password)?.reveal(),
    gtsm: config.gtsm && own?.gtsm !== false,
    keepaliveTime: config.keepaliveTime,
    nonStop: config.nonStop,
    reconnectTimeout: enabled || helper ? seconds(enabled ? reconnectTime : 0) : undefined,
    modes: {
      onDemand: (own?.labelDistribution ?? config.labelDistribution) === "on-demand",
      conservative: config.labelRetention === "conservative",
      ordered: config.labelControl === "ordered",
      merging: config.labelMerging,
      pathVectorLimit: config.loopDetection ? config.maxHops : 0,
    },
  };
}
