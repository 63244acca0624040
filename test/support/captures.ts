/** Real routers' packets, found in the captures by tshark so that no link type needs code here. */
import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { SHARED } from "./needs.ts";

export interface CapturedPacket {
  frame: number;
  /** From the start of the protocol's header to the end of the frame. */
  bytes: Buffer;
  /** tshark's tree for the protocol, and for the whole frame. */
  tree: object;
  layers: Record<string, object>;
}

/** Every capture file, or those of one folder. A file with two protocols is in only one. */
export function captureFiles(folder = ""): string[] {
  const directory = join(SHARED, "captures", folder);
  return readdirSync(directory, { recursive: true, encoding: "utf8" })
    .filter((name) => /\.(cap|pcap|pcapng)$/.test(name))
    .map((name) => join(directory, name));
}

export async function tshark(...args: string[]): Promise<string> {
  return (await promisify(execFile)("tshark", ["-n", ...args], { maxBuffer: 1 << 28 })).stdout;
}

/** One file with every frame of these. tshark takes half a second to start, so it is best run once. */
export async function mergeCaptures(files: string[], output: string): Promise<string> {
  await promisify(execFile)("mergecap", ["-a", "-I", "none", "-w", output, ...files]);
  return output;
}

/** The frames that hold a protocol, by tshark's name for it: `ospf`, `isis`, `ldp`, `rsvp`. */
export async function packetsIn(file: string, protocol: string, filter = protocol): Promise<CapturedPacket[]> {
  const frames = JSON.parse(await tshark("-r", file, "-Y", filter, "-T", "json", "-x", "--no-duplicate-keys"));
  return frames.map(({ _source: { layers } }) => {
    const raw = layers[`${protocol}_raw`];
    const [, offset] = Array.isArray(raw[0]) ? raw[0] : raw;
    const bytes = Buffer.from(layers.frame_raw[0], "hex").subarray(offset);
    return { frame: Number(layers.frame["frame.number"]), bytes, tree: layers[protocol], layers };
  });
}
