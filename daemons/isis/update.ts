/** The update process's answers to LSPs and sequence-number PDUs. */
import { formatId } from "../../lib/codec/isis/ids.ts";
import type { LspPdu, Snp } from "../../lib/codec/isis/pdu.ts";
import type { Adjacency } from "./adjacency.ts";
import type { Refusal } from "./drops.ts";
import type { Flooder } from "./flooding.ts";
import { Lan } from "./lan.ts";
import { compare } from "./lsp.ts";

/** ISO 10589 §7.3.15.1. */
export function receiveLsp(flooder: Flooder, pdu: LspPdu): Refusal | undefined {
  const { level, channel } = flooder;
  const { isis } = level;
  const { id, sequence, checksum, lifetime } = pdu;
  if (sequence === 0 && lifetime > 0)
    return { reason: "malformed", detail: `LSP ${formatId(id)} has sequence number 0` };
  const stored = level.database.get(id);
  const order = compare(pdu, stored);
  level.synchronization?.arrived(id, order > 0);
  if (order < 0) {
    flooder.send(id);
    return undefined;
  }
  if (channel.circuit.isBroadcast) flooder.settle(id);
  else flooder.report({ id, sequence, checksum, lifetime });
  if (order === 0 || (!stored && lifetime === 0)) return undefined;
  // A restarting router keeps its own LSPs as it finds them (RFC 8706 §3.4.1.1).
  if (isis.owns(id) && !isis.held && !(lifetime === 0 && stored?.purged)) {
    level.originator.outbid(id, sequence);
    return undefined;
  }
  if (!stored && level.isFull)
    return { reason: "database-full", detail: `the level-${level.number} database has reached max-lsps` };
  level.install(pdu, flooder);
  return pdu.flaws.length > 0
    ? { reason: "tlv-malformed", detail: `part of LSP ${formatId(id)} is ignored: ${pdu.flaws[0]}` }
    : undefined;
}

/** ISO 10589 §7.3.15.2. */
export function receiveSnp(flooder: Flooder, from: Adjacency, snp: Snp): void {
  const { level, channel } = flooder;
  const { database, isis } = level;
  if (snp.type === "psnp" && channel instanceof Lan && !channel.isDesignated) return;
  for (const entry of snp.entries) {
    const stored = database.get(entry.id);
    const order = compare(entry, stored);
    if (order < 0) flooder.send(entry.id);
    else if (order === 0) flooder.settle(entry.id);
    else if (stored) flooder.report(stored.entry(isis.host.clock.now()));
    else if (entry.lifetime > 0 && entry.sequence > 0 && !level.isFull) flooder.report({ ...entry, sequence: 0 });
  }
  if (!snp.range) return;
  const listed = new Set(snp.entries.map(({ id }) => id));
  for (const { id, purged } of database.between(...snp.range)) if (!purged && !listed.has(id)) flooder.send(id);
  level.synchronization?.described(from, snp.range, snp.entries);
}
