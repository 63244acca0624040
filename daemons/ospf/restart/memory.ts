/** OSPF's part of the restart record. */

import * as z from "zod";
import { cryptoClockSchema } from "../../../lib/grace/crypto-clock.ts";
import type { MemoryFormat } from "../../../lib/grace/record.ts";
import type { Interface } from "../interface.ts";

const u32 = z.int().min(0).max(0xffffffff);
const address = z.union([u32, z.string().regex(/^[\da-f]{32}$/)]);

const neighborMemory = z.object({
  id: u32,
  address,
  link: u32,
  priority: u32,
  designated: u32,
  backup: u32,
  /** Whether it was Full, and so can help. */
  adjacent: z.boolean(),
  /** Of its router-LSA. */
  sequence: z.int32().optional(),
});

const interfaceMemory = z.object({
  name: z.string(),
  area: u32,
  type: z.string(),
  address,
  /** False while Waiting, or where there is no election. */
  elected: z.boolean(),
  designated: u32,
  backup: u32,
  neighbors: z.array(neighborMemory),
  /** Whether every adjacent neighbor has acknowledged `grace`. */
  announced: z.boolean(),
  /** The last grace-LSA that was sent here. */
  grace: z.object({ sequence: z.int32(), period: u32, reason: z.int().min(0).max(255), sentAt: z.number() }).optional(),
});

const memory = z.object({
  interfaces: z.array(interfaceMemory),
  drained: z.boolean(),
  /** What the cryptographic clock read, and when since boot. */
  cryptoClock: cryptoClockSchema,
});

export type NeighborMemory = z.output<typeof neighborMemory>;
export type InterfaceMemory = z.output<typeof interfaceMemory>;
export type GraceMemory = NonNullable<InterfaceMemory["grace"]>;
export type Memory = z.output<typeof memory>;

export const memoryFormat: MemoryFormat<Memory> = { version: 1, schema: memory };

export function rememberInterface(iface: Interface): Omit<InterfaceMemory, "announced" | "grace"> | undefined {
  const { attachment, name, area, designated, backup } = iface;
  if (!attachment || attachment.passive) return undefined;
  const neighbors = [...iface.neighbors.values()]
    .filter((neighbor) => neighbor.isBidirectional)
    .map(({ id, address, link, priority, designated, backup, isAdjacent, routerLsa }) => ({
      id,
      address,
      link,
      priority,
      designated,
      backup,
      adjacent: isAdjacent,
      sequence: routerLsa?.sequence,
    }));
  const elected = iface.electsRouters && iface.state !== "waiting" && iface.state !== "announcing";
  return {
    name,
    area: area.id,
    type: attachment.type,
    address: attachment.address,
    elected,
    designated,
    backup,
    neighbors,
  };
}

/** Whether the memory is of this interface, standing as it does now. */
export const describes = (memory: InterfaceMemory, { name, area, attachment, virtual }: Interface): boolean =>
  memory.name === name &&
  memory.area === area.id &&
  (virtual !== undefined || (memory.type === attachment?.type && memory.address === attachment.address));
