import * as z from "zod";
import { Writer } from "../../../lib/codec/cursor.ts";
import { poolMemorySchema } from "../../../lib/fib/label-pool.ts";
import { isNullLabel, type Label } from "../../../lib/fib/mpls.ts";
import type { MemoryFormat } from "../../../lib/grace/record.ts";
import { type Prefix, prefixAddress, prefixLength, prefixOf } from "../../../lib/net/prefix.ts";
import { inSteps, type Steps } from "../../../lib/time/job.ts";
import type { Ldp } from "../instance.ts";

const neighborSchema = z.object({
  id: z.number(),
  transportAddress: z.number(),
  /** None for a targeted neighbor. */
  interfaces: z.array(z.string()),
  reconnectTimeout: z.number(),
});

const isNumbers = (value: unknown): boolean => Array.isArray(value) && value.every(Number.isSafeInteger);

/** A label's three bytes, and a prefix's length and address. As numbers, a large table would take too long to print. */
const PACKED_LENGTH = 8;

function unpack(text: string): number[] {
  const [bytes, labels] = [Buffer.from(text, "base64"), [] as number[]];
  for (let offset = 0; offset + PACKED_LENGTH <= bytes.length; offset += PACKED_LENGTH) {
    const prefix = prefixOf(bytes.readUInt32BE(offset + 4), Math.min(bytes.readUInt8(offset + 3), 32));
    labels.push(bytes.readUIntBE(offset, 3), prefix as number);
  }
  return labels;
}

/** In a restart, what has not been recovered yet is passed on, so that a second crash finds it. */
export function* packLabels({ restart, bindings }: Ldp): Steps<string> {
  const { unclaimedBindings } = restart.preserved;
  const packed = new Writer((unclaimedBindings.size + bindings.fecs.size) * PACKED_LENGTH);
  const add = (prefix: Prefix, label: Label | undefined): void => {
    if (label === undefined || isNullLabel(label)) return;
    packed.u32(label * 256 + prefixLength(prefix)).u32(prefixAddress(prefix) as number);
  };
  // In this order, a label that is claimed meanwhile is still met.
  yield* inSteps(unclaimedBindings, ([prefix, label]) => add(prefix, label));
  yield* inSteps(bindings.fecs.values(), ({ prefix, merged }) => add(prefix, merged.label));
  return packed.finish().toString("base64");
}

const memorySchema = z.object({
  neighbors: z.array(neighborSchema),
  /** Each incoming label of a merged path, and its prefix: packed, or in version 1 as numbers. RFC 3478 §3.1.1 needs this for labels that are popped. */
  labels: z.union([z.string(), z.custom<number[]>(isNumbers)]),
  pool: poolMemorySchema,
  /** How long a freed label had to be left alone. */
  reuseHold: z.number(),
  /** The interfaces that the IGP was avoiding. */
  unsynchronized: z.array(z.string()),
});

export type RememberedNeighbor = z.output<typeof neighborSchema>;
export type Memory = z.output<typeof memorySchema>;

export const memoryFormat: MemoryFormat<Memory> = { version: 2, schema: memorySchema };

/** Each label, followed by its prefix. */
export const labelsIn = ({ labels = [] }: Partial<Memory> = {}): readonly number[] =>
  typeof labels === "string" ? unpack(labels) : labels;

export function memoryOf(ldp: Ldp, labels: string): Memory {
  const { restart, helper } = ldp;
  const neighbors = new Map(restart.awaited);
  for (const peer of ldp.peers.values()) {
    const { id, transportAddress, interfaces, last } = peer;
    if (last && (peer.isOperational || helper.isHelping(peer)))
      neighbors.set(id, { id, transportAddress, interfaces: [...interfaces], reconnectTimeout: last.reconnectTimeout });
  }
  return {
    neighbors: [...neighbors.values()],
    labels,
    pool: ldp.pool.memory(),
    reuseHold: helper.reuseHold,
    unsynchronized: [...ldp.sync.waiting],
  };
}
