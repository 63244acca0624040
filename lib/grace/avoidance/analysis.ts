import { createHash } from "node:crypto";
import type { Octets } from "../../codec/cursor.ts";
import { formatPrefix, type Prefix, prefixAddress, prefixLength, prefixOf } from "../../net/prefix.ts";
import { inSteps, type Steps } from "../../time/job.ts";
import { sortInSteps } from "../../time/sort.ts";
import type { Posting } from "./board.ts";
import { type Exit, type Forwarding, type Network, type Router, signatureOf } from "./network.ts";
import { type Patch, Planner, type Question, type Verdict, verdictOn } from "./planner.ts";

/** An area as its database has it. Routers with one database make the same model. */
export interface Model {
  readonly network: Network;
  readonly destinations: ReadonlyMap<Prefix, readonly Exit[]>;
}

/** What a table does with a prefix that it may have only a shorter route for. */
function covering<T>(table: ReadonlyMap<Prefix, T>, prefix: Prefix): T | undefined {
  let found = table.get(prefix);
  for (let length = prefixLength(prefix) - 1; found === undefined && length >= 0; length--) {
    found = table.get(prefixOf(prefixAddress(prefix), length));
  }
  return found;
}

function* digestOf(lines: readonly string[]): Steps<Octets> {
  const hash = createHash("sha256");
  const sorted = yield* sortInSteps(lines, (a, b) => (a < b ? -1 : 1));
  yield* inSteps(sorted.entries(), ([index, line]) => hash.update(index > 0 ? `\n${line}` : line));
  return hash.digest().toString("latin1", 0, 8);
}

export const linksBetween = (from: Router | undefined, to: string): number =>
  from?.outgoing.filter((edge) => edge.to.node === to).length ?? 0;

/** The state that the routers should reach, for one model and at most one frozen router. */
export class Analysis {
  /** Equal on two routers exactly when they have worked out the same state. */
  digest: Octets = "";
  verdict: Verdict = "safe";
  readonly patches = new Map<Prefix, readonly Patch[]>();
  /** The routers that we can hear from. */
  readonly awake: ReadonlySet<Router>;
  private readonly frozenTable = new Map<Prefix, readonly string[]>();
  private readonly planner: Planner | undefined;
  private readonly forwardings = new Map<string, Forwarding>();

  constructor(
    readonly model: Model,
    self: Router | undefined,
    private readonly notice: Posting<"notice"> | undefined,
    private readonly capable: ReadonlySet<string>,
  ) {
    const { network } = model;
    const frozen = notice && network.router(notice.router);
    this.awake = self ? network.component(self, frozen) : new Set();
    if (!notice || !frozen) return;
    const lost = notice.document.neighbors.filter(
      ({ router, links }) => linksBetween(network.router(router), notice.router) < links,
    );
    const lostHops = new Set(lost.map(({ router }) => router));
    this.planner = new Planner({
      network,
      frozen,
      awake: this.awake,
      lostHops,
      isCapable: (router) => capable.has(router),
    });
    for (const { hops, prefixes } of notice.document.routes)
      for (const prefix of prefixes) this.frozenTable.set(prefix, hops);
  }

  *complete(): Steps {
    const { network, destinations } = this.model;
    const awake = [...this.awake].map(({ node }) => node).sort();
    const isAwake = new Set(awake);
    // Beyond the frozen router, two of us may know different things for a while. That has no bearing on our patches.
    const lines: string[] = [];
    yield* inSteps(network.arcs, ({ from, to, cost }) => isAwake.has(from) && lines.push(`${from} ${to} ${cost}`));
    lines.push(
      this.notice ? `notice ${this.notice.router} ${this.notice.serial}` : "notice",
      `capable ${awake.filter((router) => this.capable.has(router))}`,
    );
    lines.push(`overloaded ${network.overloaded.toSorted()}`);
    yield* inSteps(destinations, ([prefix, exits]) => lines.push(`${formatPrefix(prefix)} ${signatureOf(exits)}`));
    this.digest = yield* digestOf(lines);
    if (!this.planner) return;
    const risks = yield* this.planner.plan(this.questions());
    this.verdict = verdictOn(risks);
    for (const { destinations: affected, patches } of this.verdict === "patched" ? risks : []) {
      for (const prefix of affected) this.patches.set(prefix, patches ?? []);
    }
  }

  patchAt(router: string, prefix: Prefix): Patch | undefined {
    return this.patches.get(prefix)?.find((patch) => patch.router === router);
  }

  /** The routers that we can hear from, and that packets from `start` cross once every patch is as planned. */
  downstream(start: Router, prefix: Prefix): Router[] {
    const { network } = this.model;
    const question = this.question(prefix);
    const key = `${signatureOf(question.exits)} ${question.frozenHops}`;
    const forwarding =
      this.forwardings.get(key) ?? this.planner?.forwardingFor(question) ?? network.towards(question.exits);
    this.forwardings.set(key, forwarding);
    const crossed = new Set([start]);
    for (const router of crossed) {
      const via = network.router(this.patchAt(router.node, prefix)?.via ?? "");
      for (const next of via ? [via] : forwarding.nextFrom(router)) crossed.add(next);
    }
    return [...crossed].filter((router) => router !== start && this.awake.has(router));
  }

  private *questions(): Iterable<Question<Prefix>> {
    const { destinations } = this.model;
    for (const prefix of destinations.keys()) yield this.question(prefix);
    for (const prefix of this.frozenTable.keys()) if (!destinations.has(prefix)) yield this.question(prefix);
  }

  private question(prefix: Prefix): Question<Prefix> {
    return {
      destination: prefix,
      exits: covering(this.model.destinations, prefix) ?? [],
      frozenHops: covering(this.frozenTable, prefix) ?? [],
    };
  }
}
