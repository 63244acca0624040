/** Brings back a frozen router, before the supervisor starts its daemons. */

import { closeSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { CHECKPOINT, CheckpointFile } from "../../daemons/ldp/checkpoint/format.ts";
import { askIfRunning } from "../../lib/daemon/control/client.ts";
import { counted, messageOf, printable } from "../../lib/daemon/text.ts";
import { chosenPlane, openDataPlane } from "../../lib/fib/data-plane.ts";
import { SWITCH } from "../../lib/fib/switch/messages.ts";
import { systemClock as clock } from "../../lib/io/clock.ts";
import { filesIn, readFileUpTo } from "../../lib/io/files.ts";
import { announceAddresses } from "../../lib/io/nonstop/announce.ts";
import { block, unblock } from "../../lib/io/nonstop/block.ts";
import { restoreSocket, wakeSocket } from "../../lib/io/nonstop/repair.ts";
import { positionsOf } from "../../lib/io/tcp.ts";
import { openUdp } from "../../lib/io/udp.ts";
import { formatAddress } from "../../lib/net/address.ts";
import { isSealedAs, unseal } from "../../lib/nonstop/sealed.ts";
import { inSeconds, seconds } from "../../lib/time/clock.ts";
import { daemonsIn } from "../config.ts";
import { labellingDaemons } from "../mpls.ts";
import { bootId, type Premises } from "./freeze.ts";
import { type ConnectionImage, FROZEN_ON_EXIT, IMAGE, type Image } from "./image.ts";
import { namespaceIdentity, presentLinks, refusalToMove, restoreAddresses, restoreTables } from "./network.ts";

/** The longest that restoring may take, and so that its own blocks last. */
const RESTORE_TIME = seconds(60);
const PATIENCE = { carrier: seconds(2), switch: seconds(20) } as const;

/** Does the restoring. It calls `startSwitch` once that is needed. */
export type Restoration = (startSwitch: () => void) => Promise<void>;

async function within(limit: number, condition: () => unknown): Promise<void> {
  for (const deadline = clock.now() + limit; !(await condition()) && clock.now() < deadline; ) await sleep(10);
}

/** A kernel that cannot block has no block to remove. */
function removeBlocks(only?: "out"): void {
  try {
    unblock(only);
  } catch {}
}

function refusalOf(image: Image, { file }: Premises): string | undefined {
  const [ago, stateDir] = [Math.round(inSeconds(clock.now() - image.frozenAt)), file["state-dir"]];
  const isNewer = (name: string): boolean =>
    (statSync(join(stateDir, name), { throwIfNoEntry: false })?.mtimeMs ?? 0) > image.date + 1;
  if (image.routerId !== file["router-id"])
    return `it is of router ${image.routerId}, and this is ${file["router-id"]}`;
  if (image.bootId !== bootId()) return "it is from another machine, or from before a reboot";
  if (clock.now() >= image.expiresAt)
    return `it is stale: it was frozen ${ago} s ago, and every grace period has passed`;
  if (Object.keys(image.files).some(isNewer)) return "it is stale: the router has run since";
  return image.network.namespace === namespaceIdentity() ? undefined : refusalToMove(image.network);
}

/** The neighbors have moved on since a checkpoint, so LDP takes only its own labels from it. */
function offerLabelChoices(bytes: Buffer, { file }: Premises): Restoration {
  const { router } = unseal(CHECKPOINT, bytes);
  if (router !== file["router-id"])
    throw new Error(`it is of router ${printable(router)}, and this is ${file["router-id"]}`);
  if (!file.ldp) throw new Error("it is a checkpoint of LDP, which is not configured");
  filesIn(file["state-dir"]).replace(CheckpointFile.toRestore, [bytes]);
  return async () => removeBlocks();
}

function read(path: string, premises: Premises): Restoration {
  const bytes = readFileUpTo(path);
  if (!bytes) throw new Error("there is no such file");
  if (isSealedAs(CHECKPOINT, bytes)) return offerLabelChoices(bytes, premises);
  if (!isSealedAs(IMAGE, bytes)) throw new Error("it is neither from hitless freeze nor a checkpoint");
  const image = unseal(IMAGE, bytes);
  const refusal = refusalOf(image, premises);
  if (refusal) throw new Error(refusal);
  return (startSwitch) => restore(image, premises, startSwitch);
}

/**
 * Checks the file that `--restore` names, or else the one that the last supervisor left. It throws only about the first.
 * With nothing to restore, blocks are removed, so that neighbors find out that their connections are gone.
 */
export function planRestoration(premises: Premises, path: string | undefined): Restoration | undefined {
  const left = join(premises.file["state-dir"], FROZEN_ON_EXIT);
  const forget = (): void => {
    try {
      rmSync(left, { force: true });
    } catch {
      // It will be refused as stale.
    }
  };
  try {
    const restoration = path || statSync(left, { throwIfNoEntry: false }) ? read(path ?? left, premises) : undefined;
    if (restoration) forget();
    else if (daemonsKeepConnections(premises)) removeBlocks();
    return restoration;
  } catch (error) {
    removeBlocks();
    if (path) throw new Error(`Cannot restore ${path}: ${messageOf(error)}. Start without --restore.`);
    premises.log.warn({ event: "restore" }, `Not restoring ${left}: ${messageOf(error)}.`);
    forget();
    return undefined;
  }
}

const daemonsKeepConnections = ({ file }: Premises): boolean =>
  daemonsIn(file).some((daemon) => daemon.keepsConnections);

/** Once the file is accepted, a step that fails costs only what depends on it: the daemons start in any case. */
async function restore(image: Image, premises: Premises, startSwitch: () => void): Promise<void> {
  const { file, log } = premises;
  const { network, connections } = image;
  const hasMoved = network.namespace !== namespaceIdentity();
  const attempt = async (what: string, step: () => unknown): Promise<void> => {
    try {
      await step();
    } catch (error) {
      log.warn({ event: "restore" }, `Cannot restore ${what}: ${messageOf(error)}.`);
    }
  };
  await attempt("the blocks", () => connections.map(({ socket }) => block(socket, "in", inSeconds(RESTORE_TIME))));
  if (hasMoved) await attempt("the addresses", () => bringAddresses(image));
  const awaited = connections.filter(({ until }) => until > clock.now());
  await attempt("the adjacencies", () => awaited.forEach(greet));
  await attempt("the daemons' state", () => {
    for (const [name, bytes] of Object.entries(image.files))
      filesIn(file["state-dir"]).replace(name, [Buffer.from(bytes, "base64")]);
  });
  await attempt("the data plane", () => prepareDataPlane(premises, hasMoved, startSwitch));
  await attempt("the routes and labels", () => restoreTables(network, file, hasMoved, log));
  removeBlocks("out");
  const sockets = new Map<ConnectionImage, number>();
  const describe = ({ socket }: ConnectionImage): string =>
    `the connection with ${formatAddress(socket.remote.address)}`;
  for (const connection of connections) {
    const key = connection.key ? Buffer.from(connection.key, "hex") : undefined;
    await attempt(describe(connection), () =>
      sockets.set(connection, restoreSocket(connection.socket, key, clock.now() - image.frozenAt)),
    );
  }
  for (const link of hasMoved ? presentLinks() : []) {
    if (link.up && network.links.some(({ name }) => name === link.name))
      await attempt(`the neighbors' view of ${link.name}`, () => announceAddresses(link));
  }
  removeBlocks();
  for (const [connection, fd] of sockets)
    await attempt(describe(connection), () => handOver(premises, connection, fd, awaited.includes(connection)));
  const kept = [...premises.keepers.values()].reduce((sum, keeper) => sum + keeper.kept.size, 0);
  const where = hasMoved ? " into another network namespace" : "";
  log.info(
    { event: "restore", connections: kept, moved: hasMoved },
    `Restored${where}, with ${counted(kept, "connection")}.`,
  );
}

async function bringAddresses({ network }: Image): Promise<void> {
  const wanted = network.links.filter(({ up }) => up).map(({ name }) => name);
  restoreAddresses(network);
  await within(PATIENCE.carrier, () => presentLinks().every(({ name, up }) => up || !wanted.includes(name)));
}

/** Sends the daemon's last Hellos again, which wins it a whole hold time to start in. */
function greet({ greetings }: ConnectionImage): void {
  const links = presentLinks();
  for (const { link: name, source, destination, port, payload } of greetings) {
    const link = links.find((other) => other.name === name);
    const socket = openUdp({ port, source, multicast: link && { link, group: destination }, receive: () => {} });
    socket.send(destination, Buffer.from(payload, "hex"));
    socket.close();
  }
}

async function prepareDataPlane({ file, log }: Premises, hasMoved: boolean, startSwitch: () => void): Promise<void> {
  const runDir = file["run-dir"];
  const askSwitch = (command: string): Promise<unknown> => askIfRunning(runDir, SWITCH, { command });
  if (labellingDaemons(file).length === 0) return;
  if (chosenPlane(file.mpls) === "software") {
    // One that answers by now is still in the old namespace, unless someone else runs it.
    if (hasMoved && file.mpls.switch !== "external" && (await askSwitch("stop")) !== undefined)
      await within(PATIENCE.switch, async () => !(await askSwitch("status")));
    startSwitch();
    await within(PATIENCE.switch, () => askSwitch("status"));
  }
  await openDataPlane({ log }, { mpls: file.mpls, runDir });
}

/** A connection that is past its deadline is put back only to be closed, in case the neighbor still has it. */
function handOver({ keepers }: Premises, connection: ConnectionImage, fd: number, isAwaited: boolean): void {
  const { daemon, name, key, socket, positions } = connection;
  const keeper = keepers.get(daemon);
  try {
    wakeSocket(fd, socket);
    const counters = positionsOf(fd);
    if (!isAwaited) throw new Error("the neighbor's hold time has passed. The session will restart gracefully");
    if (!counters || !keeper) throw new Error(keeper ? "the neighbor has closed it" : `${daemon} is not configured`);
    const offset = { read: positions.read - counters.read, written: positions.written - counters.written };
    keeper.keep({ fd, papers: { name, remote: socket.remote.address, key, offset } });
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}
