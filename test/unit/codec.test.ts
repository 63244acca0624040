import fc from "fast-check";
import { expect, test } from "vitest";
import { fletcherChecksum, fletcherVerifies, internetChecksum } from "../../lib/codec/checksum.ts";
import { DecodeError } from "../../lib/codec/cursor.ts";
import { decode, encode, u8, u32 } from "../../lib/codec/field.ts";
import { graceLsa } from "../../lib/codec/ospf/grace.ts";
import { PacketCodec } from "../../lib/codec/ospf/packet.ts";
import { externalLsa, networkLsa, routerLsa, summaryLsa } from "../../lib/codec/ospf/v2.ts";
import * as v3 from "../../lib/codec/ospf/v3.ts";
import { optional, repeated, tlv, tlvSet } from "../../lib/codec/tlv.ts";
import { decodeLink, decodeLinkAddress } from "../../lib/fib/netlink/links.ts";
import { splitMessages } from "../../lib/fib/netlink/message.ts";
import { decodeRoute } from "../../lib/fib/netlink/route.ts";
import { formatAddress, parseAddress, tryParseAddress } from "../../lib/net/address.ts";
import { covers, formatPrefix, parsePrefix } from "../../lib/net/prefix.ts";

const seeded = { seed: 2328, numRuns: 1000 };
/** Mostly small numbers, so that lengths and types often make sense. */
const bytes = fc
  .array(fc.oneof(fc.nat(255), fc.nat(12), fc.constant(0)), { maxLength: 120, size: "max" })
  .map((values) => Buffer.from(values));

test("a grace-LSA has the bytes of RFC 3623 Appendix A", () => {
  const hex = "0001000400000078000200010100000000030004c0000201";
  const value = { period: 120, reason: 1, interfaceAddress: 0xc0000201 };
  expect(encode(graceLsa, value).toString("hex")).toBe(hex);
  expect(decode(graceLsa, Buffer.from(`00630002abcd0000${hex}`, "hex"))).toEqual(value);
  expect(decode(graceLsa, Buffer.from(hex.slice(16), "hex"))).toEqual(new DecodeError("TLV 1 (period) is missing"));
});

test("a TLV set reads back what it wrote", () => {
  const format = tlvSet(
    { fieldSize: 1, alignment: 1 },
    { one: tlv(1, u32), maybe: optional(tlv(2, u8)), many: repeated(tlv(3, u8)) },
  );
  const values = fc.record({
    one: fc.nat(),
    maybe: fc.option(fc.nat(255), { nil: undefined }),
    many: fc.array(fc.nat(255)),
  });
  fc.assert(
    fc.property(values, (value) => void expect(decode(format, encode(format, value))).toEqual(value)),
    seeded,
  );
});

test("no input makes an OSPF decoder throw", () => {
  const property = fc.property(fc.constantFrom(2, 3), fc.integer({ min: 1, max: 5 }), bytes, (version, type, body) => {
    const codec = new PacketCodec(version);
    const packet = Buffer.concat([Buffer.alloc(codec.headerLength), body]);
    packet.set([version, type, 0, packet.length]);
    expect(() => [codec.decodeBody(codec.decodeHeader(packet), packet), codec.decodeHeader(body)]).not.toThrow();
    for (const format of [
      routerLsa,
      networkLsa,
      summaryLsa,
      externalLsa,
      graceLsa,
      ...Object.values(v3).filter(({ read }) => read),
    ])
      expect(() => decode(format, body)).not.toThrow();
  });
  fc.assert(property, seeded);
});

test("no input makes a netlink decoder throw", () => {
  const property = fc.property(fc.constantFrom(2, 10), bytes, (family, tail) => {
    const body = Buffer.concat([Buffer.of(family, 24, 0, 0, 254, 3, 0, 1, 0, 0, 0, 0), tail]);
    for (const input of [body, tail])
      expect(() => [
        decodeRoute(input),
        decodeLink(input),
        decodeLinkAddress(input),
        [...splitMessages(input)],
      ]).not.toThrow();
  });
  fc.assert(property, seeded);
});

test("the Internet checksum is that of RFC 1071's example", () => {
  expect(internetChecksum(Buffer.from("0001f203f4f5f6f7", "hex"))).toBe(0xffff - 0xddf2);
});

test("a Fletcher checksum verifies, and catches a changed byte", () => {
  const property = fc.property(bytes, fc.nat(), (body, position) => {
    const data = Buffer.concat([Buffer.of(9, 9, 1, 0, 0), body]);
    data.writeUInt16BE(fletcherChecksum(data, 2, 3), 3);
    expect(fletcherVerifies(data, 2, data.length)).toBe(true);
    data[2 + (position % (data.length - 2))] ^= 1;
    expect(fletcherVerifies(data, 2, data.length)).toBe(false);
  });
  fc.assert(property, seeded);
});

test("addresses and prefixes print as they were written", () => {
  for (const text of ["0.0.0.0", "255.255.255.255", "::", "2001:db8::1", "fe80::1:0:0:2"])
    expect(formatAddress(parseAddress(text))).toBe(text);
  for (const text of ["1.2.3", "1.2.3.256", "01.2.3.4", "fe80::1%eth0", ""])
    expect(tryParseAddress(text)).toBeUndefined();
  expect(["200.1.2.3/9", "2001:dbff::1/27", "1.2.3.4/0"].map((text) => formatPrefix(parsePrefix(text)))).toEqual([
    "200.0.0.0/9",
    "2001:dbe0::/27",
    "0.0.0.0/0",
  ]);
  const inside = (outer: string, inner: string) => covers(parsePrefix(outer), parsePrefix(inner));
  expect([
    inside("10.0.0.0/8", "10.1.0.0/16"),
    inside("10.0.0.0/16", "10.0.0.0/8"),
    inside("::/0", "10.0.0.0/8"),
  ]).toEqual([true, false, false]);
});
