/** Status codes (RFC 5036 §3.9, RFC 5561 §8, RFC 5919 §4). */
export const Status = {
  success: 0x00,
  badLdpIdentifier: 0x01,
  badProtocolVersion: 0x02,
  badPduLength: 0x03,
  unknownMessageType: 0x04,
  badMessageLength: 0x05,
  unknownTlv: 0x06,
  badTlvLength: 0x07,
  malformedTlvValue: 0x08,
  holdTimerExpired: 0x09,
  shutdown: 0x0a,
  loopDetected: 0x0b,
  unknownFec: 0x0c,
  noRoute: 0x0d,
  noLabelResources: 0x0e,
  labelResourcesAvailable: 0x0f,
  noHello: 0x10,
  badAdvertisementMode: 0x11,
  badMaxPduLength: 0x12,
  badLabelRange: 0x13,
  keepaliveTimerExpired: 0x14,
  labelRequestAborted: 0x15,
  missingMessageParameters: 0x16,
  unsupportedAddressFamily: 0x17,
  badKeepaliveTime: 0x18,
  internalError: 0x19,
  unsupportedCapability: 0x2e,
  endOfLib: 0x2f,
} as const;

const FATAL = new Set<number>([
  Status.badLdpIdentifier,
  Status.badProtocolVersion,
  Status.badPduLength,
  Status.badMessageLength,
  Status.badTlvLength,
  Status.malformedTlvValue,
  Status.holdTimerExpired,
  Status.shutdown,
  Status.noHello,
  Status.badAdvertisementMode,
  Status.badMaxPduLength,
  Status.badLabelRange,
  Status.keepaliveTimerExpired,
  Status.badKeepaliveTime,
  Status.internalError,
]);

/** Whether the code is sent with the E bit, and so ends the session. */
export const isFatal = (code: number): boolean => FATAL.has(code);

const NAMES = new Map<number, string>(
  Object.entries(Status).map(([name, code]) => [code, name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)]),
);

/** As `no-route`. The words are few, so they can label a metric. */
export const statusName = (code: number): string => NAMES.get(code) ?? "unknown-status";

/** What is wrong with some input, as the Notification that answers it. */
export class LdpError {
  constructor(
    readonly code: number,
    readonly detail: string,
  ) {}
}
