import { LDP_PORT, PduWriter } from "../../lib/codec/ldp/pdu.ts";
import { Status } from "../../lib/codec/ldp/status.ts";
import { messageOf } from "../../lib/daemon/text.ts";
import { formatAddress, type Ipv4 } from "../../lib/net/address.ts";
import type { Connection, TcpListener } from "../../lib/net/transport.ts";
import { type Cancel, seconds } from "../../lib/time/clock.ts";
import type { Ldp } from "./instance.ts";
import { notification } from "./session.ts";

const MOST_WAITING = 256;
const PATIENCE = seconds(5);

/** Takes incoming connections. One that overtook its Hello, or its old session's end, waits here for a moment, unread. */
export class Acceptor {
  private readonly listener: TcpListener;
  private readonly waiting = new Map<Ipv4, { readonly connection: Connection; readonly cancel: Cancel }>();
  private closed = false;

  constructor(private readonly ldp: Ldp) {
    this.listener = ldp.host.transport.listen(LDP_PORT, (connection) => this.accept(connection));
  }

  setKey(remote: Ipv4, key: Buffer | undefined): void {
    try {
      if (!this.closed) this.listener.setKey(remote, key);
    } catch (error) {
      this.ldp.host.log.warnSeldom("md5", {}, `No session with ${formatAddress(remote)}: ${messageOf(error)}.`);
    }
  }

  take(remote: Ipv4): Connection | undefined {
    const found = this.waiting.get(remote);
    found?.cancel();
    this.waiting.delete(remote);
    return found?.connection;
  }

  close(): void {
    this.closed = true;
    this.listener.close();
    for (const remote of this.waiting.keys()) this.take(remote)?.close();
  }

  private accept(connection: Connection): void {
    const { remote } = connection;
    const peer = this.ldp.peerAt(remote);
    const [earlier, isFull] = [this.take(remote), !peer && this.waiting.size >= MOST_WAITING];
    earlier?.close();
    if (earlier || isFull) this.ldp.counters.drops.add("too-many-connections");
    if (this.closed || isFull) {
      connection.close();
      return;
    }
    this.waiting.set(remote, { connection, cancel: this.ldp.host.clock.after(PATIENCE, () => this.reject(remote)) });
    peer?.knock();
  }

  /** RFC 5036 §2.5.3. */
  private reject(remote: Ipv4): void {
    const { routerId, host, counters } = this.ldp;
    const [connection, writer] = [this.take(remote), new PduWriter(routerId)];
    const source = formatAddress(remote);
    writer.add(notification(Status.noHello));
    connection?.write(writer.take());
    connection?.close();
    counters.notificationsSent.add("no-hello");
    host.log.warnSeldom(
      "no hello",
      { source },
      `Refusing a connection from ${source}: no adjacency is waiting for it.`,
    );
  }
}
