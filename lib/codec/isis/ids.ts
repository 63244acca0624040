/** IS-IS's names. They are kept as hexadecimal digits, which sort as the bytes do and serve as keys. */
import type { Field } from "../field.ts";

export type LevelNumber = 1 | 2;
/** 6 bytes. */
export type SystemId = string;
/** A system id and a pseudonode number, which is 0 for the router itself. */
export type NodeId = string;
/** A node id and a fragment number. */
export type LspId = string;
/** 1 to 13 bytes. */
export type AreaAddress = string;

export const FIRST_LSP_ID: LspId = "0".repeat(16);
export const LAST_LSP_ID: LspId = "f".repeat(16);

export const hexBytes = (count: number): Field<string> => ({
  read: (reader) => reader.bytes(count).toString("hex"),
  write: (writer, value) => writer.bytes(Buffer.from(value, "hex")),
});

export const systemId: Field<SystemId> = hexBytes(6);
export const nodeId: Field<NodeId> = hexBytes(7);
export const lspId: Field<LspId> = hexBytes(8);

const withByte = (id: string, byte: number): string => id + byte.toString(16).padStart(2, "0");

export const nodeIdOf = (system: SystemId, pseudonode = 0): NodeId => withByte(system, pseudonode);
export const lspIdOf = (node: NodeId, fragment: number): LspId => withByte(node, fragment);
export const systemOf = (id: NodeId | LspId): SystemId => id.slice(0, 12);
export const nodeOf = (id: LspId): NodeId => id.slice(0, 14);
export const pseudonodeOf = (id: NodeId | LspId): number => Number.parseInt(id.slice(12, 14), 16);
export const fragmentOf = (id: LspId): number => Number.parseInt(id.slice(14), 16);

export const lspIdAfter = (id: LspId): LspId => (BigInt(`0x${id}`) + 1n).toString(16).padStart(16, "0");

/** As `0000.0000.0001`, `0000.0000.0001.02` or `0000.0000.0001.02-00`. */
export const formatId = (id: SystemId | NodeId | LspId): string =>
  id.slice(0, 14).replace(/(.{4})(?!$)/g, "$1.") + (id.length > 14 ? `-${id.slice(14)}` : "");

export const formatArea = (area: AreaAddress): string =>
  [area.slice(0, 2), ...(area.slice(2).match(/.{1,4}/g) ?? [])].join(".");

/** A network entity title: an area address, a system id and a zero selector. */
export function tryParseNet(text: string): { area: AreaAddress; system: SystemId } | undefined {
  if (!/^[\da-f]{2}(\.?[\da-f]{2})+$/i.test(text)) return undefined;
  const [, area, system] = /^(.{2,26})(.{12})00$/.exec(text.replaceAll(".", "").toLowerCase()) ?? [];
  return area && system ? { area, system } : undefined;
}
