import { Allowance } from "../time/allowance.ts";
import { type Cancel, Timer } from "../time/clock.ts";
import { systemClock as clock } from "./clock.ts";
import { sys, WATCH } from "./syscalls.ts";

const TIME_PER_TURN = 4;
const PACKETS_PER_SECOND = 20_000;
const BURST = 5000;
const REST = 10;

export interface PacketSource {
  /** Deals with one packet, and gives false if there was none. */
  readOne(): boolean;
  listen(isListening: boolean): void;
}

/** Reads one socket at a bounded rate and in short turns. The rest of a flood waits in the kernel, or is dropped there. */
export class Intake {
  private readonly allowance = new Allowance(clock, PACKETS_PER_SECOND, BURST);
  private readonly restTimer = new Timer(clock, () => this.source.listen(true));
  private closed = false;

  constructor(private readonly source: PacketSource) {}

  read(): void {
    for (const end = clock.now() + TIME_PER_TURN; !this.closed && clock.now() < end; ) {
      if (!this.allowance.take()) {
        this.source.listen(false);
        this.restTimer.start(REST);
        return;
      }
      if (!this.source.readOne()) return;
    }
  }

  close(): void {
    this.closed = true;
    this.restTimer.stop();
  }
}

/** An intake for one of our own descriptors. */
export function takeIn(fd: number, readOne: () => boolean): Cancel {
  const watcher = sys.watch(fd, () => intake.read());
  const intake = new Intake({
    readOne,
    listen: (isListening) => sys.rewatch(watcher, isListening ? WATCH.readable : 0),
  });
  return () => {
    intake.close();
    sys.unwatch(watcher);
  };
}
