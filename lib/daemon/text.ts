/** Escapes control and direction characters, so that a neighbor's text cannot steer a terminal. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (const [i, letter] of [...a].entries()) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((row[j] ?? 0) + (letter === b[j] ? 0 : 1), (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

/** The cure for a word that is not one of those allowed. */
export function suggestion(word: string, allowed: readonly string[]): string {
  const distance = (candidate: string): number => editDistance(word.slice(0, 64).toLowerCase(), candidate);
  const [nearest] = [...allowed].sort((a, b) => distance(a) - distance(b));
  const close = nearest !== undefined && distance(nearest) <= Math.max(1, word.length / 3);
  return close ? `Did you mean "${nearest}"?` : `Use one of: ${allowed.join(", ")}.`;
}
