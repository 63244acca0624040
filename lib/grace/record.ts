import * as z from "zod";
import type { Host } from "../daemon/host.ts";
import { messageOf } from "../daemon/text.ts";

const RECORD_VERSION = 1;

const envelope = z.object({
  version: z.literal(RECORD_VERSION),
  bootId: z.string(),
  /** Whose forwarding state this describes: the router id, and the marks on its routes. */
  identity: z.string(),
  /** `running` is found after a crash, `announced` after a planned exit, and `restarting` after a crash in a restart. */
  phase: z.enum(["running", "announced", "restarting", "stopped"]),
  kind: z.enum(["planned", "unplanned"]),
  /** When the forwarding state may no longer be trusted, in milliseconds since boot. */
  deadline: z.number(),
  /** How many forwarding entries there were. */
  entries: z.number(),
  memoryVersion: z.number(),
  memory: z.unknown(),
});

export type RestartRecord<Memory> = Omit<z.output<typeof envelope>, "version" | "memoryVersion" | "memory"> & {
  readonly memory: Memory;
};

/** A protocol's part of the record. Its schema reads every version up to this one. */
export interface MemoryFormat<Memory> {
  readonly version: number;
  readonly schema: z.ZodType<Memory, unknown>;
}

/** The restart record of one daemon. Trouble with it is reported, and never stops the daemon. */
export class RecordFile<Memory> {
  /** Whether the last write succeeded. */
  writable = true;
  private readonly name: string;

  constructor(
    private readonly host: Pick<Host, "store" | "log">,
    daemon: string,
    private readonly format: MemoryFormat<Memory>,
  ) {
    this.name = `${daemon}.restart.json`;
  }

  /** The record, or what is wrong with it. */
  read(): RestartRecord<Memory> | string {
    try {
      const text = this.host.store.read(this.name);
      if (text === undefined) return "missing";
      const stored = JSON.parse(text);
      if (stored.version > RECORD_VERSION || stored.memoryVersion > this.format.version) return "from a newer version";
      const record = envelope.parse(stored, { jitless: true });
      return { ...record, memory: this.format.schema.parse(record.memory, { jitless: true }) };
    } catch (error) {
      return (error as NodeJS.ErrnoException).code ? `unreadable (${messageOf(error)})` : "damaged or cut short";
    }
  }

  write(record: RestartRecord<Memory>): void {
    try {
      const stored = { version: RECORD_VERSION, memoryVersion: this.format.version, ...record };
      this.host.store.write(this.name, `${JSON.stringify(stored)}\n`);
      this.writable = true;
    } catch (error) {
      const effect = "Routing goes on, but a restart will be slower or cold. Check state-dir.";
      if (this.writable)
        this.host.log.warn({ event: "record" }, `Cannot write the restart record: ${messageOf(error)}. ${effect}`);
      this.writable = false;
    }
  }
}
