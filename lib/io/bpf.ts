/** Classic BPF, with which the kernel filters what a socket receives. */
import { must, sys } from "./syscalls.ts";

export type BpfInstruction = readonly [code: number, ifTrue: number, ifFalse: number, operand: number];

export const Op = {
  loadWord: 0x20,
  loadHalf: 0x28,
  loadByte: 0x30,
  jumpIfEqual: 0x15,
  jumpIfAbove: 0x25,
  jumpIfSet: 0x45,
  finish: 0x06,
} as const;
export const ACCEPT: BpfInstruction = [Op.finish, 0, 0, 0xffffffff];
export const DROP: BpfInstruction = [Op.finish, 0, 0, 0];

export function attachFilter(fd: number, program: readonly BpfInstruction[]): void {
  const bytes = Buffer.alloc(program.length * 8);
  program.forEach(([code, ifTrue, ifFalse, operand], index) => {
    bytes.writeUInt16LE(code, index * 8);
    bytes.set([ifTrue, ifFalse], index * 8 + 2);
    bytes.writeUInt32LE(operand, index * 8 + 4);
  });
  must("attach a socket filter", sys.attachFilter(fd, bytes));
}
