/** The journal by itself, under a protocol that only counts: each line of input is answered with the sum so far. */
import { expect, test } from "vitest";
import { Guard } from "../../lib/nonstop/guard.ts";
import { VirtualClock } from "../../lib/sim/clock.ts";
import { Machine } from "../../lib/sim/machine.ts";
import { virtualNonStop } from "../../lib/sim/nonstop.ts";
import { VirtualProcess } from "../../lib/sim/process.ts";
import { Socket, tcpOf, VirtualConnection } from "../../lib/sim/tcp.ts";
import { linkAddress } from "../support/simulate.ts";

const NUMBERS = Array.from({ length: 12 }, (_, index) => 1000 + index * 37);
const SUMS = NUMBERS.map((_, index) => NUMBERS.slice(0, index + 1).reduce((a, b) => a + b));
const IGNORED = { connected() {}, drained() {}, closed() {} };

class Adder {
  sum = 0;
  partial = "";

  add(bytes: Buffer): string {
    const lines = (this.partial + bytes).split("\n");
    this.partial = lines.pop();
    let answers = "";
    for (const line of lines) {
      this.sum += Number(line);
      answers += `the sum is ${this.sum}\n`;
    }
    return answers;
  }

  enter = (kind: string, bytes: Buffer) => kind === "input" && this.add(bytes);
  summarize = () => [Buffer.from(JSON.stringify({ sum: this.sum, partial: this.partial }))];
  load = (piece: Buffer) => Object.assign(this, JSON.parse(piece.toString()));
}

/** Kills the process at each of these steps, counted through all processes. */
function converse(fatalSteps: number[]) {
  const [clock, machine] = [new VirtualClock(), new Machine("x", 1)];
  const { address } = machine.attach("lo", undefined, [linkAddress("10.0.0.1/32")]).link.addresses[0];
  const [near, far] = [0, 1].map(() => new Socket(clock, machine, address as number, address as number, undefined));
  Object.assign(near, { other: far });
  Object.assign(far, { other: near });
  const counters = { journalBytes: 0, compactions: 0 };
  const newProcess = () => new VirtualProcess(machine, clock, Math.random, () => {});
  let process: VirtualProcess;
  const start = (isFirst = false) => {
    process = newProcess();
    const host = { ...process, ...virtualNonStop(process, machine), journalGrowth: 40 };
    const connection = isFirst ? new VirtualConnection(process, near) : host.custody.inherit().connections.get("j");
    const [guard, adder] = [
      new Guard({ host, name: "j", newLedger: () => new Adder(), counters }, connection),
      new Adder(),
    ];
    if (!isFirst) guard.recover(adder, false);
    const answer = (text: string) => text && guard.write(Buffer.from(text));
    guard.start({ ...IGNORED, data: (bytes) => answer(adder.add(bytes)) });
    guard.resume();
    guard.trust();
  };
  start(true);

  const steps: string[] = [];
  let heard = "";
  Object.assign(tcpOf(machine), { window: 12, longestRead: 7 }).steps.add((step) => {
    if (!fatalSteps.includes(steps.push(step)) || !process.alive) return;
    process.kill();
    clock.after(3, start);
  });
  // The other side is the bare kernel, so that every step is the journalling process's.
  far.reader = { wake: () => (heard += far.received.take(99)) };
  far.sending.push(Buffer.from(`${NUMBERS.join("\n")}\n`));
  far.schedule(1);
  clock.run(60_000);
  return { heard, steps, counters };
}

test("a crash at any step between peek, journal, consume and write neither loses nor repeats a byte", () => {
  const { heard, steps, counters } = converse([]);
  expect(heard).toBe(SUMS.map((sum) => `the sum is ${sum}\n`).join(""));
  expect([new Set(steps).size, counters.compactions > 1]).toEqual([11, true]);
  for (let first = 1; first <= steps.length; first++) {
    // The second crash is of the successor, at each step of its recovery.
    for (let gap = 0; gap < 16; gap++) expect(converse([first, first + gap]).heard, `${first} ${gap}`).toBe(heard);
  }
});
