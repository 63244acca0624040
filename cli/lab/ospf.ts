import type { RouterPlan } from "./plan.ts";

/** Timers are short, so that things happen while one watches. */
export function ospfSection({ ends }: RouterPlan): object {
  const links = ends.map(({ name, cost }) => ({
    name,
    type: "point-to-point",
    cost,
    "hello-interval": 1,
    "dead-interval": 4,
  }));
  return { "lsa-interval": 1, areas: [{ id: 0, interfaces: [...links, { name: "lo", passive: true }] }] };
}
