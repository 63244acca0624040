import { cpus } from "node:os";

export const median = (values: number[]) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/** The median, with the least and the greatest. */
export const spread = (values: number[], digits = 2) =>
  `${median(values).toFixed(digits)} (${Math.min(...values).toFixed(digits)} to ${Math.max(...values).toFixed(digits)})`;

export function heading(title: string) {
  console.log(`\n${title}\n${cpus().length} × ${cpus()[0].model}, Node.js ${process.version}\n`);
}
