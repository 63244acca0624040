import { seconds } from "../../../lib/time/clock.ts";
import type { Adjacency } from "../adjacency.ts";
import type { Channel } from "../channel.ts";
import { Lan } from "../lan.ts";
import type { ChannelMemory } from "./memory.ts";

/**
 * Puts back a channel's adjacencies from the restart record, so that our first Hello names them. One with a helper
 * waits for its acknowledgment. One with any other router is Up at once, as if we had never left: should that router
 * have moved on, its next Hello says so, and the adjacency begins again.
 */
export function resume(channel: Channel, memory: ChannelMemory): Adjacency[] {
  const mayResume = channel.isis.config.gracefulRestart.resume;
  if (channel instanceof Lan) channel.adopt(memory.lanId);
  return memory.adjacencies
    .filter(({ traits }) => traits.signalsRestart || mayResume)
    .map(({ system, mac, levels, ...state }) => {
      const adjacency = Object.assign(channel.add(system, mac, levels), state);
      adjacency.moveTo(state.traits.signalsRestart ? "initializing" : "up", "resumed from the restart record");
      adjacency.holdTimer.start(seconds(state.holdingTime));
      return adjacency;
    });
}
