/** Keeps the instance's areas and interfaces equal to the configuration. */
import { parseIpv4 } from "../../lib/net/address.ts";
import { Area } from "./area.ts";
import type { AreaConfig, InterfaceConfig, OspfConfig } from "./config.ts";
import { BACKBONE } from "./constants.ts";
import type { Ospf } from "./instance.ts";
import { Interface } from "./interface.ts";
import { VirtualLink, virtualInterfaceConfig } from "./virtual-link.ts";

interface Planned {
  readonly area: AreaConfig;
  readonly config: InterfaceConfig;
  readonly virtual?: { readonly transit: string; readonly neighbor: string };
}

/** A virtual link puts us in the backbone, whether or not the file lists it. */
function areasOf({ areas }: OspfConfig): readonly AreaConfig[] {
  const transit = areas.find(({ virtualLinks }) => virtualLinks.length > 0);
  if (!transit || areas.some(({ id }) => parseIpv4(id) === BACKBONE)) return areas;
  return [{ ...transit, id: "0.0.0.0", ranges: [], virtualLinks: [], interfaces: [] }, ...areas];
}

function interfacesOf(areas: readonly AreaConfig[]): Planned[] {
  const backbone = areas.find(({ id }) => parseIpv4(id) === BACKBONE);
  const physical = areas.flatMap((area) => area.interfaces.map((config) => ({ area, config })));
  const virtual = areas.flatMap(({ id, virtualLinks }) =>
    virtualLinks.flatMap((link) =>
      backbone
        ? [
            {
              area: backbone,
              config: virtualInterfaceConfig(id, link),
              virtual: { transit: id, neighbor: link.neighbor },
            },
          ]
        : [],
    ),
  );
  return [...physical, ...virtual];
}

const isSame = (iface: Interface, { area, config }: Planned): boolean =>
  iface.area.config.id === area.id &&
  iface.area.config.type === area.type &&
  iface.name === config.name &&
  iface.config.address === config.address;

/** The interfaces whose adjacencies would not survive the change. */
export function resetBy(ospf: Ospf, next: OspfConfig): Interface[] {
  const planned = interfacesOf(areasOf(next));
  return ospf.interfaces.filter((iface) => {
    const config = planned.find((plan) => isSame(iface, plan))?.config;
    const old = iface.config;
    if (!config || config.passive !== old.passive || config.unnumbered !== old.unnumbered) return true;
    if (config.instanceId !== old.instanceId) return true;
    if (config.type !== old.type && config.type !== iface.attachment?.type) return true;
    return config.helloInterval !== old.helloInterval || config.deadInterval !== old.deadInterval;
  });
}

function layOutAreas(ospf: Ospf, configs: readonly AreaConfig[]): void {
  const old = new Map(ospf.areas);
  ospf.areas.clear();
  for (const config of configs) {
    const id = parseIpv4(config.id);
    const kept = old.get(id)?.config.type === config.type ? old.get(id) : undefined;
    if (kept) old.delete(id);
    const area = kept ?? new Area(ospf, id, config);
    area.config = config;
    area.interfaces = [];
    ospf.areas.set(id, area);
  }
  for (const area of old.values()) ospf.forgetDatabase(area.database);
}

export function layOut(ospf: Ospf): void {
  const areas = areasOf(ospf.config);
  const planned = interfacesOf(areas);
  const areaNamed = (id: string): Area => ospf.areas.get(parseIpv4(id)) as Area;
  const kept = planned.map((plan) => ospf.interfaces.find((iface) => isSame(iface, plan)));
  for (const iface of resetBy(ospf, ospf.config)) {
    iface.hellos.sayGoodbye();
    iface.down("its configuration has changed");
  }
  layOutAreas(ospf, areas);
  ospf.interfaces = planned.map(({ area, config, virtual }, index) => {
    const link = virtual && new VirtualLink(areaNamed(virtual.transit), parseIpv4(virtual.neighbor));
    const iface = kept[index] ?? new Interface(areaNamed(area.id), config, link);
    const priorityChanged = iface.config.priority !== config.priority;
    iface.config = config;
    iface.area.interfaces.push(iface);
    if (priorityChanged) iface.neighborChange();
    return iface;
  });
  // With no normal area left, nothing would keep the external LSAs current.
  if (!areas.some(({ type }) => type === "normal")) ospf.forgetDatabase(ospf.external);
}
