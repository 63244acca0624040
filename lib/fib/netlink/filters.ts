/** Socket filters, which spare us the kernel's messages that we would only throw away. */
import { ACCEPT, type BpfInstruction, DROP, Op } from "../../io/bpf.ts";
import { intOption } from "../../io/syscalls.ts";
import { Flag, HEADER_LENGTH, MessageType } from "./message.ts";
import { PROTOCOL_OFFSET } from "./route.ts";

const Offset = { type: 4, highFlags: 7, port: 12 } as const;

const dropIfEqual = (value: number): BpfInstruction[] => [[Op.jumpIfEqual, 0, 1, value], DROP];

/** Drops the echo of a socket's own changes, which would double their cost. */
export function ignoringPort(port: number): BpfInstruction[] {
  const asLoaded = intOption(port | 0).readUInt32BE();
  return [[Op.loadWord, 0, 0, Offset.port], ...dropIfEqual(asLoaded), ACCEPT];
}

/** Drops news of these protocols' routes, unless one has replaced another route, which may have been of interest. */
export function ignoringProtocols(protocols: readonly number[]): BpfInstruction[] {
  return [
    [Op.loadByte, 0, 0, Offset.type],
    [Op.jumpIfEqual, 1, 0, MessageType.newRoute],
    [Op.jumpIfEqual, 0, 2, MessageType.deleteRoute],
    [Op.loadByte, 0, 0, Offset.highFlags],
    [Op.jumpIfSet, 0, 1, Flag.replace >> 8],
    ACCEPT,
    [Op.loadByte, 0, 0, HEADER_LENGTH + PROTOCOL_OFFSET],
    ...protocols.flatMap(dropIfEqual),
    ACCEPT,
  ];
}
