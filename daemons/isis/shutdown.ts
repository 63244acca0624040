import { waitUntil } from "../../lib/time/clock.ts";
import type { Isis } from "./instance.ts";

const FLOODING_LIMIT = 1000;
/** How long the neighbors get to route around us before our own routes go. */
const DETOUR_TIME = 200;

/**
 * Purges our LSPs, says goodbye, and only then removes our routes, so that traffic has moved by the time they go.
 * A LAN's pseudonode goes only with the goodbye, which has the other routers elect its successor.
 */
export function withdraw(isis: Isis, done: () => void): void {
  const { clock } = isis.host;
  const levels = [...isis.levels.values()];
  const leave = (): void => {
    for (const level of levels) {
      level.originator.withdraw("all");
      for (const flooder of level.flooders()) flooder.sendBurst();
    }
    for (const circuit of isis.circuits) circuit.leave("the daemon is stopping");
    isis.fib.withdrawAll();
    isis.fib.whenSettled(done);
  };
  isis.held = true;
  isis.restart.abandon();
  for (const { originator } of levels) originator.withdraw("router");
  waitUntil(
    clock,
    () => levels.every((level) => level.isFlooded),
    FLOODING_LIMIT,
    () => clock.after(isis.adjacencies().length > 0 ? DETOUR_TIME : 0, leave),
  );
}
