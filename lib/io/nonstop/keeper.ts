import { closeSync, rmSync } from "node:fs";
import type { Parting } from "../../nonstop/host.ts";
import { AF, must, SOCK, sys } from "../syscalls.ts";
import { type CustodyMessage, keeperPath, type Papers, receive, send, unixAddress } from "./channel.ts";

export interface Kept {
  readonly fd: number;
  readonly papers: Papers;
  /** Set from a planned exit until the next process has come. */
  parting?: Parting;
}

/** The supervisor's copies of one daemon's connections. It never reads or writes them. */
export class Keeper {
  readonly kept = new Map<string, Kept>();
  private crashed = false;
  private daemon: { readonly fd: number; readonly watcher: object } | undefined;
  private readonly path: string;
  private readonly listener = must("open a socket", sys.socket(AF.unix, SOCK.packets, 0));
  private readonly watcher: object;

  constructor(runDir: string, daemon: string) {
    this.path = keeperPath(runDir, daemon);
    rmSync(this.path, { force: true });
    const umask = process.umask(0o177); // whoever connects gets the sockets and their keys
    const result = sys.bind(this.listener, unixAddress(this.path));
    process.umask(umask);
    must(`listen on ${this.path}`, result);
    must(`listen on ${this.path}`, sys.listen(this.listener, 1));
    this.watcher = sys.watch(this.listener, () => this.welcome());
    process.on("exit", () => rmSync(this.path, { force: true }));
  }

  keep(kept: Kept): void {
    this.release(kept.papers.name);
    this.kept.set(kept.papers.name, kept);
  }

  release(name: string): void {
    const kept = this.kept.get(name);
    if (kept) closeSync(kept.fd);
    this.kept.delete(name);
  }

  /** Takes in all that the daemon has said so far, even if it has ended since. */
  catchUp(): void {
    while (this.daemon) {
      const next = receive(this.daemon.fd);
      if (next === "waiting") return;
      if (next === "ended") this.dismiss();
      else this.take(next.message, next.fd);
    }
  }

  close(): void {
    this.dismiss();
    for (const name of this.kept.keys()) this.release(name);
    sys.unwatch(this.watcher);
    closeSync(this.listener);
    rmSync(this.path, { force: true });
  }

  private take(message: CustodyMessage, fd: number): void {
    if (message.type === "connection" && fd >= 0) this.keep({ fd, papers: message.papers });
    else if (message.type === "release") this.release(message.name);
    else if (message.type === "crashed") this.crashed = true;
    else if (message.type === "entrust") Object.assign(this.kept.get(message.name) ?? {}, { parting: message.parting });
  }

  private welcome(): void {
    const fd = sys.accept(this.listener, Buffer.alloc(2));
    if (fd < 0) return;
    this.catchUp();
    this.dismiss();
    this.daemon = { fd, watcher: sys.watch(fd, () => this.catchUp()) };
    try {
      for (const kept of this.kept.values()) {
        kept.parting = undefined;
        send(fd, { type: "connection", papers: kept.papers }, kept.fd);
      }
      send(fd, { type: "that-is-all", crashed: this.crashed });
      this.crashed = false;
    } catch {
      this.dismiss(); // it has died already, and the next one will ask again
    }
  }

  private dismiss(): void {
    if (!this.daemon) return;
    sys.unwatch(this.daemon.watcher);
    closeSync(this.daemon.fd);
    this.daemon = undefined;
  }
}
