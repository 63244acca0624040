/** The subobjects of explicit and recorded routes (RFC 3209 §4.3.3, §4.4.1). */
import type { Ipv4 } from "../../net/address.ts";
import { malformed, type Octets, type Reader, toOctets, Writer } from "../cursor.ts";
import type { Field } from "../field.ts";

const IPV4 = 1;
const LABEL = 3;
const LOOSE = 0x80;
const GLOBAL_LABEL = 0x01;
/** RFC 4561 §3. */
export const NODE_ID = 0x20;

export interface Ipv4Hop {
  readonly loose: boolean;
  readonly address: Ipv4;
  readonly length: number;
  /** Only a recorded route has any. */
  readonly flags: number;
}

/** Any other kind is carried along unread. */
export type Subobject = Ipv4Hop | { readonly type: number; readonly body: Octets };

export const isIpv4Hop = (hop: Subobject | undefined): hop is Ipv4Hop => hop !== undefined && "address" in hop;

export const ipv4Hop = (address: Ipv4, loose = false, flags = 0): Ipv4Hop => ({ loose, address, length: 32, flags });

export const recordedLabel = (label: number): Subobject => ({
  type: LABEL,
  body: toOctets(new Writer().u8(GLOBAL_LABEL).u8(1).u32(label).finish()),
});

export const subobject: Field<Subobject> = {
  read(reader: Reader): Subobject {
    const [type, size] = [reader.u8(), reader.u8()];
    if (size < 4 || size % 4 !== 0) malformed(`a subobject's length is ${size}`);
    if ((type & ~LOOSE) !== IPV4) return { type, body: reader.octets(size - 2) };
    const hop = { loose: type >= LOOSE, address: reader.u32(), length: reader.u8(), flags: reader.u8() };
    return size === 8 && hop.length <= 32 ? hop : malformed("an IPv4 subobject has a wrong length");
  },
  write(writer: Writer, hop: Subobject): void {
    if (isIpv4Hop(hop))
      writer
        .u8(hop.loose ? IPV4 | LOOSE : IPV4)
        .u8(8)
        .u32(hop.address)
        .u8(hop.length)
        .u8(hop.flags);
    else
      writer
        .u8(hop.type)
        .u8(hop.body.length + 2)
        .octets(hop.body);
  },
};
