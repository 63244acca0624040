/** IS-IS's part of the restart record. */
import * as z from "zod";
import { fragmentOf } from "../../../lib/codec/isis/ids.ts";
import type { MemoryFormat } from "../../../lib/grace/record.ts";
import type { Channel } from "../channel.ts";
import type { Isis } from "../instance.ts";
import { Lan } from "../lan.ts";

const u32 = z.int().min(0).max(0xffffffff);
const hex = (bytes: number): z.ZodString => z.string().regex(new RegExp(`^[\\da-f]{${2 * bytes}}$`));
const level = z.literal([1, 2]);

const adjacencyMemory = z.object({
  system: hex(6),
  mac: hex(6),
  levels: z.array(level),
  holdingTime: u32,
  suppressed: z.boolean(),
  traits: z.object({
    ipv4Addresses: z.array(u32),
    ipv6Addresses: z.array(hex(16)),
    priority: u32,
    lanId: hex(7).optional(),
    circuitId: u32.optional(),
    signalsRestart: z.boolean(),
  }),
});

const channelMemory = z.object({
  interface: z.string(),
  /** All else that must be the same for the neighbors to know us again. */
  identity: z.string(),
  pseudonode: z.int().min(0).max(255),
  lanId: hex(7).optional(),
  adjacencies: z.array(adjacencyMemory),
});

const memory = z.object({
  channels: z.array(channelMemory),
  /** The LSPs other than each node's first. Nothing in the database shows that one of them is missing. */
  fragments: z.array(z.object({ level, ids: z.array(hex(8)) })),
  drained: z.boolean(),
});

export type ChannelMemory = z.output<typeof channelMemory>;
export type Memory = z.output<typeof memory>;

export const memoryFormat: MemoryFormat<Memory> = { version: 1, schema: memory };

export function identityOf({ circuit, levels }: Channel): string {
  return [circuit.name, circuit.link?.index, circuit.link?.mac, circuit.config.type, ...levels].join(" ");
}

function rememberChannel(channel: Channel): ChannelMemory {
  return {
    interface: channel.circuit.name,
    identity: identityOf(channel),
    pseudonode: channel.circuit.pseudonode,
    lanId: channel instanceof Lan ? channel.lanId : undefined,
    adjacencies: [...channel.adjacencies.values()]
      .filter(({ isUp }) => isUp)
      .map(({ system, mac, levels, holdingTime, suppressed, traits }) => ({
        system,
        mac,
        levels: [...levels],
        holdingTime,
        suppressed,
        traits,
      })),
  };
}

export function remember(isis: Isis): Memory {
  const fragments = [...isis.levels.values()].map(({ number, database }) => ({
    level: number,
    ids: [...database.values()].filter(({ id, isTopology }) => isTopology && fragmentOf(id) > 0).map(({ id }) => id),
  }));
  return { channels: isis.channels().map(rememberChannel), fragments, drained: isis.drained };
}
