import { merged, type RouterLayout } from "./layout.ts";

/**
 * What a test asks of a router's OSPF: any keys of the section, and three of its own. `each` goes into every interface
 * but lo, `interface` into the named ones, and `area` into the areas by number.
 */
export type OspfOptions = {
  each?: object;
  interface?: Record<string, object>;
  area?: Record<number, object>;
  [key: string]: unknown;
};

/** The `ospf` section for a router of a layout. Its loopback is in the area of its first link. */
export function ospfSection(
  router: RouterLayout,
  { each, interface: named = {}, area = {}, ...keys }: OspfOptions = {},
) {
  const ids = [...new Set(router.ends.map((end) => end.area))];
  const areas = ids.map((id) => {
    const interfaces = router.ends
      .filter((end) => end.area === id)
      .map(({ name, cost, lan }) => ({
        name,
        cost,
        type: lan ? "broadcast" : "point-to-point",
        "hello-interval": 1,
        "dead-interval": 4,
        ...each,
        ...named[name],
      }));
    return merged(
      { id, interfaces: id === ids[0] ? [...interfaces, { name: "lo", passive: true }] : interfaces },
      area[id],
    );
  });
  return { areas, ...keys };
}
