/** The LSAs that each stand for one destination. */
import { decodeOctets, encodeOctets } from "../../../lib/codec/field.ts";
import { asbrSummaryLsa, externalLsa, LsaType, PrefixOption, summaryLsa } from "../../../lib/codec/ospf/v3.ts";
import { type Ipv6, unspecified } from "../../../lib/net/address.ts";
import type { Prefix } from "../../../lib/net/prefix.ts";
import type { Lsa } from "../lsa.ts";
import type { External, RouteCodec, Summary } from "../version.ts";
import { optionsIn } from "./describe.ts";
import { isRoutable } from "./nodes.ts";

export const summaries: RouteCodec<Summary<Prefix>> = {
  read(lsa: Lsa): Summary<Prefix> | undefined {
    const body = decodeOctets(summaryLsa, lsa.body);
    return body && isRoutable(body.entry.prefix, body.entry.options)
      ? { destination: body.entry.prefix, metric: body.metric }
      : undefined;
  },
  write: ({ destination, metric }) => ({
    options: 0,
    body: encodeOctets(summaryLsa, { metric, entry: { prefix: destination, options: 0, extra: 0 } }),
  }),
};

export const asbrSummaries: RouteCodec<Summary<number>> = {
  read(lsa: Lsa): Summary<number> | undefined {
    const body = decodeOctets(asbrSummaryLsa, lsa.body);
    return body && { destination: body.routerId, metric: body.metric };
  },
  write: ({ destination, metric }, area) => ({
    options: 0,
    body: encodeOctets(asbrSummaryLsa, { options: optionsIn(area), metric, routerId: destination }),
  }),
};

export const externals: RouteCodec<External> = {
  read(lsa: Lsa): External | undefined {
    const body = decodeOctets(externalLsa, lsa.body);
    if (!body || !isRoutable(body.entry.prefix, body.entry.options)) return undefined;
    const { entry, metric, isType2, forwarding, tag = 0 } = body;
    return {
      prefix: entry.prefix,
      metric,
      metricType: isType2 ? 2 : 1,
      forwarding: forwarding === unspecified(6) ? undefined : forwarding,
      tag,
      propagate: lsa.type === LsaType.nssa && (entry.options & PrefixOption.propagate) !== 0,
    };
  },
  write: ({ prefix, metric, metricType, forwarding, tag, propagate }) => ({
    options: 0,
    body: encodeOctets(externalLsa, {
      isType2: metricType === 2,
      metric,
      entry: { prefix, options: propagate ? PrefixOption.propagate : 0, extra: 0 },
      forwarding: forwarding as Ipv6 | undefined,
      tag: tag || undefined,
    }),
  }),
};

/** An id says nothing of its prefix, so any free one will do. */
export function* idsFor(_prefix: Prefix, highestId: number): Iterable<number> {
  for (let step = 1; step <= 0xffffffff; step++) yield (highestId + step) >>> 0;
}
