import type { Cancel } from "../time/clock.ts";

export class Listeners<Arguments extends unknown[] = []> {
  private readonly listeners = new Set<(...values: Arguments) => void>();

  add(listener: (...values: Arguments) => void): Cancel {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  notify(...values: Arguments): void {
    for (const listener of this.listeners) listener(...values);
  }
}
