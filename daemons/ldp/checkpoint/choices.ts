import { counted } from "../../../lib/daemon/text.ts";
import { heldIn, type PoolMemory } from "../../../lib/fib/label-pool.ts";
import type { Label } from "../../../lib/fib/mpls.ts";
import { type Prefix, prefixOf, tryParseCidr } from "../../../lib/net/prefix.ts";
import type { Ldp } from "../instance.ts";
import { readCheckpoint } from "./archive.ts";
import { CheckpointFile } from "./format.ts";

/**
 * The label that each prefix had in the checkpoint that `run --restore` was given. One is left out if a neighbor may
 * be using it for something else, going by the data plane and the restart record.
 */
export function takeLabelChoices(
  ldp: Ldp,
  recorded: readonly number[],
  pool: PoolMemory | undefined,
): Map<Prefix, Label> {
  const choices = new Map<Prefix, Label>();
  const checkpoint = readCheckpoint(ldp, CheckpointFile.toRestore);
  if (!checkpoint) return choices;
  const uses = new Map<Label, number | undefined>();
  for (const label of ldp.labels.entries.keys()) uses.set(label, undefined);
  for (const [label, until] of heldIn(pool)) if (until > ldp.host.clock.now()) uses.set(label, undefined);
  for (let index = 0; index < recorded.length; index += 2) uses.set(recorded[index] as Label, recorded[index + 1]);
  for (const { prefix: text, label, unmerged } of checkpoint.paths) {
    const cidr = tryParseCidr(text);
    const prefix = cidr && prefixOf(cidr.address, cidr.length);
    if (prefix === undefined || label === undefined || unmerged) continue;
    if (!uses.has(label) || uses.get(label) === prefix) choices.set(prefix, label);
  }
  const message = `Taking ${counted(choices.size, "label")} from checkpoint ${checkpoint.number}.`;
  ldp.host.log.info({ event: "checkpoint", number: checkpoint.number }, message);
  try {
    ldp.host.files.remove(CheckpointFile.toRestore);
  } catch {
    // The next start takes them again, as far as they are free.
  }
  return choices;
}
