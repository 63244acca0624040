import { randomBytes } from "node:crypto";
import { closeSync } from "node:fs";
import { block, unblock } from "../../lib/io/nonstop/block.ts";
import { endpointsOf, restoreSocket, saveSocket, wakeSocket } from "../../lib/io/nonstop/repair.ts";
import { sys } from "../../lib/io/syscalls.ts";
import { connect, listen, positionsOf } from "../../lib/io/tcp.ts";
import { parseIpv4 } from "../../lib/net/address.ts";
import { testWith } from "../support/needs.ts";
import { Testbed, until } from "../support/testbed.ts";

const test = testWith("root", "iproute2");
const LENGTH = 8 << 20;

for (const key of [undefined, Buffer.from("sesame")]) {
  test(`a connection ${key ? "with" : "without"} MD5 is saved with both queues full, and loses no byte`, async (context) => {
    const { expect } = context;
    const [a, b] = (await Testbed.build("a-b", context)).boxes;
    const [local, remote] = ["10.0.1.1", "10.0.1.2"].map(parseIpv4);
    const accepted = [];
    const listener = b.namespace.enter(() => listen(646, (connection) => accepted.push(connection)));
    listener.setKey(local, key);
    const near = a.namespace.enter(() => connect({ local, remote, port: 646, key }));
    const [far] = await until("the connection", () => accepted.length > 0 && accepted);
    const ends = [near, far].map(({ fd }) => ({ fd, bytes: randomBytes(LENGTH), written: 0, heard: [] }));
    const write = (end) => {
      end.written += Math.max(0, sys.sendto(end.fd, end.bytes.subarray(end.written), 0));
    };
    // Each acknowledgment makes room again, so it takes writing until neither end accepts more.
    await until("full queues", () => {
      const before = ends.map(({ written }) => written);
      for (const end of ends) write(end);
      return ends.every(({ written }, index) => written === before[index]);
    });
    expect(positionsOf(far.fd)).toEqual({ read: 0, written: ends[1].written });

    const image = b.namespace.enter(() => {
      for (const direction of ["in", "out"] as const) block(endpointsOf(far.fd), direction, 30);
      const saved = saveSocket(far.fd);
      closeSync(far.fd);
      unblock("out");
      ends[1].fd = restoreSocket(saved, key, 0);
      unblock();
      wakeSocket(ends[1].fd, saved);
      return saved;
    });
    expect([image.received.bytes.length > 10_000, image.unsent > 10_000]).toEqual([true, true]);

    const space = Buffer.alloc(LENGTH);
    const heardBy = ({ heard }) => Buffer.concat(heard);
    await until(
      "every byte",
      () => {
        for (let round = 0; round < 100; round++) {
          for (const end of ends) {
            write(end);
            end.heard.push(Buffer.from(space.subarray(0, Math.max(0, sys.recvfrom(end.fd, space, 0)))));
          }
        }
        return ends.every((end) => heardBy(end).length === LENGTH);
      },
      30,
    );
    expect([heardBy(ends[0]).equals(ends[1].bytes), heardBy(ends[1]).equals(ends[0].bytes)]).toEqual([true, true]);
    listener.close();
    for (const { fd } of ends) closeSync(fd);
  });
}
