import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { DecodeError } from "../../lib/codec/cursor.ts";
import { formatId } from "../../lib/codec/isis/ids.ts";
import { checksumVerifies, decodePdu } from "../../lib/codec/isis/pdu.ts";
import { captureFiles, mergeCaptures, packetsIn } from "../support/captures.ts";
import { testWith } from "../support/needs.ts";

testWith("shared", "tshark")(
  "every captured IS-IS PDU decodes as in tshark, and no damage to one makes the decoder throw",
  async ({ expect, onTestFinished }) => {
    const directory = mkdtempSync(join(tmpdir(), "hitless-test-"));
    onTestFinished(() => rmSync(directory, { recursive: true }));
    const packets = await packetsIn(await mergeCaptures(captureFiles("isis"), join(directory, "all.pcapng")), "isis");
    expect(packets.length).toBeGreaterThan(100);
    for (const { bytes, layers } of packets) {
      const pdu = decodePdu(bytes);
      expect(pdu).not.toBeInstanceOf(DecodeError);
      expect(JSON.stringify(layers[`isis.${pdu.type}`])).toContain(formatId(pdu.id ?? pdu.source));
      if (pdu.type === "lsp") expect([checksumVerifies(pdu), pdu.flaws]).toEqual([true, []]);
    }
    const damaged = fc.property(
      fc.constantFrom(...packets),
      fc.array(fc.tuple(fc.nat(120), fc.nat(255))),
      ({ bytes }, changes) => {
        const copy = Buffer.from(bytes);
        for (const [at, value] of changes) copy[at] = value;
        return decodePdu(copy) !== undefined;
      },
    );
    fc.assert(damaged, { seed: 1, numRuns: 3000 });
  },
);
