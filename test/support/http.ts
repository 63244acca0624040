/** TCP and HTTP from the test's process to a port on a box's own loopback. */
import { once } from "node:events";
import { get } from "node:http";
import { Socket } from "node:net";
import { text } from "node:stream/consumers";
import { AF, SOCK, socketAddress, sys } from "../../lib/io/syscalls.ts";
import type { Box } from "./testbed.ts";

export function connectTo(box: Box, port: number): Socket {
  const fd = box.namespace.enter(() => sys.socket(AF.inet, SOCK.stream, 0));
  sys.connect(fd, socketAddress(0x7f000001, port));
  return new Socket({ fd });
}

export async function httpGet(box: Box, port: number, path: string) {
  const [response] = await once(get({ path, createConnection: () => connectTo(box, port) }), "response");
  return { status: response.statusCode, body: await text(response) };
}
