/** What `hitless freeze` writes. Times are in milliseconds since boot. */
import * as z from "zod";
import { DAEMON_NAMES } from "../../lib/daemon/config/common.ts";
import { socketImageSchema } from "../../lib/io/nonstop/repair.ts";
import type { SealedFormat } from "../../lib/nonstop/sealed.ts";

/** In `state-dir`, from a supervisor that was told to exit for a restart. The next one restores it. */
export const FROZEN_ON_EXIT = "frozen.json";
/** A block lasts this much longer than the neighbor waits. */
export const BLOCK_MARGIN = 2000;

/** The files in `state-dir` that a daemon's next process starts from. */
export const STATE_FILE = new RegExp(`^(${DAEMON_NAMES.join("|")})\\.[\\w.-]*(restart\\.json|journal)$`);

const key = z.union([z.number(), z.string()]);
const hop = z.object({
  ifindex: z.int(),
  gateway: key.optional(),
  onlink: z.boolean().optional(),
  label: z.int().optional(),
});
const entries = z.array(z.tuple([key, z.array(hop)]));

const link = z.object({
  name: z.string(),
  index: z.int(),
  up: z.boolean(),
  mac: z.string(),
  addresses: z.array(z.object({ address: key, network: key })),
});

const networkSchema = z.object({
  /** Tells the network namespace from every other of this boot. */
  namespace: z.string(),
  /** The loopback, and the links that the configuration names. */
  links: z.array(link),
  /** By daemon. */
  tables: z.record(z.string(), z.object({ routes: entries, labels: entries })),
  /** What is neither a daemon's nor the kernel's own, such as static routes. */
  otherRoutes: z.array(z.object({ table: z.int(), protocol: z.int(), metric: z.int(), entries })),
});

const connectionSchema = z.object({
  daemon: z.string(),
  name: z.string(),
  key: z.string().optional(),
  positions: z.object({ read: z.int(), written: z.int() }),
  /** When the other side gives up. */
  until: z.number(),
  greetings: z.array(
    z.object({
      link: z.string().optional(),
      source: z.int(),
      destination: z.int(),
      port: z.int(),
      payload: z.string(),
    }),
  ),
  socket: socketImageSchema,
});

const imageSchema = z.object({
  routerId: z.string(),
  bootId: z.string(),
  frozenAt: z.number(),
  /** The same moment, in milliseconds since 1970. */
  date: z.number(),
  /** When the longest grace period ends. */
  expiresAt: z.number(),
  /** By name, in base64. */
  files: z.record(z.string().regex(STATE_FILE), z.string()),
  network: networkSchema,
  connections: z.array(connectionSchema),
});

export type Image = z.output<typeof imageSchema>;
export type NetworkImage = Image["network"];
export type ConnectionImage = Image["connections"][number];

export const IMAGE: SealedFormat<Image> = { name: "hitless freeze", version: 1, schema: imageSchema };
