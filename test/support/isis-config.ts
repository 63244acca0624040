import type { RouterLayout } from "./layout.ts";

export const systemIdOf = (number: number) => `0000.0000.${String(number).padStart(4, "0")}`;

/** The `isis` section for a router of a layout. `each` goes into every interface but lo. */
export function isisSection(router: RouterLayout, { each = {}, area = 1, ...keys } = {}) {
  const links = router.ends.map(({ name, cost, lan }) => ({
    name,
    metric: cost,
    type: lan ? "broadcast" : "point-to-point",
    "hello-interval": 1,
    "hello-multiplier": 5,
    ...each,
  }));
  return {
    net: `49.000${area}.${systemIdOf(router.number)}.00`,
    interfaces: [...links, { name: "lo", passive: true, metric: 0 }],
    ...keys,
  };
}
