/** A fuzzer that V8's block coverage guides: inputs that reach new code are kept, and mutated further. */
import { Session } from "node:inspector";
import { seededRandom } from "../../lib/sim/random.ts";
import { mutateBytes, mutateJson, pick } from "./mutate.ts";

/** `route` tells the target where the bytes belong, and is not mutated. */
export interface Input {
  bytes: Buffer;
  route?: string;
}

export interface Target {
  seeds: Input[];
  json?: boolean;
  /** Whatever it throws is a fault. */
  run(input: Input): void;
}

/** Reading the coverage costs more than running an input. */
const BATCH = 8;

/** Call it before the code under test is loaded. Gives a reader of the count of blocks reached since the last reading. */
export function watchCoverage(): () => number {
  const session = new Session();
  const seen = new Set<string>();
  session.connect();
  session.post("Profiler.enable");
  session.post("Profiler.startPreciseCoverage", { callCount: false, detailed: true });
  return () => {
    const before = seen.size;
    session.post("Profiler.takePreciseCoverage", (_, { result }) => {
      for (const { scriptId, url, functions } of result) {
        if (url.startsWith("node:") || url.includes("node_modules")) continue;
        // A range without a count is a branch not taken, and that too can be new.
        for (const { startOffset, count } of functions.flatMap(({ ranges }) => ranges))
          seen.add(`${scriptId} ${startOffset} ${count}`);
      }
    });
    return seen.size - before;
  };
}

export function fuzz(target: Target, { seed = 1, runs = Infinity, seconds = Infinity, newBlocks = () => 0 }) {
  const random = seededRandom(seed);
  const corpus = [...target.seeds];
  const mutate = target.json ? mutateJson : mutateBytes;
  const result = { runs: 0, seeds: corpus.length, kept: 0, faults: new Map<string, string>() };
  const run = (input: Input) => {
    try {
      target.run(input);
    } catch (error) {
      const stack = String(error?.stack ?? JSON.stringify(error)).split("\n");
      const shown = input.bytes.toString(target.json ? "utf8" : "hex");
      result.faults.set(stack.slice(1, 3).join(), `${stack.slice(0, 7).join("\n")}\n  ${input.route ?? ""} ${shown}`);
    }
  };
  corpus.forEach(run);
  newBlocks();
  for (const end = performance.now() + seconds * 1000; result.runs < runs && performance.now() < end; ) {
    const batch = Array.from({ length: BATCH }, () => {
      const { bytes, route } = pick(random, corpus);
      return { bytes: mutate(random, bytes, pick(random, corpus).bytes), route };
    });
    batch.forEach(run);
    result.runs += BATCH;
    if (newBlocks() > 0) result.kept = corpus.push(...batch) - result.seeds;
  }
  return result;
}
