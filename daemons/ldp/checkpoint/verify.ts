/** Judges the routers' parts of a checkpoint together. */
import { isNullLabel } from "../../../lib/fib/mpls.ts";
import type { Checkpoint, SavedPath, SavedSession } from "./format.ts";

export interface Verdict {
  readonly number: number;
  readonly routers: number;
  /** Routers that took part, and whose file was not given. Paths are followed up to them. */
  readonly missing: string[];
  /** How many were followed. */
  readonly paths: number;
  readonly inconsistencies: string[];
  readonly loops: string[];
  readonly deadEnds: string[];
}

type Patterns = readonly (readonly [string | null, number | null])[];

function matcher(...lists: Patterns[]): (prefix: string, label: number) => boolean {
  const keys = new Set(lists.flat().map(([prefix, label]) => `${prefix} ${label}`));
  return (prefix, label) =>
    [`${prefix} ${label}`, `${prefix} null`, `null ${label}`, "null null"].some((key) => keys.has(key));
}

/** What the giver recorded as sent, the taker must have recorded as received, and nothing else. */
function* compare(giver: string, sent: SavedSession, taker: string, received: SavedSession): Iterable<string> {
  if (sent.sentUpTo !== received.receivedUpTo)
    yield `${giver} sent up to message ${sent.sentUpTo}, and ${taker} received up to ${received.receivedUpTo}.`;
  const hasArrived = matcher(received.taken, received.inFlight.mapping, sent.inFlight.release);
  const wasSent = matcher(sent.given, sent.givenBefore, received.inFlight.withdraw);
  for (const [prefix, label] of sent.given)
    if (!hasArrived(prefix, label)) yield `${giver} gave label ${label} for ${prefix}, and ${taker} does not have it.`;
  for (const [prefix, label] of received.taken)
    if (!wasSent(prefix, label)) yield `${taker} has label ${label} for ${prefix}, and ${giver} did not give it.`;
}

function* inconsistenciesOf(parts: readonly Checkpoint[], byRouter: ReadonlyMap<string, Checkpoint>): Iterable<string> {
  const describe = ({ number, initiator, attempt }: Checkpoint): string =>
    `checkpoint ${number} (${initiator}, attempt ${attempt})`;
  const first = parts[0] as Checkpoint;
  for (const part of parts) {
    const { router } = part;
    if (byRouter.get(router) !== part) yield `There are two files of ${router}.`;
    if (describe(part) !== describe(first))
      yield `${router} has ${describe(part)}, and ${first.router} has ${describe(first)}.`;
    for (const session of part.sessions) {
      const other = byRouter.get(session.peer);
      if (!other || describe(other) !== describe(part)) continue;
      const mirror = other.sessions.find(({ peer }) => peer === router);
      if (mirror) yield* compare(router, session, session.peer, mirror);
      else yield `${router} has a session with ${session.peer}, which has none with it.`;
    }
  }
}

/** The saved tables, as a graph of paths. */
class Tables {
  readonly loops: string[] = [];
  readonly deadEnds: string[] = [];
  private readonly byLabel = new Map<string, Map<number | undefined, SavedPath>>();
  private readonly withdrawn = new Map<string, ReturnType<typeof matcher>>();
  private readonly finished = new Set<SavedPath>();

  constructor(parts: readonly Checkpoint[]) {
    for (const { router, paths, sessions } of parts) {
      this.byLabel.set(router, new Map(paths.map((path) => [path.label, path])));
      for (const { peer, inFlight } of sessions) this.withdrawn.set(`${router} ${peer}`, matcher(inFlight.withdraw));
    }
  }

  /** `trail` is the way that has led here. */
  follow(router: string, path: SavedPath, trail = new Map<SavedPath, string>()): void {
    const { prefix } = path;
    if (trail.has(path)) {
      const circle = [...trail.values()].slice([...trail.keys()].indexOf(path));
      this.loops.push(`${prefix} goes round ${[...circle, router].join(" > ")}.`);
    }
    if (trail.has(path) || this.finished.has(path)) return;
    trail.set(path, router);
    for (const [peer, label] of path.next) {
      const table = this.byLabel.get(peer);
      // A label whose withdrawal was in flight is gone from both tables a moment later.
      if (!table || isNullLabel(label) || this.withdrawn.get(`${router} ${peer}`)?.(prefix, label)) continue;
      const onward = table.get(label);
      const problem = onward ? `uses it for ${onward.prefix}` : "has no such label";
      if (onward?.prefix === prefix) this.follow(peer, onward, trail);
      else this.deadEnds.push(`${router} sends ${prefix} with label ${label} to ${peer}, which ${problem}.`);
    }
    trail.delete(path);
    this.finished.add(path);
  }
}

export function verify(parts: readonly Checkpoint[]): Verdict {
  const byRouter = new Map(parts.map((part) => [part.router, part]));
  const tables = new Tables(parts);
  for (const { router, paths } of parts) for (const path of paths) tables.follow(router, path);
  const peers = new Set(parts.flatMap(({ sessions }) => sessions.map(({ peer }) => peer)));
  return {
    number: parts[0]?.number ?? 0,
    routers: byRouter.size,
    missing: [...peers].filter((peer) => !byRouter.has(peer)),
    paths: parts.reduce((sum, { paths }) => sum + paths.length, 0),
    inconsistencies: [...inconsistenciesOf(parts, byRouter)],
    loops: tables.loops,
    deadEnds: tables.deadEnds,
  };
}
