/** The parameter of our experimental Checkpoint message (RFC 5036 §3.6.2). */
import type { Ipv4 } from "../../net/address.ts";
import { afterReserved, type Field, ipv4, struct, u8, u32 } from "../field.ts";

/** "hls" and the version of the experiment. A router of another version is as one without the capability. */
export const EXPERIMENT_ID = 0x686c7301;

export const Step = { request: 1, firstAcknowledgement: 2, secondAcknowledgement: 3, failure: 4, commit: 5 } as const;
export const Failure = { timeOut: 1, sessionLost: 2, storage: 3, restarting: 4, numberUsed: 5, stranger: 6 } as const;

export interface WaveName {
  readonly initiator: Ipv4;
  /** Grows with each wave of one initiator. */
  readonly attempt: number;
  readonly number: number;
}

export interface WaveParameters extends WaveName {
  readonly step: number;
  readonly reason: number;
  /** The routers saved. With `numberUsed`, the number of the last checkpoint. */
  readonly count: number;
  /** The router that a failure is about. */
  readonly origin: Ipv4;
}

export const waveParameters: Field<WaveParameters> = struct({
  step: u8,
  reason: u8,
  initiator: afterReserved(2, ipv4),
  attempt: u32,
  number: u32,
  count: u32,
  origin: ipv4,
});
