export type Labels = Readonly<Record<string, string>>;

export type Sample = readonly [Labels, number];

/** A reading, as plain data. prom-client turns these into a scrape, so protocol code keeps only numbers. */
export interface Metric {
  /** Without the `hitless_` prefix. */
  readonly name: string;
  readonly help: string;
  readonly type: "counter" | "gauge";
  readonly samples: readonly Sample[];
}

const metric =
  (type: Metric["type"]) =>
  (name: string, help: string, samples: number | readonly Sample[]): Metric => ({
    name,
    help,
    type,
    samples: typeof samples === "number" ? [[{}, samples]] : samples,
  });

type MetricMaker = ReturnType<typeof metric>;

export const counter: MetricMaker = metric("counter");
export const gauge: MetricMaker = metric("gauge");

/** Counts by a word from a fixed set, which keeps the label bounded. */
export class Tally<Word extends string = string> {
  private readonly counts = new Map<Word, number>();

  /** Words given here are reported from the start, so that their first rise shows in a rate. */
  constructor(words: readonly Word[] = []) {
    for (const word of words) this.counts.set(word, 0);
  }

  add(word: Word, count = 1): this {
    this.counts.set(word, (this.counts.get(word) ?? 0) + count);
    return this;
  }

  samples(label: string, others: Labels = {}): Sample[] {
    return [...this.counts].map(([word, count]) => [{ ...others, [label]: word }, count]);
  }

  toJSON(): Record<string, number> {
    return Object.fromEntries([...this.counts].filter(([, count]) => count > 0));
  }
}
