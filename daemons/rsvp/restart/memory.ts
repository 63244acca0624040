/** RSVP's part of the restart record. Recovery works without it, only more slowly. */
import * as z from "zod";
import { fromOctets } from "../../../lib/codec/cursor.ts";
import { EXPLICIT_ROUTE } from "../../../lib/codec/rsvp/objects.ts";
import { poolMemorySchema } from "../../../lib/fib/label-pool.ts";
import type { MemoryFormat } from "../../../lib/grace/record.ts";
import type { Rsvp } from "../instance.ts";
import type { Tunnel } from "../tunnel.ts";

const u16 = z.int().min(0).max(0xffff);
const u32 = z.int().min(0).max(0xffffffff);

const lsp = z.object({
  name: z.string(),
  to: u32,
  tunnelId: u16,
  lspId: u16,
  bandwidth: z.number().min(0),
  interface: z.string(),
  nextHop: u32,
  label: u32,
  /** The body of its EXPLICIT_ROUTE, in base64. */
  route: z.string(),
  /** Of its last Path, which the next hop can name in place of a RecoveryPath (RFC 5063 §5). */
  messageId: u32,
});

const schema = z.object({
  epoch: u32,
  /** How many LSPs came from upstream. */
  paths: u32,
  pool: poolMemorySchema,
  hops: z.array(z.object({ interface: z.string(), address: u32, nodeId: u32.optional(), instance: u32.optional() })),
  tunnels: z.array(lsp),
});

export type Memory = z.output<typeof schema>;
export type RememberedLsp = z.output<typeof lsp>;

export const MEMORY_FORMAT: MemoryFormat<Memory> = { version: 1, schema };

/** The record is written every few seconds, and routes seldom change. */
const encodedRoutes = new WeakMap<object, string>();

function rememberLsp({ name, active }: Tunnel): RememberedLsp[] {
  if (!active?.downstream?.reservation) return [];
  const { session, sender, bandwidth } = active.spec;
  const { advertisement, reservation, explicitRoute } = active.downstream;
  const route =
    encodedRoutes.get(explicitRoute) ?? fromOctets(EXPLICIT_ROUTE.make(explicitRoute).body).toString("base64");
  encodedRoutes.set(explicitRoute, route);
  const { hop, id: messageId } = advertisement;
  return [
    {
      name,
      to: session.endpoint,
      tunnelId: session.tunnelId,
      lspId: sender.lspId,
      bandwidth,
      interface: hop.iface.name,
      nextHop: hop.address,
      label: reservation.label,
      route,
      messageId,
    },
  ];
}

export function remember(rsvp: Rsvp): Memory {
  let paths = 0;
  for (const { upstream } of rsvp.sessions.paths) if (upstream) paths++;
  return {
    epoch: rsvp.epoch,
    paths,
    pool: rsvp.forwarding.pool.memory(),
    hops: rsvp.hops().flatMap(({ iface, address, neighbor }) =>
      neighbor
        ? [
            {
              interface: iface.name,
              address,
              nodeId: neighbor.byNodeId ? neighbor.address : undefined,
              instance: neighbor.last?.source,
            },
          ]
        : [],
    ),
    tunnels: [...rsvp.tunnels.byName.values()].flatMap(rememberLsp),
  };
}
