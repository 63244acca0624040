import { attempt, DecodeError } from "../../../lib/codec/cursor.ts";
import type { Fault } from "../../../lib/codec/rsvp/errors.ts";
import { Service } from "../../../lib/codec/rsvp/intserv.ts";
import {
  DCLASS,
  type ErrorSpec,
  HOST_SESSION,
  HOST_TEMPLATE,
  type HostSender,
  SENDER_TSPEC,
  SessionFlag,
} from "../../../lib/codec/rsvp/objects.ts";
import { type Address, formatAddress, isMulticast, parseAddress } from "../../../lib/net/address.ts";
import { initialAdspec } from "../adspec.ts";
import { SERVICES, serviceName } from "../config-values.ts";
import { type SenderConfig, styleName } from "./config.ts";
import { Endpoint, type Status } from "./endpoint.ts";
import { leastUpperBound, rateOf } from "./flowspec.ts";
import { dclassFor } from "./merging.ts";
import { formatSender, senderKey } from "./names.ts";
import { addPath, refusalOfPath, removePath, routePath } from "./path.ts";
import type { FlowPath, Offer, Request } from "./session.ts";

/** The SENDER call of RFC 2205 §3.11.1. */
export class Sender extends Endpoint<SenderConfig> {
  private path: FlowPath | undefined;
  private problem: string | undefined;
  private reservation: Pick<Status, "style" | "service" | "bandwidth" | "dscp"> | undefined;

  apply(): void {
    const { flows } = this.rsvp;
    const sender = this.template();
    if (this.path && (typeof sender === "string" || senderKey(sender) !== this.path.key)) this.release();
    this.problem = typeof sender === "string" ? sender : undefined;
    if (typeof sender === "string") return;
    const [session, offer] = [flows.open(this.name), this.offer(sender)];
    const known = session.paths.get(senderKey(sender));
    const fault = refusalOfPath(session, sender, offer, this.policy);
    if (known && known !== this.path) this.problem = `${formatSender(sender)} already sends to this session`;
    else if (fault) {
      this.release();
      this.refusedHere(fault);
    } else {
      this.forgetFailure(true);
      this.path = Object.assign(known ?? addPath(session, sender, offer), { offer, policy: this.policy, origin: this });
      routePath(this.path);
      flows.recheck(session);
    }
    flows.closeIfEmpty(session);
  }

  release(successor?: Endpoint): void {
    const { path } = this;
    this.path = undefined;
    this.reservation = undefined;
    // Routers keep an identity that is merely left out (RFC 2750 §3.4).
    if (successor instanceof Sender && (successor.config.application || !this.config.application))
      successor.path = path;
    else if (path) {
      removePath(path);
      this.rsvp.flows.settle(path.session);
    }
  }

  status(): Status {
    const { path, reservation, failure } = this;
    const problem = this.problem ?? (path?.branches.size === 0 ? this.noRoute : undefined);
    const state = failure ? "refused" : reservation ? "reserved" : problem ? "waiting" : "sending";
    const senders = path && [formatSender(path.sender)];
    return {
      session: this.config.session,
      role: "sender",
      state,
      senders,
      ...reservation,
      reason: problem,
      ...failure,
    };
  }

  /** These are the requests for its data now. */
  reserved(path: FlowPath, requests: readonly Request[]): void {
    const [first] = requests;
    if (!first) {
      this.reservation = undefined;
      this.forgetTopics(() => false);
      return;
    }
    const flowspec = leastUpperBound(requests.map((request) => request.flowspec));
    const dscps = attempt(() => DCLASS.find(dclassFor(path, requests)));
    const dscp = dscps instanceof DecodeError ? undefined : dscps?.[0];
    const [service, bandwidth] = [serviceName(flowspec.service), rateOf(flowspec)];
    if (!this.reservation) this.forgetFailure(false);
    this.reservation = { style: styleName(first.style), service, bandwidth, dscp };
    const marking = dscp === undefined ? "" : `, and should send with DSCP ${dscp}`;
    this.upcallOnChange(
      "resv",
      "resv",
      this.reservation,
      `has a reservation for ${service} at ${bandwidth} bit/s${marking}`,
    );
  }

  refused(error: ErrorSpec): void {
    this.fail("path-error", error);
  }

  refusedHere(fault: Fault): void {
    this.path = undefined;
    this.reservation = undefined;
    this.failHere("path-error", fault);
  }

  private get noRoute(): string {
    const { destination } = this.name;
    if (isMulticast(destination)) return "it has no interface to send on: give it an interface or a source";
    return `no route to ${formatAddress(destination)} leaves by an RSVP interface`;
  }

  /** An address that was chosen stays when the route moves, since the data's does. */
  private defaultSource(): Address | undefined {
    const { rsvp, path, config } = this;
    const { destination } = this.name;
    if (path && rsvp.ownAddresses.has(path.sender.address)) return path.sender.address;
    const candidates = isMulticast(destination)
      ? rsvp.interfaces
      : rsvp.routing.toward(destination).map(({ iface }) => iface);
    const iface = candidates.find(
      (candidate) => candidate.serves(destination) && (config.interface ?? candidate.name) === candidate.name,
    );
    return iface?.addressFor(destination);
  }

  private template(): HostSender | string {
    const { source, sourcePort = this.name.port, flowLabel } = this.config;
    const address = source === undefined ? this.defaultSource() : parseAddress(source);
    if (address === undefined) return this.noRoute;
    if (!this.rsvp.ownAddresses.has(address)) return `${formatAddress(address)} is not a routable address of this host`;
    return flowLabel === undefined ? { address, port: sourcePort } : { address, port: 0, flowLabel };
  }

  private offer(sender: HostSender): Offer {
    const { services: named, maxPacket, ttl } = this.config;
    const bucket = this.bucket(maxPacket);
    const services: number[] =
      named.length > 0 ? named.map((name) => SERVICES[name]) : [bucket ? Service.controlledLoad : Service.null];
    const nullPacket = services.includes(Service.null) ? maxPacket : undefined;
    const tspec = { service: bucket ? Service.general : Service.null, bucket, nullPacket };
    // Nothing here polices the data.
    const session = HOST_SESSION.make({ ...this.name, flags: SessionFlag.entryPolice });
    return {
      objects: [session, HOST_TEMPLATE.make(sender), SENDER_TSPEC.make(tspec), initialAdspec(services)],
      tspec,
      ttl,
      crossedCloud: false,
    };
  }
}
