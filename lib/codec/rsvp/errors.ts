/** Error codes and values (RFC 2205 Appendix B, RFC 2750 §A, RFC 3209 §4.5). */
import type { RsvpObject } from "./message.ts";

export interface Fault {
  readonly code: number;
  readonly value: number;
}

export const ErrorCode = { admission: 1, policy: 2, unknownClass: 13, unknownCType: 14, notify: 25 } as const;

const TABLE = {
  noBandwidth: [1, 2, "the bandwidth is not available"],
  packetTooLarge: [1, 3, "the packets are larger than its MTU"],
  rejected: [2, 3, "its policy forbids it"],
  preempted: [2, 5, "it was preempted"],
  policyExpired: [2, 6, "the policy data has expired"],
  policyReplaced: [2, 7, "its policy forbids it with the new policy data"],
  badPolicyData: [2, 11, "the policy data is malformed"],
  policyIntegrity: [2, 12, "the policy data has a wrong digest"],
  badPolicyElement: [2, 13, "a policy element is malformed"],
  serviceRejected: [2, 17, "its policy forbids that service"],
  flowspecRejected: [2, 19, "its policy allows less bandwidth"],
  noPath: [3, 0, "there is no path state for the reservation"],
  noSender: [4, 0, "there is no such sender"],
  conflictingStyle: [5, 0, "the reservation styles conflict"],
  unknownStyle: [6, 0, "the reservation style is unknown"],
  conflictingDestinationPorts: [7, 0, "sessions with and without a port conflict"],
  conflictingSenderPorts: [8, 0, "senders with and without a port conflict"],
  servicePreempted: [12, 0, "it was preempted"],
  serviceConflict: [21, 1, "the services conflict"],
  serviceUnsupported: [21, 2, "it does not give that service"],
  badFlowspec: [21, 3, "the flow specification is bad"],
  badTspec: [21, 4, "the traffic specification is bad"],
  badAdspec: [21, 5, "the ADSPEC is bad"],
  tooMuchState: [23, 1, "it has reached a limit"],
  badExplicitRoute: [24, 1, "the explicit route is bad"],
  badStrictNode: [24, 2, "the next strict hop is not its neighbor"],
  badLooseNode: [24, 3, "it has no route to the next loose hop"],
  badInitialSubobject: [24, 4, "it is not the hop that the explicit route names"],
  noRoute: [24, 5, "it has no route toward the destination"],
  badLabel: [24, 6, "the label is unacceptable"],
  loop: [24, 7, "the recorded route shows a loop"],
  nonRsvpHop: [24, 8, "a router without RSVP is in the path"],
  noLabel: [24, 9, "it has no label left"],
  unsupportedL3pid: [24, 10, "it does not carry that protocol"],
  recordTooLarge: [25, 1, "the recorded route is too large for the MTU"],
} as const;

export const FAULTS = Object.fromEntries(
  Object.entries(TABLE).map(([name, [code, value]]): [string, Fault] => [name, { code, value }]),
) as Readonly<Record<keyof typeof TABLE, Fault>>;

export const faultIn = (code: number, { classNum, cType }: RsvpObject): Fault => ({
  code,
  value: (classNum << 8) | cType,
});

export function describeFault({ code, value }: Fault): string {
  if (code === ErrorCode.unknownClass) return `it does not know objects of class ${value >> 8}`;
  if (code === ErrorCode.unknownCType) return `it does not know C-Type ${value & 255} of class ${value >> 8}`;
  // The value of a style conflict is the other style.
  const row = Object.values(TABLE).find(
    (known) => known[0] === code && (known[1] === value || known === TABLE.conflictingStyle),
  );
  return row?.[2] ?? `${code === ErrorCode.policy ? "policy " : ""}error ${code}, value ${value}`;
}
