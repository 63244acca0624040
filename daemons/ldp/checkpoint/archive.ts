import type { WaveName } from "../../../lib/codec/ldp/wave.ts";
import { messageOf } from "../../../lib/daemon/text.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import { seal, unseal } from "../../../lib/nonstop/sealed.ts";
import type { Ldp } from "../instance.ts";
import { CHECKPOINT, type Checkpoint, CheckpointFile } from "./format.ts";
import type { Wave } from "./wave.ts";

type Heading = Pick<Checkpoint, "number" | "initiator" | "attempt">;

const NONE: Heading = { number: 0, initiator: "", attempt: 0 };

/** A file that is missing or damaged counts as none. */
export function readCheckpoint({ host }: Ldp, name: string): Checkpoint | undefined {
  try {
    const bytes = host.files.read(name);
    return bytes && unseal(CHECKPOINT, bytes);
  } catch (error) {
    host.log.warn({ event: "checkpoint" }, `Cannot use ${name}: ${messageOf(error)}.`);
    return undefined;
  }
}

/** The checkpoints in `state-dir`. They can be large, so they are read only once a wave comes. */
export class Archive {
  private committed: Heading | undefined;
  private pending: Heading | undefined;

  constructor(private readonly ldp: Ldp) {}

  get lastNumber(): number {
    this.committed ??= this.headingOf(CheckpointFile.committed);
    return this.committed.number;
  }

  isPending({ initiator, attempt }: WaveName): boolean {
    this.pending ??= this.headingOf(CheckpointFile.pending);
    return this.pending.initiator === formatAddress(initiator) && this.pending.attempt === attempt;
  }

  /** Throws if it cannot. */
  prepare({ name: { number, initiator, attempt }, cut }: Wave): void {
    const { host, routerId } = this.ldp;
    const heading = { number, initiator: formatAddress(initiator), attempt };
    const [router, date] = [formatAddress(routerId), new Date(host.clock.wall()).toISOString()];
    const bytes = seal(CHECKPOINT, {
      router,
      ...heading,
      date,
      sessions: [...cut.sessions.values()],
      paths: cut.paths,
    });
    host.files.replace(CheckpointFile.pending, [bytes], true);
    this.pending = heading;
  }

  /** Gives the problem, if there is one. */
  commit(): string | undefined {
    [this.committed, this.pending] = [this.pending, NONE];
    try {
      this.ldp.host.files.rename(CheckpointFile.pending, CheckpointFile.committed);
      return undefined;
    } catch (error) {
      return messageOf(error);
    }
  }

  private headingOf(name: string): Heading {
    const { number, initiator, attempt } = readCheckpoint(this.ldp, name) ?? NONE;
    return { number, initiator, attempt };
  }
}
