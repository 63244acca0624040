/** The native addon. `npm run sanitize` runs these under AddressSanitizer. */
import { closeSync } from "node:fs";
import { AF, SOCK, socketAddress, sys } from "../../lib/io/syscalls.ts";
import { testWith } from "../support/needs.ts";
import { Testbed, until } from "../support/testbed.ts";

const test = testWith("namespaces", "iproute2");

/** Outside Node.js's pool, so that the sanitizer knows where it ends. */
const exactly = (length: number) => Buffer.allocUnsafeSlow(length).fill(0);

/** A UDP socket that sends to itself. */
async function looped(context) {
  const { namespace } = (await Testbed.build("a-b", context)).box("a");
  const fd = namespace.enter(() => sys.socket(AF.inet, SOCK.datagram, 0));
  context.onTestFinished(() => closeSync(fd));
  for (const call of [sys.bind, sys.connect]) context.expect(call(fd, socketAddress(0x7f000001, 9))).toBe(0);
  return fd;
}

test("no call reads or writes past a buffer, however short", async (context) => {
  const { expect } = context;
  const fd = await looped(context);
  const receivers = [
    (size) => sys.read(fd, exactly(size)),
    (size) => sys.recvfrom(fd, exactly(size), 0, exactly(size)),
    // The sanitizer takes the length of a truncated address for the length written.
    (size) => sys.recvmsg(fd, exactly(size), exactly(16), exactly(size)),
    (size) => sys.receiveWithDescriptor(fd, exactly(size), exactly(4)),
  ];
  for (const size of [1, 2, 3, 7, 15, 16, 17]) {
    for (const receive of receivers) {
      expect(sys.write(fd, exactly(100))).toBe(100);
      expect(await until("the packet", () => Math.max(receive(size), 0))).toBe(size);
    }
    for (const name of [sys.getsockname, sys.getpeername]) expect(name(fd, exactly(size))).toBe(0);
    expect(sys.getsockopt(fd, 1, 8, exactly(size))).toBe(0);
    expect(sys.sendto(fd, exactly(size), 0, exactly(size))).toBeLessThan(0);
    expect(sys.attachFilter(fd, exactly(size))).toBeLessThan(0);
  }
  sys.write(fd, exactly(100));
  expect(sys.receiveWithDescriptor(fd, exactly(100), exactly(1))).toBeLessThan(0);
});

test("a wrong argument is an exception, and a refusal is a negative number", async ({ expect }) => {
  for (const name of Object.keys(sys).filter((call) => !call.endsWith("watch")))
    for (const wrong of [[], ["1"], [null, {}]]) expect(() => sys[name](...wrong), name).toThrow(TypeError);
  expect(() => sys.read(-1, "text")).toThrow(TypeError);
  expect(() => sys.watch(-1, () => {})).toThrow();
  expect(sys.read(-1, exactly(1))).toBe(-9);
});

test("a watcher may be ended from its own callback, twice, and changed afterwards", async (context) => {
  const fd = await looped(context);
  let calls = 0;
  sys.write(fd, exactly(1));
  for (let round = 1; round <= 3; round++) {
    const watcher = sys.watch(fd, () => {
      calls++;
      sys.unwatch(watcher);
    });
    await until("the callback", () => calls === round);
    sys.unwatch(watcher);
    sys.rewatch(watcher, 3);
  }
  context.expect(calls).toBe(3);
});
