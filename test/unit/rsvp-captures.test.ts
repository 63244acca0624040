import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { decode } from "../../lib/codec/field.ts";
import { teLsa } from "../../lib/codec/ospf/traffic-engineering.ts";
import { ObjectKind } from "../../lib/codec/rsvp/kind.ts";
import { checksumVerifies, decodeMessages, encodeMessage } from "../../lib/codec/rsvp/message.ts";
import * as objects from "../../lib/codec/rsvp/objects.ts";
import { captureFiles, mergeCaptures, packetsIn } from "../support/captures.ts";
import { testWith } from "../support/needs.ts";
import { ip, Script, strict, TYPE } from "../support/rsvp-script.ts";
import { simulate } from "../support/rsvp-sim.ts";
import { linkAddress } from "../support/simulate.ts";

const test = testWith("shared", "tshark");
const KINDS = Object.values(objects).filter((value) => value instanceof ObjectKind);
const fileNamed = (part: string) => captureFiles("rsvp").find((name) => name.includes(part));
const messageOf = ({ bytes }) => bytes.subarray(0, bytes.readUInt16BE(6));

test("every captured message decodes, and it and its objects encode to the same bytes", async (context) => {
  const directory = mkdtempSync(join(tmpdir(), "hitless-captures-"));
  context.onTestFinished(() => rmSync(directory, { recursive: true }));
  const packets = await packetsIn(await mergeCaptures(captureFiles("rsvp"), join(directory, "all.pcapng")), "rsvp");
  expect(packets.length).toBeGreaterThan(60);
  for (const bytes of packets.map(messageOf)) {
    const [message] = decodeMessages(bytes);
    expect(encodeMessage(message).subarray(4)).toEqual(bytes.subarray(4));
    for (const object of message.objects) {
      const kind = KINDS.find(({ is }) => is(object));
      if (kind) expect(kind.make(kind.read(object))).toEqual(object);
    }
  }
  // One of them was captured with a wrong checksum.
  expect(packets.filter((packet) => !checksumVerifies(messageOf(packet)))).toHaveLength(1);
});

test("a real router's Path gets the Resv that the real next hop sent, but for the label", async () => {
  const [[path], [fromEgress], [expected]] = await Promise.all(
    ["path-message-pe1-pe2", "resv-message-pe2-p1", "resv-message-pe1-p1"].map((part) =>
      packetsIn(fileNamed(part), "rsvp"),
    ),
  );
  const net = simulate("u-x x-d", { routers: { u: null, d: null } }, []);
  const [u, x, d] = net.routers;
  for (const [router, name, address] of [
    [u, "eth1", "12.1"],
    [x, "eth1", "12.2"],
    [x, "eth2", "23.2"],
    [d, "eth2", "23.3"],
  ])
    router.changeLink(name, { addresses: [linkAddress(`192.168.${address}/24`)] });
  const [up, down] = [new Script(u, x), new Script(d, x)];
  net.runFor(1000);
  up.sendBytes(messageOf(path), ip("1.1.1.1"), ip("3.3.3.3"));
  expect(down.takeAfter(100, TYPE.path)[0].get(20)).toEqual(strict("192.168.23.3", "3.3.3.3"));

  // The captures are of different LSPs of the one tunnel.
  const wordsOf = ({ classNum, cType, body }) => [
    classNum,
    cType,
    ...body.match(/.{4}/gs).map((word) => Buffer.from(word, "latin1").readUInt32BE()),
  ];
  const forOurLsp = (packet) =>
    decodeMessages(messageOf(packet))[0]
      .objects.map(wordsOf)
      .map((object) => (object[0] === 10 ? object.with(3, 20) : object));
  down.send(TYPE.resv, forOurLsp(fromEgress));
  const ours = { 3: [3, 1, ip("192.168.12.2"), 150995976], 16: [16, 1, 300_000] };
  expect(up.take(TYPE.resv)[0].objects).toEqual(forOurLsp(expected).map((object) => ours[object[0]] ?? object));
});

test("real routers' TE LSAs say what tshark says", async () => {
  const packets = await packetsIn(
    fileNamed("wireshark_mpls-te"),
    "ospf",
    "ospf.msg == 4 && ospf.mpls.link_max_bw && ospf.ls.number_of_lsas == 1",
  );
  expect(packets.length).toBeGreaterThan(0);
  for (const { bytes, tree } of packets) {
    const [link] = decode(teLsa, bytes.subarray(48, 28 + bytes.readUInt16BE(46))).links;
    const field = (name: string) => new RegExp(`"ospf.mpls.${name}":"([^"]+)"`).exec(JSON.stringify(tree))[1];
    expect([link.local[0], link.metric, link.unreserved.length]).toEqual([
      ip(field("local_addr")),
      Number(field("te_metric")),
      8,
    ]);
  }
});
