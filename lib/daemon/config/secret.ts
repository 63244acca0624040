/** A key, which prints as "<hidden>" wherever it ends up. */
export class Secret {
  readonly #bytes: Buffer;

  constructor(value: string | Buffer) {
    this.#bytes = Buffer.from(value);
  }

  reveal(): Buffer {
    return this.#bytes;
  }

  toJSON(): string {
    return "<hidden>";
  }

  toString(): string {
    return this.toJSON();
  }
}
