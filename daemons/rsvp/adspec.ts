/** What a path can give, as each hop adds to it (RFC 2210 §3.3, RFC 2215 §3). */
import { attempt, DecodeError, fromOctets, type Octets, Reader, toOctets, Writer } from "../../lib/codec/cursor.ts";
import { bandwidth } from "../../lib/codec/float.ts";
import { type Fragment, levelsIn, Parameter, Service, writeLevel } from "../../lib/codec/rsvp/intserv.ts";
import type { Objects, RsvpObject } from "../../lib/codec/rsvp/message.ts";
import { ADSPEC } from "../../lib/codec/rsvp/objects.ts";
import type { Interface } from "./interface.ts";

const HIGHEST = 0xffffffff;
/** No packet is scheduled here, so no delay can be guaranteed. */
const COMPOSED: readonly number[] = [Service.general, Service.controlledLoad, Service.null];

export interface PathProperties {
  hops?: number;
  bandwidth?: number;
  mtu?: number;
}

/** Reads the general parameters of a fragment, and writes back what `change` makes of them. */
function rewrite(body: Octets, change: (found: PathProperties) => PathProperties): Octets {
  const writer = new Writer();
  for (const [name, value, flags] of levelsIn(new Reader(fromOctets(body)))) {
    const writeValue = (): void => {
      if (name === Parameter.hops) writer.u32(change({ hops: value.u32() }).hops ?? 0);
      else if (name === Parameter.mtu) writer.u32(change({ mtu: value.u32() }).mtu ?? 0);
      else if (name === Parameter.bandwidth)
        bandwidth.write(writer, change({ bandwidth: bandwidth.read(value) }).bandwidth ?? 0);
      writer.bytes(value.bytes(value.remaining));
    };
    writeLevel(writer, name, writeValue, flags);
  }
  return toOctets(writer.finish());
}

export const hasBadAdspec = (objects: Objects): boolean =>
  attempt(() => {
    for (const { service, body } of ADSPEC.find(objects) ?? [])
      if (COMPOSED.includes(service)) rewrite(body, (found) => found);
  }) instanceof DecodeError;

/** The ADSPEC to send out of an interface, if there is one. `isBroken` says which services we know to have a gap. */
export function adspecOnward(
  objects: Objects,
  { config, link }: Interface,
  isBroken?: (service: number) => boolean,
): Objects {
  const compose = ({ hops = 0, bandwidth: estimate = 0, mtu = 0 }: PathProperties): PathProperties => ({
    hops: Math.min(hops + 1, HIGHEST),
    bandwidth: Math.min(estimate, config.bandwidth),
    mtu: Math.min(mtu, link?.mtu ?? mtu),
  });
  const fragments = ADSPEC.find(objects)?.map(({ service, broken, body }): Fragment => {
    if (!COMPOSED.includes(service)) return { service, broken: true, body };
    return { service, broken: broken || (isBroken?.(service) ?? false), body: rewrite(body, compose) };
  });
  return fragments ? [ADSPEC.make(fragments)] : [];
}

/** A sender's, before the first hop has had its say. */
export function initialAdspec(services: readonly number[]): RsvpObject {
  const writer = new Writer();
  writeLevel(writer, Parameter.hops, () => writer.u32(0));
  writeLevel(writer, Parameter.bandwidth, () => bandwidth.write(writer, Number.POSITIVE_INFINITY));
  writeLevel(writer, Parameter.latency, () => writer.u32(0));
  writeLevel(writer, Parameter.mtu, () => writer.u32(HIGHEST));
  return ADSPEC.make([
    { service: Service.general, broken: false, body: toOctets(writer.finish()) },
    ...services.toSorted((a, b) => a - b).map((service) => ({ service, broken: false, body: "" })),
  ]);
}

/** What a receiver learns. `services` are those that the sender offers and every hop gives. */
export function readAdspec(objects: Objects): (PathProperties & { broken: boolean; services: number[] }) | undefined {
  const [general, ...others] = ADSPEC.find(objects) ?? [];
  if (general?.service !== Service.general) return undefined;
  const properties: PathProperties = {};
  rewrite(general.body, (found) => Object.assign(properties, found));
  return {
    ...properties,
    broken: general.broken,
    services: others.flatMap(({ service, broken }) => (broken ? [] : [service])),
  };
}
