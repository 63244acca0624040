import * as z from "zod";
import type { Host } from "../../../lib/daemon/host.ts";
import { messageOf } from "../../../lib/daemon/text.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import { inSteps, Job, runToEnd, type Steps } from "../../../lib/time/job.ts";

const VERSION = 1;
const PAGE_SIZE = 1000;
const WRITE_DELAY = 250;
const RETRY_DELAY = seconds(5);

const pageSchema = z.object({
  version: z.literal(VERSION),
  bootId: z.string(),
  entries: z.array(z.tuple([z.string(), z.unknown()])),
});

/** Each entry as JSON. */
type Page = Map<string, string>;

/** The part of the restart record that grows with the state. It is kept in pages, and only those that change are written. */
export class Ledger<Entry> {
  /** What the last process left, until `sweep`. */
  readonly recalled = new Map<string, Entry>();
  private readonly pages: Page[] = [];
  private readonly pageOf = new Map<string, Page>();
  private readonly changes = new Map<string, () => Entry | undefined>();
  private readonly unwritten = new Set<Page>();
  private readonly job: Job;
  private readonly timer: Timer;

  /** Pages that cannot be `trusted` are emptied. */
  constructor(
    private readonly host: Pick<Host, "clock" | "store" | "log" | "bootId">,
    private readonly name: string,
    private readonly schema: z.ZodType<Entry, unknown>,
    trusted: boolean,
  ) {
    this.job = new Job(host.clock, () => this.write());
    this.timer = new Timer(host.clock, () => this.job.request());
    while (this.readPage(trusted));
    this.flush();
  }

  /** The entry is asked for only when it is about to be written. Nothing removes it. */
  note(key: string, entry: () => Entry | undefined): void {
    this.changes.set(key, entry);
    if (!this.timer.running) this.timer.start(WRITE_DELAY);
  }

  /** Removes what was recalled and is not wanted any more. */
  sweep(isWanted: (key: string) => boolean): void {
    for (const key of this.recalled.keys()) if (!isWanted(key)) this.note(key, () => undefined);
    this.recalled.clear();
  }

  flush(): void {
    this.job.cancel();
    runToEnd(this.write());
  }

  private fileName(index: number): string {
    return `rsvp.${this.name}.${index}.json`;
  }

  /** Gives false past the last one. */
  private readPage(trusted: boolean): boolean {
    const [page, name] = [new Map<string, string>(), this.fileName(this.pages.length)];
    let text: string | undefined;
    try {
      text = this.host.store.read(name);
      if (text === undefined) return false;
      const stored = pageSchema.parse(JSON.parse(text), { jitless: true });
      for (const [key, value] of trusted && stored.bootId === this.host.bootId ? stored.entries : []) {
        const entry = this.schema.parse(value, { jitless: true });
        if (this.pageOf.has(key)) continue;
        this.recalled.set(key, entry);
        this.pageOf.set(key, page.set(key, JSON.stringify([key, value])));
      }
      if (page.size < stored.entries.length) this.unwritten.add(page);
    } catch {
      if (trusted)
        this.host.log.warnSeldom("ledger", { event: "record" }, `Cannot read ${name}. Restarting without it.`);
      if (text === undefined) return false;
      this.unwritten.add(page);
    }
    this.pages.push(page);
    return true;
  }

  private apply(key: string, entry: Entry | undefined): void {
    const text = entry === undefined ? undefined : JSON.stringify([key, entry]);
    const known = this.pageOf.get(key);
    if (known?.get(key) === text) return;
    let page = known ?? this.pages.find(({ size }) => size < PAGE_SIZE);
    if (!page) {
      page = new Map();
      this.pages.push(page);
    }
    this.unwritten.add(page);
    if (text === undefined) for (const map of [page, this.pageOf]) map.delete(key);
    else this.pageOf.set(key, page.set(key, text));
  }

  private *write(): Steps {
    yield* inSteps([...this.changes.keys()], (key) => {
      this.apply(key, this.changes.get(key)?.());
      this.changes.delete(key);
    });
    for (const [index, page] of this.pages.entries()) {
      if (!this.unwritten.has(page)) continue;
      try {
        const head = `"version":${VERSION},"bootId":${JSON.stringify(this.host.bootId)}`;
        this.host.store.write(this.fileName(index), `{${head},"entries":[${[...page.values()].join()}]}\n`);
        this.unwritten.delete(page);
      } catch (error) {
        const text = `Cannot write ${this.fileName(index)}: ${messageOf(error)}. A restart will be slower. Check state-dir.`;
        this.host.log.warnSeldom("ledger", {}, text);
        return this.timer.within(RETRY_DELAY);
      }
      yield;
    }
  }
}
