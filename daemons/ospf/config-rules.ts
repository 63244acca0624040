/** The rules of OSPF's configuration that span several keys. */

import type * as z from "zod";
import { type Family, isLinkLocal, parseAddress } from "../../lib/net/address.ts";

type Context = z.RefinementCtx<unknown>;

function refuse(context: Context, path: PropertyKey[], message: string): void {
  context.addIssue({ code: "custom", path, message });
}

interface TimersAndKeys {
  "hello-interval": number;
  "dead-interval": number;
  authentication: { algorithm: string }[];
}

export function checkTimersAndKeys(values: TimersAndKeys, context: Context): void {
  if (values["dead-interval"] <= values["hello-interval"]) {
    refuse(
      context,
      ["dead-interval"],
      `must be longer than hello-interval, which is ${values["hello-interval"]}. Raise it.`,
    );
  }
  const keys = values.authentication;
  if (keys.length > 1 && keys.some(({ algorithm }) => algorithm === "simple")) {
    refuse(context, ["authentication"], "a simple password has no key id, so it cannot roll over. Leave only one key.");
  }
}

interface InterfaceValues {
  name: string;
  address?: string;
  type?: string;
  passive: boolean;
  unnumbered: boolean;
  cost: number;
  "instance-id": number;
  neighbors: { address: string }[];
}

export function checkInterface(values: InterfaceValues, context: Context): void {
  const { type, neighbors } = values;
  if (values.cost === 0 && !values.passive && values.name !== "lo") {
    refuse(context, ["cost"], "may be 0 only on a passive interface. Use 1 or more.");
  }
  if (values.unnumbered && type && type !== "point-to-point") {
    refuse(context, ["unnumbered"], "needs type point-to-point. Change the type, or remove this.");
  }
  if (neighbors.length > 0 && type !== "nbma" && type !== "point-to-multipoint") {
    refuse(context, ["neighbors"], "needs type nbma or point-to-multipoint. Change the type, or remove this.");
  }
}

interface AreaValues {
  id: string;
  type: string;
  summaries: boolean;
  translator: string;
  "external-ranges": unknown[];
  "virtual-links": unknown[];
  interfaces: InterfaceValues[];
}

export function checkArea(area: AreaValues, context: Context): void {
  const isBackbone = area.id === "0.0.0.0";
  if (isBackbone && area.type !== "normal")
    refuse(context, ["type"], "the backbone cannot be a stub or an NSSA. Use normal.");
  if (area["virtual-links"].length > 0 && (isBackbone || area.type !== "normal")) {
    refuse(
      context,
      ["virtual-links"],
      "can only cross a normal area other than the backbone. List them under the area that they cross.",
    );
  }
  if (!area.summaries && area.type === "normal")
    refuse(context, ["summaries"], "can be false only in a stub or an NSSA. Set the area's type.");
  if (area.type === "nssa") return;
  if (area.translator === "always")
    refuse(context, ["translator"], "applies only to an NSSA. Set type nssa, or remove this.");
  if (area["external-ranges"].length > 0)
    refuse(context, ["external-ranges"], "applies only to an NSSA. Set type nssa, or remove this.");
}

interface OspfValues {
  areas: AreaValues[];
  redistribute: { source: string | number }[];
  kernel: { protocol: number };
  "rfc1583-compatibility": boolean;
}

export function checkOspf({ areas, redistribute, kernel }: OspfValues, context: Context): void {
  const seen = new Set<string>();
  for (const [areaIndex, area] of areas.entries()) {
    for (const [index, { name, address }] of area.interfaces.entries()) {
      const key = `${name} ${address}`;
      if (seen.has(key))
        refuse(
          context,
          ["areas", areaIndex, "interfaces", index],
          `${name} is listed twice. Remove one, or give each its own address.`,
        );
      seen.add(key);
    }
  }
  for (const [index, { source }] of redistribute.entries()) {
    if ((source === "ospf" ? 188 : source) !== kernel.protocol) continue;
    refuse(context, ["redistribute", index, "source"], "names this daemon's own routes. Remove it.");
  }
}

/** Both versions have one shape, and each refuses what only the other can do. */
export function checkVersion(family: Family, values: OspfValues, context: Context): void {
  const only = (version: 2 | 3, path: PropertyKey[], isUsed: unknown): void => {
    if (isUsed && (family === 4) !== (version === 2))
      refuse(context, path, `applies only to OSPFv${version}. Remove it.`);
  };
  only(2, ["rfc1583-compatibility"], values["rfc1583-compatibility"]);
  for (const [areaIndex, area] of values.areas.entries()) {
    only(2, ["areas", areaIndex, "virtual-links"], area["virtual-links"].length);
    for (const [index, iface] of area.interfaces.entries()) {
      const path = ["areas", areaIndex, "interfaces", index];
      only(2, [...path, "address"], iface.address);
      only(2, [...path, "unnumbered"], iface.unnumbered);
      only(3, [...path, "instance-id"], iface["instance-id"]);
      if (family === 6 && !iface.neighbors.every(({ address }) => isLinkLocal(parseAddress(address)))) {
        refuse(context, [...path, "neighbors"], "must be link-local addresses, which begin with fe80.");
      }
    }
  }
}
