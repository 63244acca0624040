/**
 * One router's part in one checkpoint, after Igumnov's extension of TCP. The request, or the first acknowledgement
 * that answers it, marks the sender's cut in the stream. The paper stops each connection until both sides have saved.
 * We let it run and record what is in flight, so that labels never wait for a checkpoint.
 */
import type { Message } from "../../../lib/codec/ldp/message.ts";
import { Step, type WaveName } from "../../../lib/codec/ldp/wave.ts";
import type { Exchange } from "../exchange.ts";
import type { Ldp } from "../instance.ts";
import { Cut } from "./cut.ts";

export function tell(
  exchange: Exchange,
  name: WaveName,
  step: number,
  { count = 0, reason = 0, origin = 0 } = {},
): number {
  const { initiator, attempt, number } = name;
  return exchange.send({ type: "checkpoint", wave: { step, reason, initiator, attempt, number, count, origin } }) ?? 0;
}

export const participantsOf = (ldp: Ldp): Exchange[] =>
  ldp.exchanges().filter(({ session }) => session.capabilities.checkpoints);

export class Wave {
  readonly members: ReadonlySet<Exchange>;
  readonly cut: Cut;
  /** Ourselves, and those that have been reported to us. */
  routers = 1;
  isSaved = false;
  /** The neighbors whose marker, and whose second acknowledgement, have yet to come. */
  private readonly unmarked: Set<Exchange>;
  private readonly unreported: Set<Exchange>;
  /** Those whose request crossed ours, and prevailed. */
  private readonly seniors = new Set<Exchange>();
  private hasReported = false;

  /** Makes our cut, and passes the request on. The initiator has no parent. */
  constructor(
    private readonly ldp: Ldp,
    readonly name: WaveName,
    readonly parent?: Exchange,
  ) {
    this.members = new Set(participantsOf(ldp));
    this.unmarked = new Set(this.members);
    this.unreported = new Set([...this.members].filter((member) => member !== parent));
    this.cut = new Cut(ldp, this.members);
    for (const member of this.members) {
      const sentUpTo = tell(member, name, member === parent ? Step.firstAcknowledgement : Step.request);
      Object.assign(this.cut.sessions.get(member.peer) ?? {}, { sentUpTo });
    }
  }

  /** Nothing that belongs in the checkpoint is still on its way. */
  get isWhole(): boolean {
    return this.unmarked.size === 0;
  }

  /** Those that it is waiting for. */
  get awaited(): Exchange[] {
    return [...this.unmarked, ...this.unreported];
  }

  record(from: Exchange, message: Message): void {
    if (this.unmarked.has(from)) this.cut.record(from.peer, message);
  }

  receive(from: Exchange, { id, wave }: Message<"checkpoint">): void {
    if (this.unmarked.delete(from)) Object.assign(this.cut.sessions.get(from.peer) ?? {}, { receivedUpTo: id });
    if (wave.step === Step.secondAcknowledgement && this.unreported.delete(from)) this.routers += wave.count;
    // Requests have crossed on a cycle. The lower address answers, and counts nobody, since it has another parent.
    if (wave.step === Step.request && this.ldp.routerId < from.peer.id && this.unreported.delete(from)) {
      tell(from, this.name, Step.firstAcknowledgement);
      this.seniors.add(from);
    }
  }

  /** Sends the second acknowledgements that are due. Gives true when the initiator has had them all. */
  report(): boolean {
    if (!this.isSaved) return false;
    for (const senior of this.seniors) tell(senior, this.name, Step.secondAcknowledgement);
    this.seniors.clear();
    if (this.unreported.size > 0 || this.hasReported) return false;
    this.hasReported = true;
    if (this.parent) tell(this.parent, this.name, Step.secondAcknowledgement, { count: this.routers });
    return !this.parent;
  }
}
