import { isatty } from "node:tty";
import pino from "pino";
import { systemClock } from "../io/clock.ts";
import { LogOutput } from "../io/log-output.ts";
import { Log, type LogLevel } from "./log.ts";
import { counter, type Metric } from "./metric.ts";
import { printable } from "./text.ts";

function forTerminal(line: string): string {
  const { time, level, daemon, msg } = JSON.parse(line);
  return `${time.slice(11, 23)} ${level.padEnd(5)} ${daemon}: ${printable(msg)}\n`;
}

/** The log on standard error: readable on a terminal, and JSON anywhere else. */
export class ProcessLog {
  readonly log: Log;
  private readonly logger: pino.Logger;
  private readonly output = new LogOutput();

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
    this.log = new Log(systemClock, (severity, fields, message) => this.logger[severity](fields, "%s", message));
  }

  setLevel(level: LogLevel): void {
    this.logger.level = level;
  }

  metrics(): Metric[] {
    return [counter("log_lines_dropped_total", "Log lines dropped while their reader stalled.", this.output.dropped)];
  }
}
