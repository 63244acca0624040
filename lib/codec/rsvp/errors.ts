/** Error codes and values (RFC 2205 Appendix B, RFC 2750 §A, RFC 3209 §4.5). */
import type { RsvpObject } from "./message.ts";

export interface Fault {
  readonly code: number;
  readonly value: number;
}

export const ErrorCode = { unknownClass: 13, unknownCType: 14, notify: 25 } as const;

const TABLE = {
  noBandwidth: [1, 2, "the bandwidth is not available"],
  preempted: [2, 5, "it was preempted"],
  noPath: [3, 0, "there is no path state for the reservation"],
  noSender: [4, 0, "there is no such sender"],
  conflictingStyle: [5, 0, "the reservation styles conflict"],
  unknownStyle: [6, 0, "the reservation style is unknown"],
  badTspec: [21, 4, "the traffic specification is bad"],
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
  return (
    Object.values(TABLE).find((row) => row[0] === code && row[1] === value)?.[2] ?? `error ${code}, value ${value}`
  );
}
