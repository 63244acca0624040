import type { RouterLayout } from "./layout.ts";

/** The `ldp` section for a router of a layout, on all its links. */
export const ldpSection = (router: RouterLayout, keys: object = {}) => ({
  "hello-interval": 1,
  "hold-time": 4,
  "non-stop": false,
  interfaces: router.ends.map(({ name }) => ({ name })),
  ...keys,
});

export const ON_DEMAND = { "label-distribution": "on-demand" };

export const MODES = {
  unsolicited: {},
  "unsolicited, ordered and conservative": { "label-control": "ordered", "label-retention": "conservative" },
  "on demand": ON_DEMAND,
  "on demand, ordered, with loop detection": { ...ON_DEMAND, "label-control": "ordered", "loop-detection": true },
  "on demand, without merging": { ...ON_DEMAND, "label-merging": false, "label-retention": "conservative" },
  "on demand, ordered, without merging, with labels at the egress": {
    ...ON_DEMAND,
    "label-merging": false,
    "label-control": "ordered",
    "egress-label": "allocated",
  },
};
