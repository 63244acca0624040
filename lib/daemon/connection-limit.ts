import type { Server, Socket } from "node:net";

const MOST_CONNECTIONS = 64;

/**
 * Keeps a server to its limit. The newcomer takes the place of whoever has waited longest without being served, so that
 * idle connections lock nobody out.
 */
export function limitConnections(server: Server, isBeingServed: (socket: Socket) => boolean): void {
  const open = new Set<Socket>();
  server.on("connection", (socket: Socket) => {
    open.add(socket.on("close", () => open.delete(socket)));
    if (open.size <= MOST_CONNECTIONS) return;
    const idlest = [...open].find((candidate) => !isBeingServed(candidate)) ?? socket;
    open.delete(idlest.destroy());
  });
  server.on("error", () => {}); // out of descriptors: one connection is lost, and the daemon must not be
}
