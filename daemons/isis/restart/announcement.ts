import type { Hello } from "../../../lib/codec/isis/pdu.ts";
import { RestartFlag, type RestartSignal } from "../../../lib/codec/isis/tlvs.ts";
import { Timer } from "../../../lib/time/clock.ts";
import type { Adjacency } from "../adjacency.ts";
import type { Channel } from "../channel.ts";
import type { Isis } from "../instance.ts";

const REPEAT_INTERVAL = 50;
/** A router that cannot help acknowledges nothing, so it is told this many times. */
const BLIND_ROUNDS = 3;
const MOST_ROUNDS = 40;

const cannotHelp = ({ isUp, traits }: Adjacency): boolean => isUp && !traits.signalsRestart;

/** Tells the neighbors of a planned restart, until they acknowledge it (RFC 8706 §3.2.3). */
export class Announcement {
  private rounds = 0;
  private readonly unacknowledged: Set<Adjacency>;
  private readonly timer: Timer;

  constructor(
    private readonly isis: Isis,
    private readonly downFor: number,
    private readonly done: () => void,
  ) {
    this.unacknowledged = new Set(isis.adjacencies().filter(({ isUp, traits }) => isUp && traits.signalsRestart));
    this.timer = new Timer(isis.host.clock, () => this.repeat());
    this.timer.start(0);
  }

  get signal(): RestartSignal {
    return { flags: RestartFlag.pr, remaining: Math.max(1, Math.ceil(this.isis.restart.manager.remaining / 1000)) };
  }

  /** A router that cannot help trusts us blindly for as long as we say, so we ask it for no more than we need. */
  holdingTimeOn({ adjacencies }: Channel): number | undefined {
    const { resume, resumeMargin } = this.isis.config.gracefulRestart;
    if (!resume || ![...adjacencies.values()].some(cannotHelp)) return undefined;
    return Math.min(Math.ceil(this.downFor / 1000) + resumeMargin, this.signal.remaining ?? 0);
  }

  heard(adjacency: Adjacency, { restart }: Hello): void {
    const { systemId } = this.isis;
    if (restart?.flags === RestartFlag.pa && (restart.neighbor ?? systemId) === systemId)
      this.unacknowledged.delete(adjacency);
  }

  private repeat(): void {
    const { isis } = this;
    const silent = [...this.unacknowledged].filter(({ isUp }) => isUp);
    const uninformed = this.rounds < BLIND_ROUNDS ? isis.adjacencies().filter(cannotHelp) : [];
    const channels = new Set([...silent, ...uninformed].map(({ channel }) => channel));
    if (channels.size > 0 && this.rounds++ < MOST_ROUNDS) {
      for (const channel of channels) channel.sendHello();
      this.timer.start(REPEAT_INTERVAL);
      return;
    }
    for (const { name, circuit } of silent) {
      isis.host.log.warn(
        { interface: circuit.name },
        `${name} on ${circuit.name} has not acknowledged the restart, and may route around us.`,
      );
    }
    for (const level of isis.levels.values()) for (const flooder of level.flooders()) flooder.sendPsnps();
    this.done();
  }
}
