import { Soak } from "../soak/soak.ts";
import { testWith } from "../support/needs.ts";

const test = testWith("root", "iproute2", "nftables");

test("a short soak: random restarts lose no packet, and after random faults the tables come right", async (context) => {
  const soak = await Soak.start(1, context);
  const nothingLost = { lost: 0 };
  context
    .expect(await soak.gently(16))
    .toMatchObject({ ldp: nothingLost, ospf: nothingLost, isis: nothingLost, rsvp: nothingLost });
  await soak.roughly(8);
});
