/** Sessions and senders as keys, and as people write them. */
import type { HostSender, HostSession } from "../../../lib/codec/rsvp/objects.ts";
import { type Address, familyOf, formatAddress, tryParseAddress, unspecified } from "../../../lib/net/address.ts";

const PROTOCOLS: Readonly<Record<string, number>> = { tcp: 6, udp: 17 };

export const sessionKey = ({ destination, protocol, port }: HostSession): string =>
  `${destination}/${protocol}:${port}`;

export const senderKey = ({ address, port, flowLabel }: HostSender): string => `${address}:${port}#${flowLabel ?? ""}`;

function withPort(address: Address, port: number): string {
  if (port === 0) return formatAddress(address);
  return familyOf(address) === 4 ? `${formatAddress(address)}:${port}` : `[${formatAddress(address)}]:${port}`;
}

export const formatSender = ({ address, port, flowLabel }: HostSender): string =>
  flowLabel === undefined ? withPort(address, port) : `${formatAddress(address)} flow ${flowLabel}`;

export const formatSession = ({ destination, protocol, port }: HostSession): string =>
  `${withPort(destination, port)}/${Object.keys(PROTOCOLS).find((name) => PROTOCOLS[name] === protocol) ?? protocol}`;

/** `10.1.0.9:4000`, `[2001:db8::9]:4000`, or an address alone. */
export function tryParseSender(text: string): HostSender | undefined {
  const [, bracketed, dotted, port = "0"] = /^(?:\[(.+)\]|([\d.]+))(?::(\d{1,5}))?$/.exec(text) ?? [];
  const address = tryParseAddress(bracketed ?? dotted ?? text);
  if (address === undefined || address === unspecified(familyOf(address)) || Number(port) > 0xffff) return undefined;
  return { address, port: Number(port) };
}

/** The same, and then `/udp`, which is the default, `/tcp` or a protocol's number. Those two need a port (RFC 2205 §3.2). */
export function tryParseSession(text: string): HostSession | undefined {
  const [, endpoint = "", written = "udp"] = /^([^/]+)(?:\/(udp|tcp|\d{1,3}))?$/.exec(text.toLowerCase()) ?? [];
  const [{ address, port = 0 } = {}, protocol] = [tryParseSender(endpoint), PROTOCOLS[written] ?? Number(written)];
  if (address === undefined || protocol < 1 || protocol > 255) return undefined;
  return port === 0 && Object.values(PROTOCOLS).includes(protocol)
    ? undefined
    : { destination: address, protocol, flags: 0, port };
}

/** For what the configuration's schema has passed. */
export const parseSession = (text: string): HostSession => tryParseSession(text) as HostSession;
export const parseSender = (text: string): HostSender => tryParseSender(text) as HostSender;
