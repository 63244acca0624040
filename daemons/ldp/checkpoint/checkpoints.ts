/** Which wave this router is in, and how each ends: in a commit, a failure, or by giving way to another. */
import type { Message } from "../../../lib/codec/ldp/message.ts";
import { Failure, Step, type WaveName, type WaveParameters } from "../../../lib/codec/ldp/wave.ts";
import { counter, type Metric, Tally } from "../../../lib/daemon/metric.ts";
import { counted, messageOf } from "../../../lib/daemon/text.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import { seconds, Timer } from "../../../lib/time/clock.ts";
import type { Exchange } from "../exchange.ts";
import type { Ldp } from "../instance.ts";
import { Archive } from "./archive.ts";
import { participantsOf, tell, Wave } from "./wave.ts";

const PATIENCE = seconds(10);
const MOST_REMEMBERED = 64;
const MOST_RETRIES = 16;

const REASONS: Readonly<Record<number, string>> = {
  [Failure.timeOut]: "did not answer in time",
  [Failure.sessionLost]: "lost its session",
  [Failure.storage]: "cannot write to its state-dir",
  [Failure.restarting]: "is restarting",
  [Failure.numberUsed]: "has used that number",
  [Failure.stranger]: "has restarted, or its session is newer than the checkpoint",
};

export type Outcome = { readonly number: number; readonly routers: number } | Error;
type Fault = Pick<WaveParameters, "reason" | "origin"> & { readonly count?: number };

export const keyOf = ({ initiator, attempt }: WaveName): string => `${formatAddress(initiator)} ${attempt}`;

/** Of two waves that meet, the one from the higher address goes on. */
const prevails = (a: WaveName, b: WaveName): boolean => (a.initiator - b.initiator || a.attempt - b.attempt) > 0;

export class Checkpoints {
  private wave: Wave | undefined;
  private readonly ended = new Set<string>();
  private waiting: ((outcome: Outcome) => void)[] = [];
  private retries = 0;
  private lastAttempt = 0;
  private readonly outcomes = new Tally(["committed", "aborted"]);
  private readonly archive: Archive;
  private readonly timer: Timer;

  constructor(private readonly ldp: Ldp) {
    this.archive = new Archive(ldp);
    this.timer = new Timer(ldp.host.clock, () =>
      this.abort({
        reason: Failure.timeOut,
        origin: this.wave?.awaited[0]?.peer.id ?? this.wave?.parent?.peer.id ?? 0,
      }),
    );
  }

  /** A wave that is already passing serves as well. */
  start(done: (outcome: Outcome) => void): void {
    if (this.waiting.push(done) === 1) this.retries = 0;
    if (!this.wave) this.initiate(0);
  }

  /** Hears every message of an operational session. */
  receive(from: Exchange, message: Message): void {
    if (message.type !== "checkpoint") {
      this.wave?.record(from, message);
      return;
    }
    const { wave: said } = message;
    const wave = this.wave && keyOf(this.wave.name) === keyOf(said) ? this.wave : undefined;
    if (!from.session.capabilities.checkpoints) return;
    if (said.step === Step.commit) this.commit(said, said.count);
    else if (said.step === Step.failure) wave ? this.abort(said) : this.remember(said);
    else if (!wave) this.meet(from, message);
    else if (wave.members.has(from)) this.advance(wave, from, message);
    else this.abort(this.ours(Failure.stranger));
  }

  lose(exchange: Exchange): void {
    if (this.wave?.members.has(exchange)) this.abort({ reason: Failure.sessionLost, origin: exchange.peer.id });
  }

  /** The process is leaving. */
  close(): void {
    this.abort(this.ours(Failure.restarting));
  }

  metrics(): Metric[] {
    return [
      counter("checkpoints_total", "Checkpoints that this router took part in.", this.outcomes.samples("outcome")),
    ];
  }

  private ours(reason: number): Fault {
    return { reason, origin: this.ldp.routerId };
  }

  private initiate(lastNumber: number): void {
    const { routerId, host, restart, isLeaving } = this.ldp;
    if (restart.isRestarting || isLeaving) {
      this.answer(new Error("LDP is restarting. Try again when that has ended."));
      return;
    }
    this.lastAttempt = Math.max(this.lastAttempt + 1, Math.floor(host.clock.now() / 100));
    const number = Math.max(lastNumber, this.archive.lastNumber) + 1;
    this.proceed(this.join({ initiator: routerId, attempt: this.lastAttempt, number }));
  }

  /** A message of a wave that we are not in. */
  private meet(from: Exchange, message: Message<"checkpoint">): void {
    const { wave: said } = message;
    const refuse = (fault: Fault): void => void tell(from, said, Step.failure, fault);
    const isOutranked = this.wave !== undefined && !prevails(said, this.wave.name);
    const hasEnded = this.ended.has(keyOf(said));
    // The sender is about to hear from us, of the wave that we are in or of how its own has ended.
    if (isOutranked ? this.wave?.members.has(from) : hasEnded && said.step !== Step.request) return;
    if (said.step !== Step.request || isOutranked || hasEnded) refuse(this.ours(Failure.stranger));
    else if (this.ldp.restart.isRestarting) refuse(this.ours(Failure.restarting));
    else if (said.number <= this.archive.lastNumber)
      refuse({ ...this.ours(Failure.numberUsed), count: this.archive.lastNumber });
    else this.advance(this.join(said, from), from, message);
  }

  private join(name: WaveName, parent?: Exchange): Wave {
    this.leave();
    this.timer.start(PATIENCE);
    this.wave = new Wave(this.ldp, name, parent);
    return this.wave;
  }

  private advance(wave: Wave, from: Exchange, message: Message<"checkpoint">): void {
    wave.receive(from, message);
    this.proceed(wave);
  }

  private proceed(wave: Wave): void {
    try {
      if (wave.isWhole && !wave.isSaved) this.archive.prepare(wave);
      wave.isSaved = wave.isWhole;
    } catch (error) {
      this.ldp.host.log.warnSeldom("checkpoint", {}, `Cannot save a checkpoint: ${messageOf(error)}.`);
      this.abort(this.ours(Failure.storage));
      return;
    }
    if (wave.report()) this.commit(wave.name, wave.routers);
  }

  /** There is a commit only if every router has saved, so it holds even where a time-out or a crash came first. */
  private commit(name: WaveName, routers: number): void {
    const { number } = name;
    if (!this.archive.isPending(name)) return;
    for (const exchange of participantsOf(this.ldp)) tell(exchange, name, Step.commit, { count: routers });
    const problem = this.archive.commit();
    const message = `Checkpoint ${number} of ${counted(routers, "router")} is committed${problem ? `, but not here: ${problem}` : ""}.`;
    this.ldp.host.log[problem ? "error" : "info"]({ event: "checkpoint", number, routers }, message);
    this.outcomes.add("committed");
    if (this.wave && keyOf(this.wave.name) !== keyOf(name)) return;
    this.leave();
    this.answer(problem ? new Error(message) : { number, routers });
  }

  private abort({ reason, origin, count }: Fault): void {
    const { wave } = this;
    if (!wave) return;
    for (const exchange of participantsOf(this.ldp)) tell(exchange, wave.name, Step.failure, { reason, origin, count });
    this.leave();
    if (reason === Failure.numberUsed && (this.waiting.length === 0 || this.retries++ < MOST_RETRIES)) {
      if (this.waiting.length > 0) this.initiate(count ?? 0);
      return;
    }
    const { number } = wave.name;
    const message = `Checkpoint ${number} is aborted: ${formatAddress(origin)} ${REASONS[reason] ?? "has failed"}.`;
    this.ldp.host.log.warnSeldom(`checkpoint ${reason}`, { event: "checkpoint", number }, message);
    this.outcomes.add("aborted");
    this.answer(new Error(`${message} The previous one stays.`));
  }

  private leave(): void {
    if (this.wave) this.remember(this.wave.name);
    this.wave = undefined;
    this.timer.stop();
  }

  private remember(name: WaveName): void {
    const [oldest = ""] = this.ended.add(keyOf(name));
    if (this.ended.size > MOST_REMEMBERED) this.ended.delete(oldest);
  }

  private answer(outcome: Outcome): void {
    for (const done of this.waiting.splice(0)) done(outcome);
  }
}
