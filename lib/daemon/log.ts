import { type Clock, seconds } from "../time/clock.ts";

export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;

export type LogLevel = (typeof LOG_LEVELS)[number];

/** With `event`, a line also goes to those who follow `hitless events`. */
export type LogFields = { readonly event?: string } & Readonly<Record<string, unknown>>;

export type LogSink = (level: LogLevel, fields: LogFields, message: string) => void;

const QUIET_TIME = seconds(60);
const MOST_TOPICS = 1000;

export class Log {
  private readonly recentTopics = new Set<string>();
  private topicsExpireAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly sink: LogSink,
  ) {}

  debug(fields: LogFields, message: string): void {
    this.sink("debug", fields, message);
  }

  info(fields: LogFields, message: string): void {
    this.sink("info", fields, message);
  }

  warn(fields: LogFields, message: string): void {
    this.sink("warn", fields, message);
  }

  error(fields: LogFields, message: string): void {
    this.sink("error", fields, message);
  }

  /** Warns about one topic about once a minute, so that a neighbor cannot fill the log. */
  warnSeldom(topic: string, fields: LogFields, message: string): void {
    if (this.clock.now() >= this.topicsExpireAt) {
      this.recentTopics.clear();
      this.topicsExpireAt = this.clock.now() + QUIET_TIME;
    }
    if (this.recentTopics.has(topic) || this.recentTopics.size >= MOST_TOPICS) return;
    this.recentTopics.add(topic);
    this.warn(fields, message);
  }
}
