import { isatty } from "node:tty";
import pino from "pino";
import * as z from "zod";
import { systemClock } from "../io/clock.ts";
import { LogOutput } from "../io/log-output.ts";
import { Listeners } from "../net/listeners.ts";
import { type Command, command, Subscription } from "./control/server.ts";
import { LOG_LEVELS, Log, type LogFields, type LogLevel } from "./log.ts";
import { counter, type Metric } from "./metric.ts";
import { printable } from "./text.ts";

const REMEMBERED_EVENTS = 1000;

export type LoggedEvent = LogFields & Readonly<Record<"time" | "level" | "daemon" | "event" | "message", string>>;

function forTerminal(line: string): string {
  const { time, level, daemon, msg } = JSON.parse(line);
  return `${time.slice(11, 23)} ${level.padEnd(5)} ${daemon}: ${printable(msg)}\n`;
}

/** The log on standard error: readable on a terminal, and JSON anywhere else. */
export class ProcessLog {
  readonly log: Log;
  private readonly logger: pino.Logger;
  private readonly output = new LogOutput();
  private readonly recent: LoggedEvent[] = [];
  private readonly followers = new Listeners<[LoggedEvent]>();

  constructor(daemon: string, level: LogLevel) {
    const format = isatty(2) ? forTerminal : (line: string): string => line;
    this.logger = pino(
      {
        level,
        base: { daemon, pid: process.pid },
        timestamp: pino.stdTimeFunctions.isoTime,
        formatters: { level: (label) => ({ level: label }) },
      },
      { write: (line) => this.output.write(format(line)) },
    );
    this.log = new Log(systemClock, (severity, fields, message) => {
      const { event } = fields;
      this.logger[severity](fields, "%s", message);
      if (event) this.publish({ ...fields, time: new Date().toISOString(), level: severity, daemon, event, message });
    });
  }

  /** `events` begins with those remembered from after `since`, which is in milliseconds of the epoch. */
  commands(): Record<string, Command> {
    const follow = (since: number): Subscription =>
      new Subscription((send) => {
        for (const event of this.recent) if (Date.parse(event.time) > since) send(event);
        return this.followers.add(send);
      });
    return {
      events: command({ since: z.number().optional() }, ({ since = Date.now() }) => follow(since)),
      "log-level": command({ level: z.enum(LOG_LEVELS) }, ({ level }) => this.setLevel(level)),
    };
  }

  setLevel(level: LogLevel): void {
    this.logger.level = level;
  }

  metrics(): Metric[] {
    return [counter("log_lines_dropped_total", "Log lines dropped while their reader stalled.", this.output.dropped)];
  }

  private publish(event: LoggedEvent): void {
    if (this.recent.push(event) > REMEMBERED_EVENTS) this.recent.shift();
    this.followers.notify(event);
  }
}
