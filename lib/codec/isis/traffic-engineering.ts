/** The sub-TLVs of an extended IS reachability entry (RFC 5305 §3). */
import { teRate, unreservedRates } from "../../te/wire.ts";
import { ipv4, u24, u32 } from "../field.ts";
import { optional, tlv, tlvSet } from "../tlv.ts";
import { isisTlvFormat } from "./tlvs.ts";

/** RFC 5305 §4.3. */
export const TE_ROUTER_ID_TLV = 134;

export const teSubTlvs = tlvSet(isisTlvFormat, {
  groups: optional(tlv(3, u32)),
  local: optional(tlv(6, ipv4)),
  remote: optional(tlv(8, ipv4)),
  bandwidth: optional(tlv(9, teRate)),
  reservable: optional(tlv(10, teRate)),
  unreserved: optional(tlv(11, unreservedRates)),
  metric: optional(tlv(18, u24)),
});
