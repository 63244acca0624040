/** One router's part of a checkpoint. */
import * as z from "zod";
import type { SealedFormat } from "../../../lib/nonstop/sealed.ts";

/** In `state-dir`: the last checkpoint that was committed, the one that awaits its commit, and one to start from. */
export const CheckpointFile = {
  committed: "ldp.checkpoint.json",
  pending: "ldp.checkpoint.pending.json",
  toRestore: "ldp.checkpoint.restore.json",
} as const;

/** A prefix and its label. In a withdrawal or a release, null stands for all. */
const binding = z.tuple([z.string(), z.int()]);
const pattern = z.tuple([z.string().nullable(), z.int().nullable()]);

const sessionSchema = z.object({
  peer: z.string(),
  /** The ids of the messages that marked the cut in each direction. */
  sentUpTo: z.int(),
  receivedUpTo: z.int(),
  /** Our labels that the peer has been sent, and those that it has released or asked for again, and so may lack. */
  given: z.array(binding),
  givenBefore: z.array(binding),
  /** The peer's labels. */
  taken: z.array(binding),
  /** What the peer had sent before its cut, and we received after ours. */
  inFlight: z.object({ mapping: z.array(pattern), withdraw: z.array(pattern), release: z.array(pattern) }),
});

const pathSchema = z.object({
  prefix: z.string(),
  /** The incoming label, if the data plane holds one. */
  label: z.int().optional(),
  /** Whether it is a further path for the prefix, without label merging. */
  unmerged: z.boolean().optional(),
  /** Each next hop's router and label. With none, the packet goes on as IP. */
  next: z.array(binding),
});

const checkpointSchema = z.object({
  router: z.string(),
  number: z.int(),
  initiator: z.string(),
  attempt: z.int(),
  date: z.string(),
  sessions: z.array(sessionSchema),
  paths: z.array(pathSchema),
});

export type Checkpoint = z.output<typeof checkpointSchema>;
export type SavedSession = Checkpoint["sessions"][number];
export type SavedPath = Checkpoint["paths"][number];

export const CHECKPOINT: SealedFormat<Checkpoint> = {
  name: "hitless checkpoint",
  version: 1,
  schema: checkpointSchema,
};
