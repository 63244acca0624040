/** Saves a router whose daemons have announced their restart and exited, and ends its connections without a trace. */
import { closeSync, constants, fstatSync, openSync, readFileSync, writeFileSync } from "node:fs";
import type { ConfigFile } from "../../lib/daemon/config/common.ts";
import type { Log } from "../../lib/daemon/log.ts";
import { settingsOf } from "../../lib/daemon/protocol.ts";
import { counted } from "../../lib/daemon/text.ts";
import { systemClock as clock } from "../../lib/io/clock.ts";
import { filesIn } from "../../lib/io/files.ts";
import { block, unblock } from "../../lib/io/nonstop/block.ts";
import type { Keeper, Kept } from "../../lib/io/nonstop/keeper.ts";
import { endpointsOf, saveSocket, setRepair } from "../../lib/io/nonstop/repair.ts";
import { positionsOf } from "../../lib/io/tcp.ts";
import { seal } from "../../lib/nonstop/sealed.ts";
import { inSeconds, seconds } from "../../lib/time/clock.ts";
import { daemonsIn } from "../config.ts";
import { DRAFT_SUFFIX, type FreezeReport } from "./command.ts";
import { BLOCK_MARGIN, type ConnectionImage, FROZEN_ON_EXIT, IMAGE, STATE_FILE } from "./image.ts";
import { saveNetwork } from "./network.ts";

/** A router, as its supervisor has it. */
export interface Premises {
  readonly file: ConfigFile;
  readonly keepers: ReadonlyMap<string, Keeper>;
  readonly log: Log;
}

export const bootId = (): string => readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();

/** The connections that daemons have left for a successor. */
function entrusted({ keepers }: Premises): (Required<Kept> & { daemon: string })[] {
  return [...keepers].flatMap(([daemon, keeper]) => {
    keeper.catchUp();
    return [...keeper.kept.values()].flatMap(({ fd, papers, parting }) =>
      parting && positionsOf(fd) ? { daemon, fd, papers, parting } : [],
    );
  });
}

function saveConnection({ daemon, fd, papers, parting }: Required<Kept> & { daemon: string }): ConnectionImage {
  const endpoints = endpointsOf(fd);
  for (const direction of ["in", "out"] as const)
    block(endpoints, direction, inSeconds(parting.until + BLOCK_MARGIN - clock.now()));
  const [socket, positions] = [saveSocket(fd), positionsOf(fd, papers.offset)];
  if (!positions) throw new Error("A connection was closed while it was being saved");
  return {
    daemon,
    name: papers.name,
    key: papers.key,
    positions,
    ...parting,
    greetings: [...parting.greetings],
    socket,
  };
}

/** If it throws, the connections are as they were. */
export function freeze(premises: Premises, write: (image: Buffer) => void): FreezeReport {
  const { file, keepers, log } = premises;
  const [sockets, files, network] = [entrusted(premises), filesIn(file["state-dir"]), saveNetwork(file)];
  const periods = daemonsIn(file).map((daemon) => daemon.gracePeriod(settingsOf(daemon, file).section, "planned"));
  const stored = files.names().filter((name) => STATE_FILE.test(name));
  const expiresAt = clock.now() + seconds(Math.max(...periods));
  try {
    write(
      seal(IMAGE, {
        routerId: file["router-id"],
        bootId: bootId(),
        frozenAt: clock.now(),
        date: clock.wall(),
        expiresAt,
        files: Object.fromEntries(stored.map((name) => [name, files.read(name)?.toString("base64") ?? ""])),
        network,
        connections: sockets.map(saveConnection),
      }),
    );
  } catch (error) {
    try {
      if (sockets.length > 0) unblock();
      for (const { fd } of sockets) setRepair(fd, false);
    } catch {
      // What cannot be undone here could not be done in the first place.
    }
    throw error;
  }
  for (const { daemon, papers } of sockets) keepers.get(daemon)?.release(papers.name);
  const deadline = Math.min(expiresAt, ...sockets.map(({ parting }) => parting.until));
  const report = {
    connections: sockets.length,
    restoreWithin: Math.max(0, Math.floor(inSeconds(deadline - clock.now()))),
  };
  const message = `Frozen, with ${counted(sockets.length, "connection")}. Restore within ${report.restoreWithin} s.`;
  log.info({ event: "freeze", ...report }, message);
  return report;
}

/** For a supervisor that exits for a restart. Without connections to save, the restart records are enough. */
export function freezeOnExit(premises: Premises): void {
  const { file, log } = premises;
  try {
    if (entrusted(premises).length > 0)
      freeze(premises, (image) => filesIn(file["state-dir"]).replace(FROZEN_ON_EXIT, [image]));
  } catch (error) {
    log.warn({ event: "freeze" }, `${(error as Error).message}. The sessions end, and will restart gracefully.`);
  }
}

/**
 * Lends `use` a way to write the file that `hitless freeze` has made. It has to be new, empty and private, so that
 * whoever may use the control socket can neither have another file overwritten nor read the keys.
 */
export async function withDraft<T>(path: string, use: (write: (image: Buffer) => void) => Promise<T>): Promise<T> {
  const fd = openSync(path, constants.O_WRONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const stats = fstatSync(fd);
    const isPrivate = [0, process.getuid?.()].includes(stats.uid) && (stats.mode & 0o077) === 0;
    if (!path.endsWith(DRAFT_SUFFIX) || !stats.isFile() || stats.size > 0 || stats.nlink > 1 || !isPrivate)
      throw new Error("Only root and the user that runs hitless may freeze it, into a new file.");
    return await use((image) => writeFileSync(fd, image));
  } finally {
    closeSync(fd);
  }
}
