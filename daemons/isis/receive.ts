/** The tests that a PDU must pass before it is acted on (ISO 10589 §7.3.15 and §8). */
import { DecodeError } from "../../lib/codec/cursor.ts";
import { formatId } from "../../lib/codec/isis/ids.ts";
import {
  checksumVerifies,
  DISCRIMINATOR,
  decodePdu,
  type Envelope,
  type Hello,
  type LspPdu,
  type Snp,
} from "../../lib/codec/isis/pdu.ts";
import type { Mac } from "../../lib/net/llc-socket.ts";
import { authenticationFailure } from "./authentication.ts";
import type { Circuit } from "./circuit.ts";
import { nameOfLevels } from "./config.ts";
import type { Refusal } from "./drops.ts";
import { receiveLsp, receiveSnp } from "./update.ts";

function receiveHello(circuit: Circuit, mac: Mac, hello: Hello & Envelope): Refusal | undefined {
  const { isis, config } = circuit;
  const failure = authenticationFailure(hello, config.authentication, isis.host.clock.wall());
  if (failure) return { reason: "authentication", detail: failure };
  if (hello.source === isis.systemId)
    return { reason: "duplicate-system-id", detail: `its system id is ${formatId(hello.source)}, as ours is` };
  const type = hello.lan ? "broadcast" : "point-to-point";
  if (type !== config.type)
    return { reason: "circuit-type", detail: `its interface is ${type}, and ours is ${config.type}` };
  const channel = hello.lan ? circuit.channelAt(hello.lan.level) : circuit.channels[0];
  if (channel) {
    isis.counters.received.add("hello");
    channel.receive(hello, mac);
  } else if (!hello.levels.some((level) => circuit.levels.includes(level))) {
    return {
      reason: "level",
      detail: `it runs ${nameOfLevels(hello.levels)}, and we run ${nameOfLevels(circuit.levels)}`,
    };
  }
  return undefined;
}

function receiveUpdate(circuit: Circuit, mac: Mac, pdu: LspPdu | (Snp & Envelope)): Refusal | undefined {
  const { isis } = circuit;
  const channel = circuit.channelAt(pdu.level);
  const [adjacency, flooder] = [channel?.adjacencyAt(mac), channel?.flooders.get(pdu.level)];
  if (!flooder) return undefined; // a LAN's other level is no concern of ours
  if (!adjacency?.isUp || !adjacency.levels.includes(pdu.level)) {
    circuit.drops.count("no-adjacency");
    return undefined;
  }
  if (pdu.type === "lsp" && !checksumVerifies(pdu))
    return { reason: "checksum", detail: `the checksum of LSP ${formatId(pdu.id)} is wrong` };
  const failure = authenticationFailure(pdu, flooder.level.keys, isis.host.clock.wall());
  if (failure) return { reason: "authentication", detail: failure };
  isis.counters.received.add(pdu.type);
  if (pdu.type === "lsp") return receiveLsp(flooder, pdu);
  receiveSnp(flooder, adjacency, pdu);
  return undefined;
}

export function receive(circuit: Circuit, mac: Mac, bytes: Buffer): void {
  if (bytes[0] !== DISCRIMINATOR) return; // ES-IS and CLNP share the LLC address
  const pdu = decodePdu(bytes);
  let refusal: Refusal | undefined;
  if (pdu instanceof DecodeError) refusal = { reason: "malformed", detail: pdu.problem };
  else refusal = pdu.type === "hello" ? receiveHello(circuit, mac, pdu) : receiveUpdate(circuit, mac, pdu);
  if (refusal) circuit.refuse(mac, refusal);
}
