/** Targets that hand their input to running daemons in the simulator, so that what is parsed is also acted on. */
import { ldp } from "../../daemons/ldp/protocol.ts";
import { encodeRecord, readRecords } from "../../lib/nonstop/journal.ts";
import { keeperOf } from "../../lib/sim/nonstop.ts";
import { seconds } from "../../lib/time/clock.ts";
import { PROTOCOLS, watchMessages } from "../support/every-protocol.ts";
import { ldpSection } from "../support/ldp-config.ts";
import { equipLdp, simulate as simulateLdp } from "../support/ldp-sim.ts";
import { ISIS, OSPF, simulate as simulateRsvp } from "../support/rsvp-sim.ts";
import type { Input, Target } from "./engine.ts";

const distinct = (inputs: Input[]) => [
  ...new Map(inputs.map((one) => [one.route + one.bytes.toString("hex"), one])).values(),
];

function lookAtEverything(net) {
  for (const daemon of net.routers.flatMap(({ daemons }) => daemons).filter(({ process }) => process.alive)) {
    for (const view of Object.keys(daemon.instance.views)) daemon.show(view);
    daemon.instance.metrics();
    daemon.instance.summary();
  }
}

/** One network serves many inputs. After a fault, or once they have worn it out, there is a new one. */
function onLiveNetwork(build: () => object, inputsEach: number, deliver: (net, input: Input) => void) {
  let [net, count] = [undefined, 0];
  return (input: Input) => {
    const current = (++count % inputsEach !== 0 && net) || build();
    net = undefined;
    deliver(current, input);
    if (count % 10 === 0) lookAtEverything(current);
    net = current;
  };
}

export function packets(name: string): Target {
  const { simulate, carries, reseal, renew } = PROTOCOLS[name];
  const seeds: Input[] = [];
  const latest = new Map();
  let [count, recording] = [0, true];
  const build = () => {
    const net = simulate(++count);
    watchMessages(net, carries, (message) => {
      const route = `${message.router} ${message.via}`;
      latest.set(route, message);
      if (recording) seeds.push({ bytes: Buffer.from(message.bytes), route });
    });
    net
      .runFor(seconds(12))
      .router("a")
      .daemon()
      .instance.checkpoints?.start(() => {});
    net.runFor(100).router("x").restart({ downFor: 1200 });
    return net.runFor(count % 2 === 0 ? 1300 : seconds(4)); // every other one is in the middle of the restart
  };
  const first = build();
  first.router("a").stop();
  first.runFor(seconds(2));
  recording = false;
  const run = onLiveNetwork(build, 100, (net, input) => {
    const [bytes, { packet, inject }] = [Buffer.from(input.bytes), latest.get(input.route)];
    renew?.(bytes, net.now);
    reseal(bytes, packet);
    inject(bytes);
    net.runFor(250);
  });
  return { seeds: distinct(seeds), run };
}

/** The restart record, and whatever else a daemon keeps beside it. */
export function storedState(name: string): Target {
  const build = () => PROTOCOLS[name].simulate(1).runFor(seconds(12));
  const net = build();
  const filesNow = () =>
    net.routers.flatMap((router) =>
      [...router.machine.files].map(([file, text]) => ({ bytes: Buffer.from(text), route: `${router.name} ${file}` })),
    );
  const running = filesNow();
  net.router("x").restart();
  net.runFor(seconds(1));
  const run = onLiveNetwork(build, 5, (live, { bytes, route }) => {
    const [router, file] = [live.router(route.split(" ")[0]), route.split(" ")[1]];
    router.machine.files.set(file, String(bytes));
    for (const daemon of router.daemons) daemon.start();
    lookAtEverything(live.runFor(seconds(1)));
  });
  return { seeds: distinct([...running, ...filesNow()]), json: true, run };
}

/** One record of a journal is replaced, with its checksum right. */
export function journal(): Target {
  const build = () => simulateLdp("a-x", { all: { "non-stop": true } }).runFor(seconds(5));
  const journalOf = (net) => [...keeperOf(net.router("x").machine).files].find(([name]) => name.includes("journal"));
  const recordsOf = (net) => [...readRecords(Buffer.concat(journalOf(net)[1]))];
  const seeds = [build(), build().runFor(seconds(3600))]
    .flatMap(recordsOf)
    .map(({ kind, payload }) => ({ bytes: payload, route: kind }));
  const run = ({ bytes, route }: Input) => {
    const net = build();
    const records = recordsOf(net);
    const index = records.findLastIndex(({ kind }) => kind === route);
    records.splice(index < 0 ? 1 : index, index < 0 ? 0 : 1, { kind: route, payload: bytes });
    net.router("x").crash({ downFor: 10 });
    journalOf(net)[1].splice(0, Infinity, ...records.map(({ kind, payload }) => encodeRecord(kind, payload)));
    lookAtEverything(net.runFor(seconds(2)));
  };
  return { seeds: distinct(seeds), run };
}

/** What the daemons of one router tell each other. */
export function feeds(): Target {
  const seeds: Input[] = [];
  const subscribers = new Map();
  const tunnels = [{ name: "to-b", to: "10.255.0.3", bandwidth: "1M" }];
  const build = () => {
    const net = simulateRsvp("a-x x+b", { routers: { a: { tunnels } } }, [
      OSPF,
      ISIS,
      [ldp, (router) => ldpSection(router), equipLdp],
    ]);
    for (const daemon of net.router("a").daemons) {
      const { equip, protocol } = daemon;
      daemon.equip = (process, router) => {
        const original = process.subscribe.bind(process);
        const subscribe = (from: string, feed: string, subscriber) => {
          const route = `${from} ${feed} ${protocol.name}`;
          const message = (value) => {
            if (seeds.length < 100) seeds.push({ bytes: Buffer.from(JSON.stringify(value)), route });
            subscriber.message(value);
          };
          subscribers.set(route, subscriber);
          return original(from, feed, { ...subscriber, message });
        };
        return { ...equip?.(process, router), subscribe };
      };
    }
    return net.runFor(seconds(15));
  };
  build();
  const run = onLiveNetwork(build, 200, (net, { bytes, route }) => {
    subscribers.get(route).message(JSON.parse(String(bytes)));
    net.runFor(300);
  });
  return { seeds: distinct(seeds), json: true, run };
}

/** A daemon's own commands. One may refuse with a plain Error. */
export function commands(): Target {
  const session = "10.0.2.2:5004/udp";
  const requests = [
    ["send", { options: { session, rate: "10M", application: "voice" } }],
    ["reserve", { options: { session, style: "ff", senders: ["10.0.1.1:5004"] } }],
    ["release", { session }],
  ];
  const run = onLiveNetwork(
    () => PROTOCOLS["rsvp hosts"].simulate(1).runFor(seconds(8)),
    100,
    (net, { bytes, route }) => {
      for (const name of ["a", "b"]) {
        try {
          net
            .router(name)
            .daemon()
            .instance.commands[route](JSON.parse(String(bytes)));
        } catch (error) {
          if (error instanceof TypeError || error instanceof RangeError) throw error;
        }
      }
      net.runFor(100);
    },
  );
  return {
    seeds: requests.map(([route, request]) => ({ route, bytes: Buffer.from(JSON.stringify(request)) })),
    json: true,
    run,
  };
}
