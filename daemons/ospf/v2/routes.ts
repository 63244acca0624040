/** The LSAs that each stand for one destination. */
import { decodeOctets, encodeOctets } from "../../../lib/codec/field.ts";
import { externalLsa, LsaType, Option, summaryLsa, TYPE_2_METRIC } from "../../../lib/codec/ospf/v2.ts";
import { maskLength, maskOf, type Prefix, prefixAddress, prefixLength, prefixOf } from "../../../lib/net/prefix.ts";
import type { Lsa } from "../lsa.ts";
import type { External, RouteCodec, Summary } from "../version.ts";
import { lsaOptions } from "./describe.ts";

export const summaries: RouteCodec<Summary<Prefix>> = {
  read(lsa: Lsa): Summary<Prefix> | undefined {
    const body = decodeOctets(summaryLsa, lsa.body);
    return body && { destination: prefixOf(lsa.id, maskLength(body.mask)), metric: body.metric };
  },
  write: ({ destination, metric }, area) => ({
    options: lsaOptions(area),
    body: encodeOctets(summaryLsa, { mask: maskOf(prefixLength(destination)), metric }),
  }),
};

export const asbrSummaries: RouteCodec<Summary<number>> = {
  read(lsa: Lsa): Summary<number> | undefined {
    const body = decodeOctets(summaryLsa, lsa.body);
    return body && { destination: lsa.id, metric: body.metric };
  },
  write: ({ metric }, area) => ({ options: lsaOptions(area), body: encodeOctets(summaryLsa, { mask: 0, metric }) }),
};

/** One router's externals mostly differ only in their id, so the last body is likely to be the next. */
let last = { octets: "", body: decodeOctets(externalLsa, "") };

export const externals: RouteCodec<External> = {
  read(lsa: Lsa): External | undefined {
    if (last.octets !== lsa.body) last = { octets: lsa.body, body: decodeOctets(externalLsa, lsa.body) };
    const { body } = last;
    if (!body) return undefined;
    return {
      prefix: prefixOf(lsa.id, maskLength(body.mask)),
      metric: body.metric,
      metricType: body.flags & TYPE_2_METRIC ? 2 : 1,
      forwarding: body.forwarding || undefined,
      tag: body.tag,
      propagate: lsa.type === LsaType.nssa && (lsa.options & Option.nssa) !== 0,
    };
  },
  write: ({ prefix, metric, metricType, forwarding = 0, tag, propagate }, area) => ({
    options: lsaOptions(area) | (propagate ? Option.nssa : 0),
    body: encodeOctets(externalLsa, {
      mask: maskOf(prefixLength(prefix)),
      flags: metricType === 2 ? TYPE_2_METRIC : 0,
      metric,
      forwarding: forwarding as number,
      tag,
    }),
  }),
};

/** The network's address, and failing that one with host bits set, from the top down (RFC 2328 Appendix E). */
export function* idsFor(prefix: Prefix): Iterable<number> {
  const address = prefixAddress(prefix) as number;
  yield address;
  for (let host = ~maskOf(prefixLength(prefix)) >>> 0; host > 0; host--) yield address + host;
}
