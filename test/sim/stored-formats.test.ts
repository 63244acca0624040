/** What a release has stored has to open in every later one. The files in test/stored are never made again. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { IMAGE } from "../../cli/freeze/image.ts";
import { CHECKPOINT } from "../../daemons/ldp/checkpoint/format.ts";
import { SessionLedger } from "../../daemons/ldp/nonstop/ledger.ts";
import { History } from "../../lib/nonstop/history.ts";
import { unseal } from "../../lib/nonstop/sealed.ts";
import { seconds } from "../../lib/time/clock.ts";
import { runToEnd } from "../../lib/time/job.ts";
import { PROTOCOLS } from "../support/every-protocol.ts";

const STORED = join(import.meta.dirname, "../stored/1");
const stored = (...path: string[]) => readFileSync(join(STORED, ...path));

test.each(["ospf", "ospf3", "isis", "ldp", "rsvp", "rsvp hosts"])("%s restarts from version 1 of its state", (name) => {
  const net = PROTOCOLS[name].simulate(1).runFor(seconds(12));
  const folder = name.replace(" ", "-");
  for (const router of readdirSync(join(STORED, folder)).map((one) => net.router(one))) {
    router.crash();
    router.machine.files.clear();
    for (const file of readdirSync(join(STORED, folder, router.name)))
      router.machine.files.set(file, String(stored(folder, router.name, file)));
    router.daemon().logs.length = 0;
    router.start();
    expect(router.daemon().instance.restart.manager.recalled).toBeDefined();
    net.runFor(seconds(5));
    expect(router.daemon().logs.filter(({ level }) => level === "warn" || level === "error")).toEqual([]);
    expect(router.show("restart").last.outcome).toBe("completed");
  }
});

test("version 1 of a journal, a checkpoint and a freeze file opens", () => {
  const ledger = new SessionLedger();
  const history = new History(ledger);
  runToEnd(history.study(stored("ldp.journal")));
  runToEnd(history.enterUnhandled());
  expect([history.summaryLength > 0, ledger.ours.mappings.size, ledger.theirs.mappings.size]).toEqual([true, 3, 3]);
  expect(unseal(CHECKPOINT, stored("ldp.checkpoint.json")).sessions).toHaveLength(2);
  expect(unseal(IMAGE, stored("frozen.json")).connections.length).toBeGreaterThan(0);
});
