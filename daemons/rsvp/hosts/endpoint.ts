import { asSignalled } from "../../../lib/codec/float.ts";
import { describeFault, type Fault } from "../../../lib/codec/rsvp/errors.ts";
import type { TokenBucket } from "../../../lib/codec/rsvp/intserv.ts";
import { ErrorFlag, type ErrorSpec, type HostSession, POLICY_DATA } from "../../../lib/codec/rsvp/objects.ts";
import { applicationElement } from "../../../lib/codec/rsvp/policy.ts";
import { formatAddress } from "../../../lib/net/address.ts";
import { describeError } from "../errors.ts";
import type { Rsvp } from "../instance.ts";
import { NO_POLICY, type PolicyState, readPolicy } from "../policy/state.ts";
import { lifetimeOf } from "../soft-state.ts";
import type { ReceiverConfig, SenderConfig } from "./config.ts";
import { parseSession } from "./names.ts";

const SMALLEST_PACKET = 20;
const LEAST_BURST = 3000;

/** The five of RFC 2205 §3.11.1. */
type Upcall = "path" | "resv" | "path-error" | "resv-error" | "confirm";

interface Failure {
  readonly reason: string;
  readonly code?: number;
  readonly value?: number;
  readonly node?: string;
}

export interface Status extends Partial<Failure> {
  readonly session: string;
  readonly role: "sender" | "receiver";
  readonly state: string;
  readonly senders?: readonly string[];
  readonly style?: string;
  readonly service?: string;
  readonly bandwidth?: number;
  readonly dscp?: number;
}

/** A sender or a receiver on this host, from the configuration or from a command. */
export abstract class Endpoint<Config extends SenderConfig | ReceiverConfig = SenderConfig | ReceiverConfig> {
  readonly name: HostSession;
  protected readonly policy: PolicyState;
  /** One from another node counts for as long as it is repeated. */
  private lastFailure: { readonly failure: Failure; readonly until: number } | undefined;
  private readonly told = new Map<string, string>();

  constructor(
    protected readonly rsvp: Rsvp,
    readonly id: string,
    readonly config: Config,
    /** What the command said, if it came from one. */
    readonly command: unknown,
  ) {
    const { session, application, subApplication } = config;
    this.name = parseSession(session);
    const elements = application === undefined ? [] : [applicationElement(application, subApplication)];
    const policy = elements.length > 0 ? readPolicy(rsvp, [POLICY_DATA.make({ options: [], elements })], 1) : NO_POLICY;
    this.policy = "code" in policy ? NO_POLICY : policy;
  }

  /** Brings its state about, as far as routes and policy let it. */
  abstract apply(): void;

  /** With a `successor`, what that can take over is left in place. */
  abstract release(successor?: Endpoint): void;

  abstract status(): Status;

  protected get failure(): Failure | undefined {
    return this.lastFailure && this.lastFailure.until > this.rsvp.host.clock.now()
      ? this.lastFailure.failure
      : undefined;
  }

  /** The error has come from another node. */
  protected fail(upcall: Upcall, error: ErrorSpec, notGuilty = false): void {
    const { host, refreshPeriod } = this.rsvp;
    const failure = {
      reason: describeError(error),
      code: error.code,
      value: error.value,
      node: formatAddress(error.node),
    };
    if (!notGuilty) this.lastFailure = { failure, until: host.clock.now() + lifetimeOf(refreshPeriod.value) };
    const whose = notGuilty ? "was merged with a larger request, which was" : "is";
    this.upcall(
      upcall,
      { ...failure, inPlace: (error.flags & ErrorFlag.inPlace) !== 0, notGuilty },
      `${whose} ${failure.reason}`,
    );
  }

  protected failHere(upcall: Upcall, fault: Fault): void {
    const failure = { reason: `refused by this host: ${describeFault(fault)}`, ...fault };
    this.lastFailure = { failure, until: Number.POSITIVE_INFINITY };
    this.upcallOnChange("failure", upcall, failure, `is ${failure.reason}`);
  }

  protected forgetFailure(onlyOurOwn: boolean): void {
    if (onlyOurOwn && this.lastFailure?.until !== Number.POSITIVE_INFINITY) return;
    this.lastFailure = undefined;
    this.told.delete("failure");
  }

  protected upcall(upcall: Upcall, fields: object, news: string): void {
    const subject = this.id.replace(/^t/, "T");
    this.rsvp.report({ event: "flow", upcall, session: this.config.session, ...fields }, `${subject} ${news}.`);
  }

  protected upcallOnChange(topic: string, upcall: Upcall, fields: object, news: string): void {
    const text = JSON.stringify(fields);
    if (this.told.get(topic) !== text) this.upcall(upcall, fields, news);
    this.told.set(topic, text);
  }

  protected forgetTopics(isCurrent: (topic: string) => boolean): void {
    for (const topic of this.told.keys()) if (topic !== "failure" && !isCurrent(topic)) this.told.delete(topic);
  }

  /** In the precision of the wire, so that it compares equal to its echo. */
  protected bucket(largestPacket: number): TokenBucket | undefined {
    const { rate, burst, peak } = this.config;
    if (rate === undefined) return undefined;
    return {
      rate: asSignalled(rate),
      size: Math.fround(burst ?? Math.max(LEAST_BURST, Math.round(rate / 80))),
      peak: peak === undefined ? Number.POSITIVE_INFINITY : asSignalled(peak),
      smallestPacket: SMALLEST_PACKET,
      largestPacket,
    };
  }
}
