/** RSVP's part of the restart record. Recovery works without it, only more slowly. */
import * as z from "zod";
import { fromOctets } from "../../../lib/codec/cursor.ts";
import { EXPLICIT_ROUTE } from "../../../lib/codec/rsvp/objects.ts";
import { poolMemorySchema } from "../../../lib/fib/label-pool.ts";
import { cryptoClockSchema } from "../../../lib/grace/crypto-clock.ts";
import type { MemoryFormat } from "../../../lib/grace/record.ts";
import type { Ipv4 } from "../../../lib/net/address.ts";
import type { Rsvp } from "../instance.ts";
import type { Tunnel } from "../tunnel.ts";

const u16 = z.int().min(0).max(0xffff);
const u32 = z.int().min(0).max(0xffffffff);

/** A tunnel's entry in its ledger. */
export const lspSchema = z.object({
  to: u32,
  tunnelId: u16,
  lspId: u16,
  bandwidth: z.number().min(0),
  interface: z.string(),
  nextHop: u32,
  label: u32,
  /** The body of its EXPLICIT_ROUTE, in base64. */
  route: z.string().max(4096),
  /** Of its last Path, which the next hop can name in place of a RecoveryPath (RFC 5063 §5). */
  epoch: u32,
  messageId: u32,
});

const schema = z.object({
  epoch: u32,
  /** How many LSPs came from upstream. */
  paths: u32,
  pool: poolMemorySchema,
  hops: z.array(z.object({ interface: z.string(), address: u32, nodeId: u32.optional(), instance: u32.optional() })),
  cryptoClock: cryptoClockSchema.optional(),
  /** The highest sequence number of each sender that cannot do the integrity handshake. */
  sequences: z.array(z.tuple([z.string(), z.string().regex(/^\d{1,20}$/)])).default([]),
});

export type Memory = z.output<typeof schema>;
export type RememberedLsp = z.output<typeof lspSchema>;

/** Version 1 had the tunnels in it. They are recovered from the neighbors. */
export const MEMORY_FORMAT: MemoryFormat<Memory> = { version: 2, schema };

export function rememberLsp({ active }: Tunnel): RememberedLsp | undefined {
  if (!active?.downstream?.reservation) return undefined;
  const { session, sender, bandwidth } = active.spec;
  const { advertisement, reservation, explicitRoute } = active.downstream;
  const { hop, id: messageId } = advertisement;
  return {
    to: session.endpoint,
    tunnelId: session.tunnelId,
    lspId: sender.lspId,
    bandwidth,
    interface: hop.iface.name,
    nextHop: hop.address as Ipv4,
    label: reservation.label,
    route: fromOctets(EXPLICIT_ROUTE.make(explicitRoute).body).toString("base64"),
    epoch: hop.rsvp.epoch,
    messageId,
  };
}

/** Until all is recovered, what the last process knew of its LSPs is the better guide for the next. */
export function remember(rsvp: Rsvp, unrecovered: Memory | undefined): Memory {
  const { sequence, guard } = rsvp.integrity;
  const counters = { epoch: rsvp.epoch, cryptoClock: sequence.toMemory(), sequences: guard.memory() };
  if (unrecovered) return { ...unrecovered, ...counters };
  return {
    ...counters,
    paths: rsvp.sessions.arrived,
    pool: rsvp.forwarding.pool.memory(),
    hops: rsvp.hops().flatMap(({ iface, address, neighbor }) => {
      if (!neighbor) return [];
      const nodeId = neighbor.byNodeId ? neighbor.address : undefined;
      return [{ interface: iface.name, address: address as Ipv4, nodeId, instance: neighbor.last?.source }];
    }),
  };
}
