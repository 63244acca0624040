/** Sessions that outlive the process, so that a neighbor has nothing to notice. */
import * as z from "zod";
import { counter, gauge, type Metric, Tally } from "../../../lib/daemon/metric.ts";
import { counted, messageOf } from "../../../lib/daemon/text.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import { type Connection, sameKey } from "../../../lib/net/transport.ts";
import { forget, Guard, type GuardOptions } from "../../../lib/nonstop/guard.ts";
import { seconds } from "../../../lib/time/clock.ts";
import type { Discovery } from "../discovery.ts";
import type { Exchange } from "../exchange.ts";
import type { Ldp } from "../instance.ts";
import type { Peer } from "../peer.ts";
import type { Session } from "../session.ts";
import { type Terms, termsFor } from "../terms.ts";
import { SessionLedger } from "./ledger.ts";
import { rebuild } from "./rebuild.ts";

/** What a new process needs to start and send its first Hello, with time to spare. */
const START_TIME = seconds(2);
const JOURNAL_NAME = /^ldp\..*\.journal(\.draft)?$/;

/** What is known of an operational session and is in neither stream. */
const noteSchema = z.object({
  version: z.literal(1),
  id: z.number(),
  role: z.enum(["active", "passive"]),
  gtsm: z.boolean(),
  terms: z.string(),
  since: z.number(),
  isComplete: z.boolean(),
  /** It took over from an earlier session, whose labels may still stand in for those that have not come again. */
  isRecovering: z.boolean(),
  adjacencies: z.array(
    z.object({ kind: z.string(), name: z.string(), source: z.number(), holdTime: z.number(), flags: z.number() }),
  ),
});

export type Note = z.output<typeof noteSchema>;

export interface Survivor {
  readonly guard: Guard;
  readonly ledger: SessionLedger;
  readonly note: Note;
}

export class NonStop {
  private readonly counters = { journalBytes: 0, compactions: 0 };
  private readonly outcomes = new Tally(["resumed", "reset"]);
  private readonly inherited: number;
  private survivors: Survivor[] = [];

  /** Reads the journals of the connections that the last process left. */
  constructor(private readonly ldp: Ldp) {
    const { custody } = ldp.host;
    const { connections, crashed = false } = custody?.inherit() ?? {};
    this.inherited = connections?.size ?? 0;
    for (const [name, connection] of connections ?? []) {
      const options = this.optionsFor(name) as GuardOptions;
      const [guard, ledger] = [new Guard(options, connection), new SessionLedger()];
      try {
        const note = this.vet(guard, ledger, guard.recover(ledger, crashed));
        this.survivors.push({ guard, ledger, note });
      } catch (error) {
        this.reset(guard, messageOf(error));
        forget(options);
      }
    }
    this.removeOtherJournals(connections);
  }

  get hasSurvivors(): boolean {
    return this.survivors.length > 0;
  }

  /** The connection for a new session. */
  protect(connection: Connection): Connection {
    const options = this.ldp.config.nonStop && this.optionsFor(`ldp.${formatAddress(connection.remote)}.journal`);
    return options ? new Guard(options, connection) : connection;
  }

  /** Brings back the sessions that survived, once the interfaces and routes are known. */
  resume(): void {
    const { ldp } = this;
    const heard = this.survivors.splice(0).filter(({ guard, note }) => {
      const isHeard = note.adjacencies.some((adjacency) => this.discoveryOf(adjacency));
      return isHeard || this.reset(guard, "its interfaces are down or no longer configured");
    });
    // Its label from downstream would look unused, and be released, before the neighbor upstream has asked again.
    const lacksUpstream =
      heard.length < this.inherited ||
      heard.some(({ note }) => note.isRecovering) ||
      [...ldp.restart.awaited.keys()].some((id) => !heard.some(({ note }) => note.id === id));
    const survivors = heard.filter(({ guard, ledger }) => {
      const isUnmerged = ledger.onDemand && !ldp.config.labelMerging;
      return !(isUnmerged && lacksUpstream) || this.reset(guard, "paths that are not merged recover all in one way");
    });
    rebuild(
      ldp,
      survivors.map((survivor) => [this.revive(survivor), survivor.ledger]),
    );
    for (const { guard } of survivors) guard.resume();
  }

  /** Keeps each session's note current. */
  record(): void {
    for (const exchange of this.ldp.exchanges())
      exchange.session.guard?.note(Buffer.from(JSON.stringify(noteOf(exchange))));
  }

  /** Every FEC is up to date. */
  settle(): void {
    this.record();
    for (const { session } of this.ldp.exchanges()) session.guard?.trust();
  }

  /** The sessions whose neighbors will wait that long, once they have had a last Hello and KeepAlive. */
  lasting(downFor: number): Session[] {
    return this.ldp
      .exchanges()
      .filter(({ peer, session }) => session.guard?.isProtected && patienceOf(peer) >= downFor + START_TIME)
      .map(({ session }) => session);
  }

  /** Leaves these sessions to the next process. */
  entrust(sessions: readonly Session[]): void {
    const { host } = this.ldp;
    this.record();
    for (const session of sessions) {
      const { peer } = session;
      const greetings = [...peer.adjacencies].flatMap(({ discovery, source }) => discovery.greet(source));
      session.entrust({ until: host.clock.now() + patienceOf(peer), greetings });
    }
  }

  /** For `status`. */
  alarms(): string[] {
    return this.ldp.exchanges().flatMap(({ peer, session: { guard } }) => {
      return guard?.problem ? `The session with ${peer.name} will not survive a crash: ${guard.problem}.` : [];
    });
  }

  metrics(): Metric[] {
    const { journalBytes, compactions } = this.counters;
    const sessions = new Tally(["protected", "unprotected"]);
    for (const { session } of this.ldp.exchanges())
      sessions.add(session.guard?.isProtected ? "protected" : "unprotected");
    return [
      gauge("non_stop_sessions", "Sessions, by whether they would survive a crash.", sessions.samples("state")),
      counter("non_stop_takeovers_total", "Connections that the last process left.", this.outcomes.samples("outcome")),
      counter("journal_bytes_total", "Bytes appended to journals.", journalBytes),
      counter("journal_compactions_total", "Times that a journal was replaced by its summary.", compactions),
    ];
  }

  private optionsFor(name: string): GuardOptions | undefined {
    const { clock, log, files, custody, journalGrowth } = this.ldp.host;
    const newLedger = (): SessionLedger =>
      new SessionLedger((prefix) => this.ldp.bindings.fecs.get(prefix)?.route !== undefined);
    return custody && { host: { clock, log, files, custody, journalGrowth }, name, newLedger, counters: this.counters };
  }

  /** Gives the note, or throws why the session cannot go on. */
  private vet(guard: Guard, ledger: SessionLedger, stored: Buffer | undefined): Note {
    const { config, routerId } = this.ldp;
    if (!stored || ledger.hasEnded || !ledger.theirs.initialization) throw new Error("it was not operational");
    const note = noteSchema.safeParse(JSON.parse(stored.toString()), { jitless: true }).data;
    if (!note) throw new Error("its journal is from another version");
    const terms = termsFor(config, routerId, note.id);
    if (note.terms !== describeTerms(routerId, terms) || !sameKey(guard.key, terms.key))
      throw new Error("the configuration has changed");
    return note;
  }

  private reset(guard: Guard, reason: string): false {
    const id = formatAddress(guard.remote);
    guard.close();
    this.outcomes.add("reset");
    this.ldp.host.log.warn({ event: "non-stop", id, outcome: "reset" }, `Resetting the session with ${id}: ${reason}.`);
    return false;
  }

  private revive(survivor: Survivor): Exchange {
    const { note, guard, ledger } = survivor;
    const peer = this.ldp.peerFor(note.id, guard.remote);
    const exchange = peer.revive(survivor);
    for (const adjacency of note.adjacencies) this.discoveryOf(adjacency)?.recall(peer, adjacency);
    this.outcomes.add("resumed");
    this.ldp.host.log.info(
      { event: "non-stop", id: peer.name, outcome: "resumed" },
      `The session with ${peer.name} goes on, with ${counted(ledger.theirs.mappings.size, "binding")}.`,
    );
    return exchange;
  }

  private discoveryOf({ kind, name }: Note["adjacencies"][number]): Discovery | undefined {
    const discovery = kind === "link" ? this.ldp.interfaces.get(name) : this.ldp.targeted;
    return discovery?.isOpen ? discovery : undefined;
  }

  private removeOtherJournals(connections: ReadonlyMap<string, Connection> | undefined): void {
    const { files } = this.ldp.host;
    try {
      for (const name of files.names()) if (JOURNAL_NAME.test(name) && !connections?.has(name)) files.remove(name);
    } catch {
      // They only take room, and the restart record has already warned about state-dir.
    }
  }
}

/** Without the key, which the journal is not to hold. */
const describeTerms = (routerId: number, { key, ...terms }: Terms): string => JSON.stringify({ routerId, ...terms });

/** How long the neighbor keeps the session if it hears nothing more from us. */
const patienceOf = ({ adjacencies, session }: Peer): number =>
  seconds(Math.min(session?.keepaliveTime ?? 0, Math.max(0, ...[...adjacencies].map(({ holdTime }) => holdTime))));

function noteOf({ ldp, peer, session, isComplete, isWhole }: Exchange): Note {
  // On demand, nothing says when the neighbor has asked again for all of our labels.
  const mayLack = !isWhole && (session.onDemand || !isComplete);
  return {
    version: 1,
    id: peer.id,
    role: session.role,
    gtsm: session.gtsm,
    terms: describeTerms(ldp.routerId, session.terms),
    since: session.since,
    isComplete,
    isRecovering: mayLack && (ldp.restart.isRestarting || ldp.helper.isHelping(peer)),
    adjacencies: [...peer.adjacencies].map(({ discovery: { kind, name }, source, holdTime, flags }) => ({
      kind,
      name,
      source,
      holdTime,
      flags,
    })),
  };
}
