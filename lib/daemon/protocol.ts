import type * as z from "zod";
import type { DataPlane, LabelRange } from "../fib/mpls.ts";
import type { RouteOwner } from "../fib/table.ts";
import type { Capability } from "../io/capabilities.ts";
import type { CommonSettings, ConfigFile, DaemonName } from "./config/common.ts";
import { camelCased } from "./config/values.ts";
import type { Command } from "./control/server.ts";
import type { Feed } from "./feed.ts";
import type { Host } from "./host.ts";
import type { Metric } from "./metric.ts";

/** What a daemon is configured with: the file's common keys, and its own section. */
export type Settings<Section> = CommonSettings & { readonly section: Section };

/** What `show` prints: one object, or rows that are made as they are sent. */
export type View = () => object | Iterable<object>;

/** A daemon at a glance, for `status`. */
export interface Summary {
  readonly restarting: boolean;
  readonly neighbors: { readonly up: number; readonly total: number };
  readonly routes: number;
  /** For a daemon that switches labels. */
  readonly dataplane?: DataPlane["kind"];
  /** What an operator should know: an alarm, a drain, a table that is loading. */
  readonly notes: readonly string[];
}

/** A running protocol. It does no I/O but through its host. */
export interface Instance<Section> {
  readonly views: Readonly<Record<string, View>>;
  /** What other daemons of this router can subscribe to. */
  readonly feeds?: Readonly<Record<string, Feed>>;
  /** Control commands of its own. */
  readonly commands?: Readonly<Record<string, Command>>;
  summary(): Summary;
  metrics(): Metric[];
  /** The adjacencies, sessions or tunnels that these settings would reset. */
  resetsFor(settings: Settings<Section>): string[];
  /** Touches only what changed, and ends as a cold start with these settings would. */
  reconfigure(settings: Settings<Section>): void;
  /** Announces a graceful restart. Once it calls back, the process can exit. `downFor` is the expected downtime. */
  announceRestart(downFor: number, done: () => void): void;
  /** Withdraws from the network and removes its forwarding entries. */
  stop(done: () => void): void;
  /** Moves transit traffic away, or lets it back. */
  drain?(drained: boolean): void;
}

/** What the configuration says of a daemon. The `hitless` command needs this, but not the protocol's code. */
export interface DaemonDefinition<Section = unknown> {
  readonly name: DaemonName;
  /** The program in `bin`, and its arguments. */
  readonly command: readonly [string, ...string[]];
  readonly capabilities: readonly Capability[];
  readonly schema: z.ZodType;
  /** Set for a daemon that switches labels, and so needs the MPLS data plane. */
  readonly labelRange?: LabelRange;
  /** For such a daemon that can be configured to do without. */
  switchesLabels?(writtenSection: unknown): boolean;
  /**
   * Opens what the supervisor holds for as long as the daemon is configured, and gives the way to close it. It should
   * `import()` whatever needs the native addon, which `hitless check` does without.
   */
  heldBySupervisor?(): Promise<() => void>;
  /** Whether the supervisor keeps a copy of its TCP connections, so that they outlive it. */
  readonly keepsConnections?: boolean;
  routeOwner(section: Section): RouteOwner;
  /** How long its forwarding entries may outlive it, in seconds. */
  gracePeriod(section: Section, kind: "planned" | "unplanned"): number;
}

/** `Extras` is what the protocol needs of its host beyond what all need: frames, TCP, a label table. */
export interface Protocol<Section, Extras = unknown> extends DaemonDefinition<Section> {
  start(host: Host & Extras, settings: Settings<Section>): Instance<Section>;
}

/** Makes the real `Extras`. The simulator passes virtual ones. */
export type Equip<Section, Extras> = (host: Host, settings: Settings<Section>) => Extras | Promise<Extras>;

export function settingsOf<Section>(daemon: DaemonDefinition<Section>, file: ConfigFile): Settings<Section> {
  return { ...camelCased(file), section: camelCased(file[daemon.name]) as Section };
}

/** Why a running daemon cannot go from one configuration to the other, if it cannot. */
export function refusalToReload<Section>(
  daemon: DaemonDefinition<Section>,
  before: ConfigFile,
  after: ConfigFile,
): string | undefined {
  const owner = (file: ConfigFile): string => JSON.stringify(daemon.routeOwner(settingsOf(daemon, file).section));
  const fixed = (["router-id", "run-dir", "state-dir"] as const).find((key) => before[key] !== after[key]);
  const moved = before[daemon.name] && after[daemon.name] && owner(before) !== owner(after);
  const replaced = (["dataplane", "switch"] as const).find((key) => before.mpls[key] !== after.mpls[key]);
  const key = fixed ?? (replaced && `mpls.${replaced}`) ?? (moved ? `${daemon.name}.kernel` : undefined);
  return key && `${key} cannot change while hitless runs. Put it back, or stop hitless and start it again.`;
}
