import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DecodeError, fromOctets } from "../../lib/codec/cursor.ts";
import { decodeOctets, encodeOctets } from "../../lib/codec/field.ts";
import { graceLsa } from "../../lib/codec/ospf/grace.ts";
import { sealLsa } from "../../lib/codec/ospf/lsa.ts";
import { PacketCodec } from "../../lib/codec/ospf/packet.ts";
import { externalLsa, networkLsa, packetChecksum, routerLsa, summaryLsa } from "../../lib/codec/ospf/v2.ts";
import * as v3 from "../../lib/codec/ospf/v3.ts";
import { parseAddress } from "../../lib/net/address.ts";
import { captureFiles, mergeCaptures, packetsIn, tshark } from "../support/captures.ts";
import { testWith } from "../support/needs.ts";

const test = testWith("shared", "tshark");

const VERSIONS = {
  2: {
    bodies: { 1: routerLsa, 2: networkLsa, 3: summaryLsa, 4: summaryLsa, 5: externalLsa, 7: externalLsa, 9: graceLsa },
    types: [1, 2, 3, 4, 5, 7, 9, 10],
    verdict: (packet) => (packet.readUInt16BE(14) === 2 ? "None" : packetChecksum(packet)),
  },
  3: {
    bodies: { 8: v3.linkLsa, 8193: v3.routerLsa, 8194: v3.networkLsa, 8195: v3.summaryLsa, 8201: v3.prefixLsa },
    types: [0x0008, 0x2001, 0x2002, 0x2003, 0x2009],
    verdict: (packet, { ipv6 }) =>
      packet.readUInt16BE(12) === 0
        ? "None"
        : v3.packetChecksum(parseAddress(ipv6["ipv6.src"]), parseAddress(ipv6["ipv6.dst"]), packet),
  },
};

async function captured(context, filter: string) {
  const directory = mkdtempSync(join(tmpdir(), "hitless-captures-"));
  context.onTestFinished(() => rmSync(directory, { recursive: true }));
  const file = await mergeCaptures(captureFiles(), join(directory, "all.pcapng"));
  return { file, packets: await packetsIn(file, "ospf", filter) };
}

for (const version of [2, 3]) {
  test(`every captured OSPFv${version} packet and LSA decodes, is judged as tshark judges it, and encodes to the same bytes`, async (context) => {
    const { expect } = context;
    const { file, packets } = await captured(context, `ospf.version == ${version}`);
    const verdicts = [
      ...(await tshark("-r", file, "-Y", `ospf.version == ${version}`, "-O", "ospf")).matchAll(
        /^ {8}Checksum: 0x\w+ [[(]?(correct|incorrect|None)/gm,
      ),
    ];
    const codec = new PacketCodec(version);
    const types = new Set();
    expect(verdicts.length).toBe(packets.length);
    expect(verdicts.map(([, verdict]) => verdict)).toContain("incorrect");

    for (const [index, { bytes, layers }] of packets.entries()) {
      const header = codec.decodeHeader(bytes);
      const packet = codec.decodeBody(header, bytes);
      expect(packet).not.toBeInstanceOf(DecodeError);
      const whole = bytes.subarray(0, header.length);
      const ours = VERSIONS[version].verdict(whole, layers);
      expect({ 0: "correct", None: "None" }[ours] ?? "incorrect").toBe(verdicts[index][1]);

      const encoded = codec.encode(header, packet);
      encoded.set(whole.subarray(12, version === 2 ? 24 : 14), 12); // the checksum and authentication are another layer's
      expect(encoded.toString("hex")).toBe(whole.toString("hex"));

      for (const { header: lsa, body, checksumValid } of packet.type === "update" ? packet.body : []) {
        types.add(lsa.type);
        expect(checksumValid).toBe(true);
        expect(sealLsa(lsa, lsa.options, lsa.sequence, body).header.checksum).toBe(lsa.checksum);
        const format = VERSIONS[version].bodies[lsa.type];
        if (format && body)
          expect(fromOctets(encodeOctets(format, decodeOctets(format, body))).toString("hex")).toBe(
            fromOctets(body).toString("hex"),
          );
      }
    }
    expect([...types].sort((a, b) => a - b)).toEqual(VERSIONS[version].types);
  });
}
