/** The Traffic Engineering LSA (RFC 3630 §2). */
import { teRate, unreservedRates } from "../../te/wire.ts";
import { ipv4, list, u8, u32 } from "../field.ts";
import { optional, repeated, tlv, tlvSet } from "../tlv.ts";
import { ospfTlvFormat } from "./grace.ts";

export const TE_OPAQUE_KIND = 1;

export const TeLinkType = { pointToPoint: 1, multiAccess: 2 } as const;

const link = tlvSet(ospfTlvFormat, {
  type: tlv(1, u8),
  id: tlv(2, u32),
  local: optional(tlv(3, list(ipv4))),
  remote: optional(tlv(4, list(ipv4))),
  metric: optional(tlv(5, u32)),
  bandwidth: optional(tlv(6, teRate)),
  reservable: optional(tlv(7, teRate)),
  unreserved: optional(tlv(8, unreservedRates)),
  groups: optional(tlv(9, u32)),
});

/** We send one TLV in each, as §2.4 says. Some routers send both. */
export const teLsa = tlvSet(ospfTlvFormat, { routerAddress: optional(tlv(1, ipv4)), links: repeated(tlv(2, link)) });
