import { DAEMON_NAMES } from "../../lib/daemon/config/common.ts";
import { keepAsking } from "../../lib/daemon/control/subscribe.ts";
import type { LoggedEvent } from "../../lib/daemon/process-log.ts";
import { SUPERVISOR } from "../../lib/daemon/supervision.ts";
import { printable } from "../../lib/daemon/text.ts";
import type { OutputOptions } from "../output.ts";
import type { Router } from "../router.ts";
import { statusOf } from "./status.ts";

const readableLine = ({ time, daemon, event, message }: LoggedEvent): string =>
  `${time}  ${daemon.padEnd(10)}  ${event.padEnd(9)}  ${printable(message)}`;

/** Runs until it is interrupted. A restart can end before we have connected again, so each process replays what we missed. */
export async function events(router: Router, options: OutputOptions & { readonly recent?: boolean }): Promise<void> {
  const began = options.recent ? 0 : Date.now();
  const { supervisor, daemons } = await statusOf(router); // which fails if the sockets are closed to us
  if (!supervisor && !daemons.some(({ pid }) => pid))
    console.error(`hitless is not running on ${router.runDir}. Waiting for it.`);
  for (const name of [SUPERVISOR, ...DAEMON_NAMES]) {
    let since = began;
    keepAsking(router.runDir, name, () => ({ command: "events", since }), {
      message(message: unknown): void {
        const event = message as LoggedEvent;
        since = Date.parse(event.time);
        console.log(options.json ? JSON.stringify(event) : readableLine(event));
      },
      lost: () => {},
    });
  }
}
