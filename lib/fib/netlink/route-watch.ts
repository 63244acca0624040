import type { BpfInstruction } from "../../io/bpf.ts";
import type { Family } from "../../net/address.ts";
import type { Steps } from "../../time/job.ts";
import type { KernelRoute } from "../table.ts";
import { type Message, MessageType } from "./message.ts";
import { decodeRoute, PROTOCOL_OFFSET, routeDumpHeader } from "./route.ts";
import { Group, Monitor, type Netlink } from "./socket.ts";

interface Scope {
  readonly families: readonly Family[];
  readonly table: number;
  readonly ignoredProtocols?: readonly number[];
}

export function* readRoutes(netlink: Netlink, scope: Scope, found: (route: KernelRoute) => void): Steps {
  for (const family of scope.families) {
    yield* netlink.dump(MessageType.getRoute, routeDumpHeader(family), (body) => {
      if (scope.ignoredProtocols?.includes(body[PROTOCOL_OFFSET] as number)) return;
      const route = decodeRoute(body);
      if (route?.table === scope.table) found(route);
    });
  }
}

interface RouteEvents {
  readonly changed: (route: KernelRoute, message: Message) => void;
  /** Routes may have changed without a word: the kernel sends none when a link or an address takes them along. */
  readonly uncertain: () => void;
  readonly filter: readonly BpfInstruction[];
}

export function watchRoutes(scope: Scope, events: RouteEvents): Monitor {
  const groupsOf = (family: Family): number =>
    family === 4 ? Group.route4 | Group.address4 : Group.route6 | Group.address6;
  return new Monitor({
    groups: scope.families.reduce<number>((groups, family) => groups | groupsOf(family), Group.link),
    filter: events.filter,
    overflow: events.uncertain,
    message(message: Message): void {
      if (message.type !== MessageType.newRoute && message.type !== MessageType.deleteRoute) {
        events.uncertain();
        return;
      }
      const route = decodeRoute(message.body);
      if (route?.table === scope.table) events.changed(route, message);
    },
  });
}
