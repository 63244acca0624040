import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { typeNumber } from "../../lib/codec/ldp/message.ts";
import { PduReader, PduWriter } from "../../lib/codec/ldp/pdu.ts";
import { LdpError, Status } from "../../lib/codec/ldp/status.ts";
import { prefixOf } from "../../lib/net/prefix.ts";
import { captureFiles, mergeCaptures, tshark } from "../support/captures.ts";
import { testWith } from "../support/needs.ts";

const read = (...chunks: Buffer[]) => {
  const reader = new PduReader();
  return chunks.flatMap((chunk) => [...reader.read(chunk)]);
};

testWith("shared", "tshark")("real routers' PDUs decode as tshark decodes them, split at any byte", async (context) => {
  const directory = mkdtempSync(join(tmpdir(), "hitless-captures-"));
  context.onTestFinished(() => rmSync(directory, { recursive: true }));
  const file = await mergeCaptures(captureFiles(), join(directory, "all.pcapng"));
  const fields = ["udp.payload", "tcp.payload", "ldp.msg.type", "ldp.msg.tlv.generic.label", "ldp.msg.tlv.fec.type"];
  const options = [
    "-o",
    "tcp.analyze_sequence_numbers:FALSE",
    "-T",
    "fields",
    ...fields.flatMap((field) => ["-e", field]),
  ];
  const rows = (await tshark("-r", file, "-Y", "ldp", ...options)).split("\n").filter(Boolean);
  expect(rows.length).toBeGreaterThan(50);
  for (const [udp, tcp, ...lists] of rows.map((row) => row.split("\t"))) {
    const [types, labels, fecTypes] = lists.map((list) => list.split(",").filter(Boolean).map(Number));
    const bytes = Buffer.from(udp || tcp, "hex");
    const pdus = read(bytes);
    const messages = pdus.flatMap((pdu) => pdu.messages);
    expect(messages.map((message) => message.typeNumber ?? typeNumber(message.type))).toEqual(types);
    // A pseudowire's FEC is the one thing there that we answer with a Notification.
    const refused = messages.filter(({ type }) => type === "bad").map(({ error }) => error.code);
    expect(refused).toEqual(fecTypes.filter((type) => type === 0x80).map(() => Status.unknownFec));
    if (refused.length === 0) expect(messages.flatMap(({ label }) => label ?? [])).toEqual(labels);
    const whole = JSON.stringify(pdus);
    for (let at = 1; at < bytes.length; at++)
      expect(JSON.stringify(read(bytes.subarray(0, at), bytes.subarray(at)))).toBe(whole);
  }
});

const address = fc.nat(0xffffffff);
const mapping = fc.record(
  {
    type: fc.constant("mapping"),
    fec: fc.array(
      fc.tuple(address, fc.nat(32)).map(([network, length]) => prefixOf(network, length)),
      { minLength: 1 },
    ),
    label: fc.nat(0xfffff),
    requestId: address,
    hopCount: fc.nat(255),
    pathVector: fc.array(address),
  },
  { requiredKeys: ["type", "fec", "label"], noNullPrototype: true },
);

function written(bodies, maxLength = 4096) {
  const writer = Object.assign(new PduWriter(1), { maxLength });
  return { ids: bodies.map((body) => writer.add(body)), bytes: writer.take() };
}

test("messages come back as they were written, in PDUs of any allowed length", () => {
  const property = fc.property(
    fc.array(mapping, { maxLength: 60, size: "max" }),
    fc.integer({ min: 256, max: 4096 }),
    (bodies, maxLength) => {
      const { ids, bytes } = written(bodies, maxLength);
      const pdus = [...Object.assign(new PduReader(), { maxLength }).read(bytes)];
      expect(pdus.flatMap((pdu) => pdu.messages)).toEqual(bodies.map((body, index) => ({ ...body, id: ids[index] })));
    },
  );
  fc.assert(property, { seed: 1 });
});

test("a message that no PDU can hold is left out, and the rest are whole", () => {
  const { ids, bytes } = written(
    [{ type: "keepalive" }, { type: "address", addresses: Array(100).fill(1) }, { type: "keepalive" }],
    256,
  );
  expect([ids, read(bytes)[0].messages.length]).toEqual([[1, undefined, 2], 2]);
});

test("no damage makes the decoder throw", () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const property = fc.property(fc.array(mapping, { minLength: 1, maxLength: 3 }), damage, (bodies, changes) => {
    const { bytes } = written(bodies);
    for (const [at, value] of changes) bytes[at % bytes.length] = value;
    return read(bytes).every((pdu) => pdu instanceof LdpError || Array.isArray(pdu.messages));
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
});
