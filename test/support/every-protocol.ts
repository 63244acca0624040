/** One small simulated network for each protocol, with x in the middle, for stories that hold for them all. */
import { ospf, ospf3 } from "../../daemons/ospf/protocol.ts";
import { fletcherChecksum } from "../../lib/codec/checksum.ts";
import { packetChecksum as checksumV2 } from "../../lib/codec/ospf/v2.ts";
import { packetChecksum as checksumV3 } from "../../lib/codec/ospf/v3.ts";
import { seconds } from "../../lib/time/clock.ts";
import * as isis from "./isis-sim.ts";
import { ON_DEMAND } from "./ldp-config.ts";
import * as ldp from "./ldp-sim.ts";
import { ospfSection } from "./ospf-config.ts";
import * as rsvp from "./rsvp-sim.ts";
import { Simulation } from "./simulate.ts";

const LINE = "a-x x+b";
const TUNNEL = { name: "to-b", to: "10.255.0.3", bandwidth: "1M", prefixes: ["10.255.0.3/32"] };
const period = { "graceful-restart": { "grace-period": 20 } };

function fletcherAt(bytes: Buffer, start: number, offset: number) {
  bytes.writeUInt16BE(0, offset);
  bytes.writeUInt16BE(fletcherChecksum(bytes, start, offset), offset);
}

function* lsasIn(bytes: Buffer) {
  for (let at = bytes[0] === 2 ? 28 : 20; bytes[1] === 4 && at + 20 <= bytes.length; ) {
    const length = bytes.readUInt16BE(at + 18);
    if (length < 20 || at + length > bytes.length) break;
    yield bytes.subarray(at, at + length);
    at += length;
  }
}

const isLsp = (bytes: Buffer) => bytes.length >= 27 && [18, 20].includes(bytes[4]);

const resealOspf = (headerLength: number) => (bytes: Buffer, packet) => {
  if (bytes.length < headerLength) return;
  for (const lsa of lsasIn(bytes)) fletcherAt(lsa, 2, 16);
  bytes.writeUInt16BE(bytes.length, 2);
  bytes.writeUInt16BE(0, 12);
  bytes.writeUInt16BE(
    headerLength === 24 ? checksumV2(bytes) : checksumV3(packet.source, packet.destination, bytes),
    12,
  );
};

function resealIsis(bytes: Buffer) {
  if (!isLsp(bytes)) return;
  bytes.writeUInt16BE(bytes.length, 8);
  fletcherAt(bytes, 12, 24);
}

function resealRsvp(datagram: Buffer) {
  const start = datagram[0] >> 4 === 6 ? 40 + (datagram[6] === 0 ? 8 : 0) : (datagram[0] & 15) * 4;
  if (start + 8 > datagram.length) return;
  datagram.writeUInt16BE(0, start + 2);
  datagram.writeUInt16BE(datagram.length - start, start + 6);
}

function renewOspf(bytes: Buffer, now: number) {
  for (const lsa of lsasIn(bytes)) lsa.writeUInt32BE(Math.floor(now), 12);
}

const renewIsis = (bytes: Buffer, now: number) => isLsp(bytes) && bytes.writeUInt32BE(Math.floor(now), 20);

function renewRsvp(bytes: Buffer, now: number) {
  const messageId = bytes.indexOf(Buffer.of(0, 12, 23, 1));
  if (messageId >= 0 && messageId + 12 <= bytes.length) bytes.writeUInt32BE(Math.floor(now), messageId + 8);
}

function simulateHosts(seed: number) {
  const net = rsvp.simulate(LINE, { seed });
  const session = "10.0.2.2:5004/udp";
  net.clock.after(seconds(6), () => {
    rsvp.call(net.router("a"), "send", { session, rate: "1M", application: "voice" });
    rsvp.call(net.router("b"), "reserve", { session });
  });
  return net;
}

const simulateOspf = (protocol, family) => (seed: number) =>
  Object.assign(new Simulation(LINE, { seed, all: period, daemons: [[protocol, ospfSection]] }), { family });

/**
 * `reseal` puts right the lengths and checksums of a changed packet, so that it gets past them. `renew` makes an old
 * one look newer than any before it.
 */
export const PROTOCOLS = {
  ospf: { simulate: simulateOspf(ospf, 4), carries: 89, reseal: resealOspf(24), renew: renewOspf },
  ospf3: { simulate: simulateOspf(ospf3, 6), carries: 89, reseal: resealOspf(16), renew: renewOspf },
  isis: {
    simulate: (seed: number) => isis.simulate(LINE, { seed, all: period }),
    carries: 0x100,
    reseal: resealIsis,
    renew: renewIsis,
  },
  ldp: { simulate: (seed: number) => ldp.simulate(LINE, { seed }), carries: 17, reseal: () => {} },
  "ldp on demand": {
    simulate: (seed: number) => ldp.simulate(LINE, { seed, all: ON_DEMAND }),
    carries: 17,
    reseal: () => {},
  },
  rsvp: {
    simulate: (seed: number) => rsvp.simulate(LINE, { seed, routers: { a: { tunnels: [TUNNEL] } } }),
    carries: 46,
    reseal: resealRsvp,
    renew: renewRsvp,
  },
  "rsvp hosts": { simulate: simulateHosts, carries: 46, reseal: resealRsvp, renew: renewRsvp },
};

export interface Message {
  router: string;
  /** The interface, or the far end of the connection. */
  via: string;
  bytes: Buffer;
  /** Absent for a write to a TCP connection. */
  packet?: object;
  /** Has the receivers get these bytes too. */
  inject(bytes: Buffer): void;
}

/** Shows each message of the protocol just after it is sent. Call it before the daemons start. */
export function watchMessages(net: Simulation, carries: number, sent: (message: Message) => void) {
  for (const segment of net.segments) {
    const carry = segment.carry.bind(segment);
    segment.carry = (packet, from, isFor) => {
      carry(packet, from, isFor);
      const inject = (payload: Buffer) => carry({ ...packet, payload }, from, isFor);
      if (packet.protocol === carries)
        sent({ router: from.machine.name, via: from.link.name, bytes: packet.payload, packet, inject });
    };
  }
  for (const router of net.routers) {
    const watched = (connection) => {
      const write = connection.write.bind(connection);
      connection.write = (bytes: Buffer) => {
        write(bytes);
        sent({ router: router.name, via: `${connection.remote}`, bytes, inject: write });
      };
      return connection;
    };
    const daemon = router.daemon();
    const { equip } = daemon;
    daemon.equip = (...parameters) => {
      const extras = equip?.(...parameters) ?? {};
      const { transport } = extras;
      if (!transport) return extras;
      const connect = (options) => watched(transport.connect(options));
      const listen = (port, accepted) => transport.listen(port, (connection) => accepted(watched(connection)));
      return { ...extras, transport: { ...transport, connect, listen } };
    };
  }
}
