/** The daemon's side of `hitless rsvp send`, `reserve` and `release`. */
import * as z from "zod";
import { type Command, command } from "../../../lib/daemon/control/server.ts";
import type { Rsvp } from "../instance.ts";
import { parsed, sessionName } from "./config.ts";
import type { Status } from "./endpoint.ts";
import type { Role } from "./endpoints.ts";

export interface EndpointReport extends Status {
  readonly id: string;
}

export function commandsOf({ flows }: Rsvp): Record<string, Command> {
  const report = (id: string): EndpointReport => {
    const endpoint = flows.endpoints.byId.get(id);
    if (!endpoint) throw new Error(`Someone has released ${id}.`);
    return { id, ...endpoint.status() };
  };
  /** What has been answered survives a crash. */
  const stored = <Answer>(answer: Answer): Answer => {
    flows.memory.flush();
    return answer;
  };
  const making = (role: Role): Command =>
    command({ options: z.record(z.string(), z.unknown()) }, ({ options }) =>
      stored(report(flows.endpoints.command(role, options).id)),
    );
  return {
    send: making("sender"),
    reserve: making("receiver"),
    release: command({ session: z.string() }, ({ session }) =>
      stored({ released: flows.endpoints.release(parsed(sessionName(), session)) }),
    ),
    endpoint: command({ id: z.string() }, ({ id }) => report(id)),
  };
}
