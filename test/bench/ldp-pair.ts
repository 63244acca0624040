import { routeChain } from "../support/ldp-stories.ts";
import { type Box, Testbed } from "../support/testbed.ts";

export const FECS = Number(process.env.FECS ?? 20_000);
const BLOCK = "table ip block { chain input { type filter hook input priority 0; udp dport 646 drop; }; }";

/** a's routes lead to b, and b's out of the MPLS network. Hellos are blocked until both have loaded them. */
export async function loadedPair() {
  const bed = await Testbed.build("a-b b-c");
  const [a, b] = bed.boxes;
  await routeChain(bed);
  b.layout.ends.pop();
  for (const [box, via] of [
    [a, "10.0.1.2"],
    [b, "10.0.2.2"],
  ] as const) {
    await box.ip(
      ...Array.from(
        { length: FECS },
        (_, index) =>
          `route add 172.${16 + (index >> 16)}.${(index >> 8) & 255}.${index & 255}/32 via ${via} proto 99 metric 110`,
      ),
    );
    await box.run(["nft", "-f", "-"], BLOCK);
  }
  return { bed, a, b };
}

export async function letMeet(...boxes: Box[]) {
  for (const box of boxes) await box.run(["nft", "flush", "ruleset"]);
}
