import { routeChain } from "../support/ldp-stories.ts";
import { type Box, Testbed } from "../support/testbed.ts";

export const FECS = 20_000;
const BLOCK = "table ip block { chain input { type filter hook input priority 0; udp dport 646 drop; }; }";

/** a's routes lead to b, and b's out of the MPLS network. */
export async function emptyPair() {
  const bed = await Testbed.build("a-b b-c");
  const [a, b] = bed.boxes;
  await routeChain(bed);
  b.layout.ends.pop();
  const load = async (count: number) => {
    for (const box of [a, b]) {
      const route = (index: number) =>
        `route add 172.${16 + (index >> 16)}.${(index >> 8) & 255}.${index & 255}/32 via 10.0.${box.layout.number}.2 proto 99 metric 110`;
      await box.ip(Array.from({ length: count }, (_, index) => route(index)).join("\n"));
    }
  };
  return { bed, a, b, load };
}

/** Hellos are blocked until `letMeet`. */
export async function loadedPair() {
  const pair = await emptyPair();
  await pair.load(FECS);
  for (const box of [pair.a, pair.b]) await box.run(["nft", "-f", "-"], BLOCK);
  return pair;
}

export async function letMeet(...boxes: Box[]) {
  for (const box of boxes) await box.run(["nft", "flush", "ruleset"]);
}
