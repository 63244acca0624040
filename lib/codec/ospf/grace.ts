import { ipv4, u8, u32 } from "../field.ts";
import { optional, type TlvFormat, tlv, tlvSet } from "../tlv.ts";

/** RFC 3630 §2.3.2. */
export const ospfTlvFormat: TlvFormat = { fieldSize: 2, alignment: 4 };

export const RestartReason = { unknown: 0, softwareRestart: 1 } as const;

/** RFC 3623 Appendix A. OSPFv3 has no use for the address (RFC 5187 §2). */
export const graceLsa = tlvSet(ospfTlvFormat, {
  period: tlv(1, u32),
  reason: tlv(2, u8),
  interfaceAddress: optional(tlv(3, ipv4)),
});
