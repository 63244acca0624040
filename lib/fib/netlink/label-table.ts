import { Listeners } from "../../net/listeners.ts";
import type { Cancel } from "../../time/clock.ts";
import type { Steps } from "../../time/job.ts";
import { inRange, type Label, type LabelOwner, type LabelTable } from "../mpls.ts";
import type { NextHops } from "../next-hops.ts";
import type { Change } from "../table.ts";
import { ignoringPort } from "./filters.ts";
import { decodeLabelRoute, encodeLabelRoute, labelDumpHeader } from "./labels.ts";
import { Flag, MessageType } from "./message.ts";
import { Group, Monitor, Netlink, type Request } from "./socket.ts";

/** The kernel's incoming labels in one owner's range, with its protocol number. */
export class KernelLabelTable implements LabelTable {
  private readonly writer = new Netlink();
  private readonly reader = new Netlink();
  private readonly monitor: Monitor;
  private readonly disturbances = new Listeners();

  constructor(private readonly owner: LabelOwner) {
    this.monitor = new Monitor({
      groups: Group.link | Group.mplsRoute,
      filter: ignoringPort(this.writer.port),
      overflow: () => this.disturbances.notify(),
      message: ({ body }) => {
        const route = decodeLabelRoute(body);
        if (!route || inRange(owner.range, route.label)) this.disturbances.notify();
      },
    });
  }

  read(found: (label: Label, hops: NextHops) => void): Steps {
    return this.reader.dump(MessageType.getRoute, labelDumpHeader(), (body) => {
      const route = decodeLabelRoute(body);
      if (route?.protocol === this.owner.protocol && inRange(this.owner.range, route.label))
        found(route.label, route.hops);
    });
  }

  write(changes: readonly Change<Label, NextHops>[]): Map<Label, string> {
    // A label that is new to us may be another program's, which is never written over.
    const requests = changes.map(
      ({ key, value, previous }): Request => ({
        type: value ? MessageType.newRoute : MessageType.deleteRoute,
        flags: value ? Flag.create | (previous ? Flag.replace : Flag.exclusive) : 0,
        parts: encodeLabelRoute(this.owner.protocol, key, value),
      }),
    );
    const refusals = new Map<Label, string>();
    for (const [index, error] of this.writer.send(requests)) {
      const change = changes[index];
      if (change) refusals.set(change.key, error.message.replace(/^.*?: /, "the kernel says "));
    }
    return refusals;
  }

  onDisturbance(listener: () => void): Cancel {
    return this.disturbances.add(listener);
  }

  describe(label: Label): string {
    return `label ${label}`;
  }

  close(): void {
    this.monitor.close();
    this.writer.close();
    this.reader.close();
  }
}
