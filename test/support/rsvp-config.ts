import type { RouterLayout } from "./layout.ts";

/** The `rsvp` section for a router of a layout: any of its keys, and `interface` for the named interfaces. `ospf` is for the IGP. */
export const rsvpSection = (router: RouterLayout, { interface: named = {}, ospf: _ = {}, ...keys } = {}) => ({
  "hello-interval": 1,
  interfaces: router.ends.map(({ name }) => ({ name, bandwidth: "100M", ...named[name] })),
  ...keys,
});

/** From a to d, the shortest path is the last link. The tunnel goes by b and c. */
export const DETOUR = "a-b b-c c-d a-d";

export const DETOUR_TUNNEL = {
  name: "to-d",
  to: "10.255.0.4",
  bandwidth: "60M",
  path: ["10.0.1.2", "10.0.2.2", "10.0.3.2"],
  prefixes: ["10.255.0.4/32"],
};
