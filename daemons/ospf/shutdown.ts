import { waitUntil } from "../../lib/time/clock.ts";
import { inSteps, Job, type Steps } from "../../lib/time/job.ts";
import { SAFE_ARRIVAL_GAP } from "./constants.ts";
import type { Ospf } from "./instance.ts";

/** How long the neighbors get to route around us before our own routes go. */
const DETOUR_TIME = 200;

/** Flushes our LSAs, says goodbye, and only then removes our routes, so that traffic has moved by the time they go. */
export function withdraw(ospf: Ospf, done: () => void): void {
  const { clock } = ospf.host;
  const acknowledged = (): boolean => ospf.neighbors().every(({ retransmissions }) => retransmissions.size === 0);
  const leave = (): void => {
    for (const iface of ospf.interfaces) {
      iface.hellos.sayGoodbye();
      iface.down("the daemon is stopping");
    }
    ospf.fib.withdrawAll();
    ospf.fib.whenSettled(done);
  };
  const repeatOnce = (): void => {
    for (const { iface, destination, retransmissions } of ospf.neighbors())
      iface.outbox.sendUpdates([destination], retransmissions.values());
  };
  ospf.restart.abandon();
  ospf.hold();
  new Job(clock, function* (): Steps {
    for (const database of ospf.databases()) {
      yield* inSteps(database.lsas.from(ospf.routerId), (lsa) => lsa.flushed || ospf.originator.flush(lsa));
    }
    waitUntil(clock, acknowledged, SAFE_ARRIVAL_GAP, (met) => {
      if (!met) repeatOnce(); // MinLSArrival may have cost us the first
      clock.after(ospf.neighbors().length > 0 ? DETOUR_TIME : 0, leave);
    });
  }).request();
}
