import type { Octets } from "../../lib/codec/cursor.ts";
import {
  LSA_HEADER_LENGTH,
  type LsaHeader,
  type LsaKey,
  type ReceivedLsa,
  type WireLsa,
} from "../../lib/codec/ospf/lsa.ts";
import { seconds } from "../../lib/time/clock.ts";
import { MAX_AGE, MAX_AGE_DIFF } from "./constants.ts";
import type { Database } from "./database.ts";

/** Earlier than any reading of the clock, and small enough to be stored unboxed. */
export const LONG_AGO = -(2 ** 30);

/** Without the DoNotAge bit, which we do not honour (RFC 1793). */
export const ageOf = (header: LsaHeader): number => Math.min(header.age & 0x7fff, MAX_AGE);

/** One instance of an LSA in a database. Its body stays as it was received. */
export class Lsa implements LsaKey {
  readonly type: number;
  readonly id: number;
  readonly router: number;
  readonly options: number;
  readonly sequence: number;
  readonly checksum: number;
  readonly body: Octets;
  /** When its age was 0. */
  readonly bornAt: number;
  /** When it came by flooding, for MinLSArrival. */
  floodedAt: number = LONG_AGO;
  /** When we last originated an instance of it, for MinLSInterval. */
  originatedAt: number = LONG_AGO;
  /** It says something that a neighbor who has yet to acknowledge it does not know (RFC 3623 §3.1). */
  isNews = true;

  constructor(
    readonly database: Database,
    { header, body }: WireLsa,
    now: number,
  ) {
    this.type = header.type;
    this.id = header.id;
    this.router = header.router;
    this.options = header.options;
    this.sequence = header.sequence;
    this.checksum = header.checksum;
    this.body = body;
    this.bornAt = ageOf(header) === MAX_AGE ? LONG_AGO : Math.floor(now) - seconds(ageOf(header));
  }

  get flushed(): boolean {
    return this.bornAt === LONG_AGO;
  }

  get length(): number {
    return LSA_HEADER_LENGTH + this.body.length;
  }

  age(now: number): number {
    return Math.min(MAX_AGE, Math.floor((now - this.bornAt) / 1000));
  }

  header(now: number, transmitDelay = 0): LsaHeader {
    const { options, type, id, router, sequence, checksum, length } = this;
    return {
      age: Math.min(MAX_AGE, this.age(now) + transmitDelay),
      options,
      type,
      id,
      router,
      sequence,
      checksum,
      length,
    };
  }

  toWire(now: number, transmitDelay: number): ReceivedLsa {
    return { header: this.header(now, transmitDelay), body: this.body, checksumValid: true };
  }

  /** The same instance at MaxAge (RFC 2328 §14.1). */
  agedOut(now: number): Lsa {
    const copy = new Lsa(this.database, this.toWire(now, MAX_AGE), now);
    copy.originatedAt = this.originatedAt;
    return copy;
  }

  /** RFC 2328 §13.2. A flush of what we never had changes nothing. */
  differsFrom(old: Lsa | undefined): boolean {
    if (!old || old.flushed) return !this.flushed;
    return this.flushed || this.options !== old.options || this.body !== old.body;
  }
}

/** Positive if the first instance is the more recent, and 0 if they are the same (RFC 2328 §13.1). */
export function compareInstances(a: LsaHeader, b: LsaHeader): number {
  if (a.sequence !== b.sequence) return a.sequence - b.sequence;
  if (a.checksum !== b.checksum) return a.checksum - b.checksum;
  const ageA = ageOf(a);
  const ageB = ageOf(b);
  if (ageA === MAX_AGE || ageB === MAX_AGE) return ageA - ageB;
  return Math.abs(ageA - ageB) > MAX_AGE_DIFF ? ageB - ageA : 0;
}

/** Keeps what is derived from an instance for as long as that instance lives. */
export function oncePerInstance<T>(derive: (lsa: Lsa) => T): (lsa: Lsa) => T {
  const derived = new WeakMap<Lsa, T>();
  return (lsa) => {
    if (!derived.has(lsa)) derived.set(lsa, derive(lsa));
    return derived.get(lsa) as T;
  };
}
