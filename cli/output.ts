import { printable } from "../lib/daemon/text.ts";

type Row = Readonly<Record<string, unknown>>;

const isRow = (value: unknown): value is Row => typeof value === "object" && value !== null && !Array.isArray(value);

const isBlank = (value: unknown): boolean =>
  value === undefined || value === null || (typeof value === "object" && Object.keys(value).length === 0);

const words = (key: string): string => key.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);

function cell(value: unknown): string {
  if (isBlank(value)) return "-";
  if (Array.isArray(value)) return value.map(cell).join(value.some(isRow) ? "; " : ", ");
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (!isRow(value)) return printable(String(value));
  const present = Object.entries(value).filter(([, inner]) => !isBlank(inner));
  return present.map(([key, inner]) => `${printable(words(key))} ${cell(inner)}`).join(", ");
}

/** The keys that some row has a value for, each after the key that it follows in its row. */
function columnsOf(rows: readonly Row[]): string[] {
  const columns: string[] = [];
  for (const row of rows) {
    let position = -1;
    for (const key of Object.keys(row).filter((name) => !isBlank(row[name]))) {
      if (!columns.includes(key)) columns.splice(position + 1, 0, key);
      position = columns.indexOf(key);
    }
  }
  return columns;
}

export function table(rows: readonly object[]): string {
  if (rows.length === 0) return "None.";
  const columns = columnsOf(rows as Row[]);
  const lines = [
    columns.map((key) => words(key).toUpperCase()),
    ...rows.map((row) => columns.map((key) => cell((row as Row)[key]))),
  ];
  const widths = columns.map((_, index) =>
    lines.reduce((widest, line) => Math.max(widest, line[index]?.length ?? 0), 0),
  );
  return lines
    .map((line) =>
      line.map((text, index) => text.padEnd(index < line.length - 1 ? (widths[index] ?? 0) : 0)).join("  "),
    )
    .join("\n");
}

/** A list as a table, and an object as a line or a table for each of its fields. */
export function readable(value: unknown): string {
  if (Array.isArray(value)) return table(value);
  if (!isRow(value)) return cell(value);
  const field = ([key, inner]: [string, unknown]): string =>
    Array.isArray(inner) && inner.some(isRow)
      ? `${words(key)}:\n${table(inner).replace(/^/gm, "  ")}`
      : `${words(key)}: ${cell(inner)}`;
  return Object.entries(value).map(field).join("\n");
}

export interface OutputOptions {
  readonly json?: boolean;
}

export function report(options: OutputOptions, value: unknown, text: () => string = () => readable(value)): void {
  console.log(options.json ? JSON.stringify(value, undefined, 2) : text());
}

/** A mistake in the command line, which exits with status 2. */
export class UsageError extends Error {}
