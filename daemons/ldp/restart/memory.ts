import * as z from "zod";
import { poolMemorySchema } from "../../../lib/fib/label-pool.ts";
import { isNullLabel } from "../../../lib/fib/mpls.ts";
import type { MemoryFormat } from "../../../lib/grace/record.ts";
import type { Ldp } from "../instance.ts";

const neighborSchema = z.object({
  id: z.number(),
  transportAddress: z.number(),
  /** None for a targeted neighbor. */
  interfaces: z.array(z.string()),
  reconnectTimeout: z.number(),
});

const isNumbers = (value: unknown): boolean => Array.isArray(value) && value.every(Number.isSafeInteger);

const memorySchema = z.object({
  neighbors: z.array(neighborSchema),
  /** Each incoming label of a merged path, followed by its prefix. RFC 3478 §3.1.1 needs this for labels that are popped. */
  labels: z.custom<number[]>(isNumbers),
  pool: poolMemorySchema,
  /** How long a freed label had to be left alone. */
  reuseHold: z.number(),
  /** The interfaces that the IGP was avoiding. */
  unsynchronized: z.array(z.string()),
});

export type RememberedNeighbor = z.output<typeof neighborSchema>;
export type Memory = z.output<typeof memorySchema>;

export const memoryFormat: MemoryFormat<Memory> = { version: 1, schema: memorySchema };

/** In a restart, what has not been recovered yet is passed on, so that a second crash finds it. */
export function memoryOf(ldp: Ldp): Memory {
  const { restart, helper } = ldp;
  const neighbors = new Map(restart.awaited);
  for (const peer of ldp.peers.values()) {
    const { id, transportAddress, interfaces, last } = peer;
    if (last && (peer.isOperational || helper.isHelping(peer)))
      neighbors.set(id, { id, transportAddress, interfaces: [...interfaces], reconnectTimeout: last.reconnectTimeout });
  }
  const labels: number[] = [];
  for (const [prefix, label] of restart.preserved.unclaimedBindings) labels.push(label, prefix as number);
  for (const { prefix, merged } of ldp.bindings.fecs.values()) {
    if (merged.label !== undefined && !isNullLabel(merged.label)) labels.push(merged.label, prefix as number);
  }
  return {
    neighbors: [...neighbors.values()],
    labels,
    pool: ldp.pool.memory(),
    reuseHold: helper.reuseHold,
    unsynchronized: [...ldp.sync.waiting],
  };
}
