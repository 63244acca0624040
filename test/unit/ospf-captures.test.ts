import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DecodeError, fromOctets } from "../../lib/codec/cursor.ts";
import { decodeOctets, encodeOctets } from "../../lib/codec/field.ts";
import { graceLsa } from "../../lib/codec/ospf/grace.ts";
import { sealLsa } from "../../lib/codec/ospf/lsa.ts";
import { PacketCodec } from "../../lib/codec/ospf/packet.ts";
import { externalLsa, networkLsa, packetChecksum, routerLsa, summaryLsa } from "../../lib/codec/ospf/v2.ts";
import { captureFiles, mergeCaptures, packetsIn, tshark } from "../support/captures.ts";
import { testWith } from "../support/needs.ts";

const test = testWith("shared", "tshark");

const BODIES = {
  1: routerLsa,
  2: networkLsa,
  3: summaryLsa,
  4: summaryLsa,
  5: externalLsa,
  7: externalLsa,
  9: graceLsa,
};

async function captured(context, filter: string) {
  const directory = mkdtempSync(join(tmpdir(), "hitless-captures-"));
  context.onTestFinished(() => rmSync(directory, { recursive: true }));
  const file = await mergeCaptures(captureFiles(), join(directory, "all.pcapng"));
  return { file, packets: await packetsIn(file, "ospf", filter) };
}

test("every captured OSPFv2 packet and LSA decodes, is judged as tshark judges it, and encodes to the same bytes", async (context) => {
  const { expect } = context;
  const { file, packets } = await captured(context, "ospf.version == 2");
  const verdicts = [
    ...(await tshark("-r", file, "-Y", "ospf.version == 2", "-O", "ospf")).matchAll(
      /^ {8}Checksum: 0x\w+ [[(]?(correct|incorrect|None)/gm,
    ),
  ];
  const codec = new PacketCodec(2);
  const types = new Set();
  expect(verdicts.length).toBe(packets.length);
  expect(verdicts.map(([, verdict]) => verdict)).toContain("incorrect");

  for (const [index, { bytes }] of packets.entries()) {
    const header = codec.decodeHeader(bytes);
    const packet = codec.decodeBody(header, bytes);
    expect(packet).not.toBeInstanceOf(DecodeError);
    const whole = bytes.subarray(0, header.length);
    const ours = packetChecksum(whole) === 0 ? "correct" : "incorrect";
    expect(whole.readUInt16BE(14) === 2 ? "None" : ours).toBe(verdicts[index][1]);

    const encoded = codec.encode(header, packet);
    encoded.set(whole.subarray(12, 24), 12); // the checksum and authentication are another layer's
    expect(encoded.toString("hex")).toBe(whole.toString("hex"));

    for (const { header: lsa, body, checksumValid } of packet.type === "update" ? packet.body : []) {
      types.add(lsa.type);
      expect(checksumValid).toBe(true);
      expect(sealLsa(lsa, lsa.options, lsa.sequence, body).header.checksum).toBe(lsa.checksum);
      const format = BODIES[lsa.type];
      if (format && body)
        expect(fromOctets(encodeOctets(format, decodeOctets(format, body))).toString("hex")).toBe(
          fromOctets(body).toString("hex"),
        );
    }
  }
  expect([...types].sort((a, b) => a - b)).toEqual([1, 2, 3, 4, 5, 7, 9, 10]);
});
