/** One IS-IS section of ours, run by us or put into FRR's words. */
import { isisSection } from "./isis-config.ts";
import { Frr, Hitless } from "./routers.ts";
import { Testbed, until } from "./testbed.ts";

export function frrIsis(section): string {
  const interfaces = section.interfaces.flatMap((iface) => [
    `interface ${iface.name}\n ip router isis core\n ipv6 router isis core`,
    iface.passive
      ? " isis passive"
      : ` isis metric ${iface.metric}\n isis hello-interval 1\n isis hello-multiplier ${iface["hello-multiplier"]}\n isis csnp-interval 2`,
    iface.type === "point-to-point" && " isis network point-to-point",
    iface.priority && ` isis priority ${iface.priority}`,
    iface.authentication && ` isis password md5 ${iface.authentication[0].key}`,
  ]);
  const passwords = ["area", "domain"].map(
    (scope) =>
      section[`${scope}-authentication`] &&
      ` ${scope}-password md5 ${section[`${scope}-authentication`][0].key} authenticate snp validate`,
  );
  const type = section.level ?? "level-2-only";
  return [
    "router isis core",
    " lsp-gen-interval 1",
    " spf-interval 1",
    ` is-type ${type}`,
    ...passwords,
    ` net ${section.net}`,
    " log-adjacency-changes",
    ...interfaces,
  ]
    .filter(Boolean)
    .join("\n");
}

/** Runs FRR on the routers named in `frr`, and ours on the others. */
export async function startIsis(bed: Testbed, frr: string[], options = {}) {
  const routers = {};
  for (const box of bed.boxes) {
    const section = isisSection(box.layout, { ...options.all, ...options[box.name] });
    routers[box.name] = frr.includes(box.name)
      ? await new Frr(box, { isisd: frrIsis(section) }).start()
      : new Hitless(box, { isis: section }).start();
  }
  return routers;
}

/** Waits for every router's route to every loopback, in both families. */
export const allReach = (bed: Testbed) =>
  until("routes to every loopback", async () => {
    const [four, six] = [await bed.tables(4), await bed.tables(6)];
    return bed.boxes.every(({ name }) =>
      bed.boxes.every(
        ({ layout }) => layout.name === name || (four[name][`${layout.id}/32`] && six[name][`${layout.loopback6}/128`]),
      ),
    );
  });

export async function isisNetwork(context, layout: string, frr: string[], options = {}) {
  const bed = await Testbed.build(layout, context);
  return { bed, ...(await startIsis(bed, frr, options)) };
}
