/** A simulated machine's journals, and its supervisor's copies of connections. */
import type { Custody, Files, NonStopHost } from "../nonstop/host.ts";
import type { Machine } from "./machine.ts";
import type { VirtualProcess } from "./process.ts";
import { type Socket, tcpOf, VirtualConnection } from "./tcp.ts";

export class VirtualKeeper {
  readonly files = new Map<string, Buffer[]>();
  readonly sockets = new Map<string, Socket>();
  /** What the next process is told of the last one's end. */
  crashed = false;

  release(name: string): void {
    this.sockets.get(name)?.release(this);
    this.sockets.delete(name);
  }
}

const keepers = new WeakMap<Machine, VirtualKeeper>();

export function keeperOf(machine: Machine): VirtualKeeper {
  const keeper = keepers.get(machine) ?? new VirtualKeeper();
  keepers.set(machine, keeper);
  return keeper;
}

function virtualFiles(process: VirtualProcess, machine: Machine): Files {
  const { files } = keeperOf(machine);
  const survives = (step: string): boolean => {
    if (process.alive) tcpOf(machine).steps.notify(step);
    return process.alive;
  };
  const needRoom = (): void => {
    if (machine.diskFull) throw new Error("ENOSPC: no space left on device");
  };
  const existing = (name: string): Buffer[] => {
    const parts = files.get(name);
    if (!parts) throw new Error("ENOENT: no such file or directory");
    return parts;
  };
  return {
    names: () => [...files.keys()],
    read: (name) => (files.has(name) ? Buffer.concat(existing(name)) : undefined),
    readInto: (buffer, name, offset) => Buffer.concat(existing(name)).subarray(offset).copy(buffer),
    append(name: string, bytes: Buffer): void {
      needRoom();
      if (survives("before append")) existing(name).push(bytes.subarray(0, bytes.length >> 1));
      if (survives("within append")) existing(name).push(bytes.subarray(bytes.length >> 1));
    },
    replace(name: string, parts: readonly Buffer[]): void {
      needRoom();
      if (survives("before replace")) files.set(name, [...parts]);
      survives("after replace");
    },
    rename(from: string, to: string): void {
      if (!survives("before rename")) return;
      files.set(to, existing(from));
      files.delete(from);
      survives("after rename");
    },
    remove: (name) => void (process.alive && files.delete(name)),
  };
}

function virtualCustody(process: VirtualProcess, keeper: VirtualKeeper): Custody {
  return {
    inherit() {
      const { crashed, sockets } = keeper;
      keeper.crashed = false;
      const connections = [...sockets].map(([name, socket]) => [name, new VirtualConnection(process, socket)] as const);
      return { connections: new Map(connections), crashed };
    },
    keep(name, connection): void {
      if (!process.alive) return;
      const { socket } = connection as VirtualConnection;
      keeper.release(name);
      keeper.sockets.set(name, socket);
      socket.holders.add(keeper);
    },
    entrust: () => {},
    release: (name) => void (process.alive && keeper.release(name)),
  };
}

export const virtualNonStop = (process: VirtualProcess, machine: Machine): NonStopHost => ({
  files: virtualFiles(process, machine),
  custody: virtualCustody(process, keeperOf(machine)),
});
