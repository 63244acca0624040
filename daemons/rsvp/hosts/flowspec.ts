/** The service-dependent arithmetic of RFC 2205 §3.11.6. */
import { FAULTS, type Fault } from "../../../lib/codec/rsvp/errors.ts";
import { Service, type TokenBucket, type TrafficSpec } from "../../../lib/codec/rsvp/intserv.ts";
import { HIGHEST_RATE, serviceName } from "../config-values.ts";

type Choose = (a: number, b: number) => number;

/** The rate that a flowspec asks for. The Null Service asks for none. */
export const rateOf = ({ rspec, bucket }: TrafficSpec): number => rspec?.rate ?? bucket?.rate ?? 0;

const isRate = (rate: number): boolean => rate >= 0 && rate <= HIGHEST_RATE;

const isSound = ({ rate, size, peak }: TokenBucket): boolean => isRate(rate) && isRate(size) && peak >= 0;

export const isGoodTspec = ({ service, bucket }: TrafficSpec): boolean =>
  bucket ? isSound(bucket) : service === Service.null;

export function faultInFlowspec({ service, bucket, rspec }: TrafficSpec, mtu: number): Fault | undefined {
  if (!serviceName(service)) return FAULTS.serviceUnsupported;
  if (service === Service.null) return bucket && FAULTS.badFlowspec;
  if (!bucket || !isSound(bucket)) return FAULTS.badFlowspec;
  if (service === Service.guaranteed && !(rspec && isRate(rspec.rate) && rspec.rate >= bucket.rate))
    return FAULTS.badFlowspec;
  return bucket.largestPacket > mtu ? FAULTS.packetTooLarge : undefined;
}

/** Both are of one service. Packets have to suit every receiver's path, so their size is the least in either bound. */
function bound(a: TrafficSpec, b: TrafficSpec, more: Choose, less: Choose): TrafficSpec {
  const bucket = a.bucket &&
    b.bucket && {
      rate: more(a.bucket.rate, b.bucket.rate),
      size: more(a.bucket.size, b.bucket.size),
      peak: more(a.bucket.peak, b.bucket.peak),
      smallestPacket: less(a.bucket.smallestPacket, b.bucket.smallestPacket),
      largestPacket: Math.min(a.bucket.largestPacket, b.bucket.largestPacket),
    };
  const rspec = a.rspec &&
    b.rspec && { rate: more(a.rspec.rate, b.rspec.rate), slack: less(a.rspec.slack, b.rspec.slack) };
  const nullPacket =
    a.nullPacket && b.nullPacket ? Math.min(a.nullPacket, b.nullPacket) : (a.nullPacket ?? b.nullPacket);
  return { service: a.service, bucket, rspec, nullPacket };
}

export const leastUpperBound = (specs: readonly TrafficSpec[]): TrafficSpec =>
  specs.reduce((a, b) => bound(a, b, Math.max, Math.min));

export const greatestLowerBound = (specs: readonly TrafficSpec[]): TrafficSpec =>
  specs.reduce((a, b) => bound(a, b, Math.min, Math.max));

const demandsOf = ({ bucket, rspec }: TrafficSpec): number[] => [
  bucket?.rate ?? 0,
  bucket?.size ?? 0,
  bucket?.peak ?? 0,
  rspec?.rate ?? 0,
];

/** It asks for more in some respect, and for less in none. */
export function isGreater(a: TrafficSpec, b: TrafficSpec): boolean {
  const [ours, theirs] = [demandsOf(a), demandsOf(b)];
  return (
    ours.every((value, index) => value >= (theirs[index] ?? 0)) && ours.some((value, index) => value !== theirs[index])
  );
}
