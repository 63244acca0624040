/** The software switch, as the daemons reach it. */
import { setTimeout as sleep } from "node:timers/promises";
import { askNow } from "../../daemon/control/ask-now.ts";
import { askIfRunning, type Request } from "../../daemon/control/client.ts";
import { subscribe } from "../../daemon/control/subscribe.ts";
import { isSupervised } from "../../daemon/supervision.ts";
import { messageOf } from "../../daemon/text.ts";
import { Listeners } from "../../net/listeners.ts";
import { formatPrefix, type Prefix } from "../../net/prefix.ts";
import type { Cancel } from "../../time/clock.ts";
import { inSteps, type Steps } from "../../time/job.ts";
import type { DataPlane } from "../mpls.ts";
import type { NextHops } from "../next-hops.ts";
import type { Change, ForwardingTable } from "../table.ts";
import {
  decodeEntry,
  type Entry,
  encodeEntry,
  FIRST_PAGE,
  type Page,
  type Refusals,
  SWITCH,
  type TableName,
} from "./messages.ts";

const PATIENCE = 2000;
/** A switch that let a request time out is left alone this long, so that it cannot stall the daemon's Hellos. */
const RESPITE = 4000;
const START_PATIENCE = 20_000;

export async function waitForSwitch(runDir: string): Promise<void> {
  const deadline = performance.now() + (isSupervised() ? START_PATIENCE : 0);
  while (!(await askIfRunning(runDir, SWITCH, { command: "status" }))) {
    if (performance.now() > deadline) {
      throw new Error(
        `Labels need the software switch, and it is not running on ${runDir}. Use "hitless run", or first start ` +
          '"hitless switch". On a kernel with MPLS, "modprobe -a mpls_router mpls_iptunnel" does without it.',
      );
    }
    await sleep(20);
  }
}

/** The way to the switch. It is watched while a table is open, and a new switch is told all that the old one knew. */
class SwitchClient {
  private readonly disturbances = new Listeners();
  private readonly links = new Set<number>();
  private watchers = 0;
  private unsubscribe: Cancel | undefined;
  private quietUntil = 0;

  constructor(private readonly runDir: string) {}

  /** Gives the answer, or why there is none. */
  ask<Answer>(request: Request): Answer | string {
    const began = performance.now();
    if (began < this.quietUntil) return "The switch does not answer";
    try {
      return askNow<Answer>(this.runDir, SWITCH, request, PATIENCE);
    } catch (error) {
      if (performance.now() - began >= PATIENCE) {
        this.quietUntil = performance.now() + RESPITE;
        setTimeout(() => this.greet(), RESPITE + 1).unref(); // it may yet carry out what we gave up on
      }
      return messageOf(error);
    }
  }

  accept(ifindex: number): void {
    if (this.links.has(ifindex)) return;
    this.links.add(ifindex);
    this.ask({ command: "accept", links: [ifindex] });
  }

  watch(listener: () => void): Cancel {
    const remove = this.disturbances.add(listener);
    this.watchers++;
    this.unsubscribe ??= this.watchPresence();
    return () => {
      remove();
      if (--this.watchers > 0) return;
      this.unsubscribe?.();
      this.unsubscribe = undefined;
    };
  }

  /** The first news is of the switch whose tables are about to be read, unless that has been replaced since. */
  private watchPresence(): Cancel {
    let known = (this.ask({ command: "status" }) as { pid?: number }).pid;
    return subscribe(this.runDir, SWITCH, "presence", {
      message: (news) => {
        if ((news as { pid: number }).pid !== known) this.greet();
        known = undefined;
      },
      lost: () => this.disturbances.notify(),
    });
  }

  private greet(): void {
    if (this.links.size > 0) this.ask({ command: "accept", links: [...this.links] });
    this.disturbances.notify();
  }
}

class SwitchTable<Key extends number | Prefix> implements ForwardingTable<Key, NextHops> {
  private readonly subscriptions: Cancel[] = [];

  constructor(
    private readonly client: SwitchClient,
    private readonly table: TableName,
    readonly describe: (key: Key) => string,
  ) {}

  /** Gives the whole table or nothing. A switch that is away holds nothing. */
  *read(found: (key: Key, hops: NextHops) => void): Steps {
    const entries = (yield* this.readPages()) ?? (yield* this.readPages()) ?? [];
    yield* inSteps(entries, (entry) => {
      const [key, hops] = decodeEntry(entry);
      if (hops) found(key as Key, hops);
    });
  }

  /** Gives nothing if the reading broke off, as when the switch is replaced. */
  private *readPages(): Steps<Entry[] | undefined> {
    const entries: Entry[] = [];
    for (let page: string | undefined = FIRST_PAGE; page; ) {
      const answer: Page | Entry[] | string = this.client.ask({ command: "read", table: this.table, page });
      if (typeof answer === "string") return page === FIRST_PAGE ? [] : undefined;
      if (Array.isArray(answer)) return answer; // the switch outlives an upgrade, and an old one sends the whole table
      entries.push(...answer.entries);
      page = answer.next;
      yield;
    }
    return entries;
  }

  write(changes: readonly Change<Key, NextHops>[]): Map<Key, string> {
    const entries = changes.map(({ key, value }) => encodeEntry(key as number, value));
    const refusals = this.client.ask<Refusals>({ command: "write", table: this.table, entries });
    return new Map(
      typeof refusals === "string" ? changes.map(({ key }) => [key, refusals]) : (refusals as [Key, string][]),
    );
  }

  onDisturbance(listener: () => void): Cancel {
    const cancel = this.client.watch(listener);
    this.subscriptions.push(cancel);
    return cancel;
  }

  close(): void {
    for (const cancel of this.subscriptions.splice(0)) cancel();
  }
}

export function softwarePlane(runDir: string): DataPlane {
  const client = new SwitchClient(runDir);
  return {
    kind: "software",
    openLabelTable: (owner) => new SwitchTable<number>(client, { kind: "labels", ...owner }, (key) => `label ${key}`),
    openIngressTable: ({ table, protocol, metric }) =>
      new SwitchTable<Prefix>(
        client,
        { kind: "ingress", table, protocol, metric },
        (prefix) => `the label route to ${formatPrefix(prefix)}`,
      ),
    acceptLabelsOn: ({ index }) => client.accept(index),
  };
}
